"""Works out a bearing's shaft speed from whichever speeds were recorded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge.config import Config
from edge.monitors.bearings.frames import Frame
from edge.monitors.bearings.settings import SHAFT_SPEED, Bearing
from firmware_io.block import Floats

_FASTEST_SHAFT = 3000.0  # rad/s
_ROTOR_RANGE = (0.3, 6.3)  # rad/s at which rotors produce: 3 to 60 rpm


@dataclass(frozen=True, slots=True)
class Stretch:
    """One accelerometer's unbroken samples, and what its shaft was doing."""

    values: Floats
    rate_hz: float
    bandwidth_hz: float  # below half the rate if the sensor is slower than the time base
    end_s: float
    shaft_hz: Floats | None
    speed_is_guessed: bool
    power_w: float  # NaN if unknown

    @property
    def seconds(self) -> float:
        return len(self.values) / self.rate_hz


class Drivetrain:
    def __init__(self, config: Config) -> None:
        self.gear_ratio = config.turbine.gear_ratio
        self.recorder_ratio = config.vibration.recorder_shaft_ratio
        ratios = [bearing.shaft_ratio for bearing in config.bearings]
        self.fastest = max(ratios, default=1.0)
        self.ratios = [*ratios, 1.0, self.gear_ratio or 1.0]

    def context(self, signals: Mapping[str, Floats], fallback: Floats) -> list[Floats]:
        """Rotor speed, the recorder's shaft speed and power; NaN where unknown."""
        missing = np.full(len(fallback), np.nan)
        speeds = [signals.get("rotor_speed", missing), fallback]
        if self.gear_ratio and "generator_speed" in signals:  # finer, and free of shaft twist
            speeds.insert(0, signals["generator_speed"] / self.gear_ratio)
        rotor = missing
        for speed in reversed(speeds):
            rotor = np.where(np.abs(speed) * self.fastest < _FASTEST_SHAFT, speed, rotor)
        # A "rotor" that would drive the gearbox faster than any can turn is the shaft itself.
        named = signals.get("rotor_speed", missing)
        shaft = np.where(np.abs(named) * self.fastest >= _FASTEST_SHAFT, named, np.nan)
        return [rotor, signals.get(SHAFT_SPEED, shaft), signals.get("power", missing)]

    def stretch(
        self, frame: Frame, bearing: Bearing, sensor_hz: float, live: tuple[float, float] | None
    ) -> Stretch:
        """`frame` holds the accelerometer and then the context.

        `live` is the turbine's latest rotor speed and power, for a burst that lacks its own.
        """
        rotor, recorded, power = (_filled(row) for row in frame.rows[1:])
        live_speed, live_power = live or (math.nan, math.nan)
        guessed = False
        if recorded is not None:
            seen = live_speed if rotor is None else float(np.abs(rotor).mean())
            ratio, guessed = self._recorder_ratio(float(np.abs(recorded).mean()), seen)
            rotor = recorded / ratio
        if power is not None:
            power_w = float(power.mean())
        elif rotor is not None and _near(float(np.abs(rotor).mean()), live_speed, 0.1):
            power_w = live_power
        else:
            power_w = math.nan
        return Stretch(
            values=frame.rows[0],
            rate_hz=frame.rate_hz,
            bandwidth_hz=min(frame.rate_hz, sensor_hz) / 2,
            end_s=float(frame.time[-1]),
            shaft_hz=None if rotor is None else np.abs(rotor) * bearing.shaft_ratio / math.tau,
            speed_is_guessed=guessed,
            power_w=power_w,
        )

    def _recorder_ratio(self, recorded: float, rotor: float) -> tuple[float, bool]:
        """Which shaft the recorder saw, as its ratio to the rotor, and whether that is a guess."""
        if self.recorder_ratio is not None:
            return self.recorder_ratio, False
        for ratio in self.ratios:
            if _near(recorded, rotor * ratio, 0.25):
                return ratio, False
        if self.fastest >= 10 and _ROTOR_RANGE[0] <= recorded <= _ROTOR_RANGE[1]:
            return 1.0, True  # a working rotor, or else a fast shaft that idles
        return self.fastest, False


def _near(value: float, other: float, share: float) -> bool:
    return abs(value - other) < share * other


def _filled(row: Floats) -> Floats | None:
    """None unless most of the row is there."""
    present = np.isfinite(row)
    if present.all():
        return row
    if present.mean() < 0.5:
        return None
    return np.asarray(np.interp(np.arange(len(row)), np.flatnonzero(present), row[present]))

"""A few windows of production in a row, and the spectra of their signals."""

import math
from functools import cache, cached_property

import msgspec
import numpy as np

from cext import welch
from edge.config import Config
from edge.preprocessing.signal_checks.power import WIND
from edge.preprocessing.signal_checks.vibration import FORE_AFT, SIDE_SIDE, VIBRATIONS
from edge.preprocessing.signal_checks.windows import ANGLE, Window
from edge.preprocessing.turns import FLAPS, SHAFT
from firmware_io.block import Complexes, Flags, Floats

WINDOWS, FEWEST_WINDOWS = 4, 3
# Made from other signals.
BY_ANGLE, BY_SPEED = "acceleration by azimuth", "acceleration by speed"
THRUST, FLAP_TILT, FLAP_YAW = "thrust", "tilt by flaps", "yaw by flaps"
_KEPT = (*VIBRATIONS, *SHAFT, WIND)
_GUSTS = {"rotor_speed": 0.008, "power": 0.05, WIND: 0.06}  # the least swing, of the mean
_LINE_HZ = 0.03  # half the width of a line


@cache
def _taper(size: int) -> Floats:
    return np.hanning(size + 1)[:-1]


class Part(msgspec.Struct):
    """What a span keeps of one window."""

    start_s: float
    bin_s: float
    speed_rad_s: float
    series: dict[str, Floats]
    lows: dict[str, float]
    is_gusty: bool

    @classmethod
    def of(cls, window: Window, config: Config) -> "Part":
        def is_quick(name: str) -> bool:
            return name in window and window.rate_hz(name) * window.bin_s > 0.45

        series = {name: window.series[name] for name in _KEPT if is_quick(name)}
        if WIND in window:
            series[WIND] = window.series[WIND]
        lows = {name: window.low[name] for name in series}
        if is_quick("rotor_speed"):
            series[BY_SPEED] = window.series["rotor_speed"]
        if is_quick("azimuth") and ANGLE in window:
            series[ANGLE], series["time"] = window.series[ANGLE], window.time
        if all(map(is_quick, FLAPS)):
            series |= {name: window.series[name] for name in FLAPS}
        telling = [name for name in _GUSTS if name in window]
        is_gusty = not telling or any(window.swing(n) > _GUSTS[n] * window.mean[n] for n in telling)
        return cls(window.start_s, window.bin_s, window.speed_rad_s, series, lows, is_gusty)


class Span:
    """Like a window, it holds the signals that are still believed."""

    def __init__(self, parts: list[Part], end_s: float, config: Config) -> None:
        self.parts, self.start_s, self.end_s = parts, parts[0].start_s, end_s
        self.speed_rad_s = sum(part.speed_rad_s for part in parts) / len(parts)
        names = [name for name in parts[0].series if all(name in p.series for p in parts)]
        self.series = {name: np.concatenate([p.series[name] for p in parts]) for name in names}
        bin_s, size = parts[0].bin_s, len(next(iter(parts[0].series.values()), np.zeros(2)))
        self._derive(bin_s, config)
        self.hz = np.fft.rfftfreq(size, bin_s)
        self._lines: dict[str, Complexes] = {}
        self.power: dict[str, Floats] = {}
        if self.series:
            lines = np.fft.rfft(welch.segments(self.series.values(), _taper(size), size // 2))
            self._lines = dict(zip(self.series, lines, strict=True))
            power = np.zeros((len(lines), len(self.hz)))
            welch.add_power(lines, power)
            self.power = dict(zip(self.series, power, strict=True))
        self._crosses: dict[tuple[str, str], Complexes] = {}
        self.off_1p = ~self.near(self.speed_rad_s / math.tau)  # where an imbalance changes nothing
        self.tower_hz = self._tower_hz(config)

    def __contains__(self, name: str) -> bool:
        return name in self.series

    def drop(self, name: str) -> None:
        self.series.pop(name, None)

    def near(self, hz: float) -> Flags:
        return np.asarray(np.abs(self.hz - hz) < _LINE_HZ)

    def between(self, low_hz: float, high_hz: float) -> Flags:
        """Empty if the samples are too slow to show it free of aliases."""
        is_shown = high_hz < 0.8 * self.hz[-1]
        return np.asarray((self.hz > low_hz) & (self.hz < high_hz) & self.off_1p & is_shown)

    def level(self, name: str, band: Flags) -> float:
        return math.sqrt(self.power[name] @ band)

    def cross(self, one: str, other: str, band: Flags) -> complex:
        if (one, other) not in self._crosses:
            self._crosses[one, other] = (self._lines[one] * self._lines[other].conj()).sum(axis=0)
        return complex(self._crosses[one, other] @ band)

    def coherence(self, one: str, other: str, band: Flags) -> complex:
        """1 if they move together in this band, -1 if against each other; 0 if one is absent."""
        if one not in self or other not in self:
            return 0j
        levels = self.level(one, band) * self.level(other, band)
        return self.cross(one, other, band) / levels if levels else 0j

    @cached_property
    def is_gusty(self) -> bool:
        """In a steady wind there are only the rotor's orders, whose phases prove nothing."""
        if sum(part.is_gusty for part in self.parts) < len(self.parts) - 1:
            return False
        rotor_hz, band = self.speed_rad_s / math.tau, self.off_1p & (self.hz > 0.1)
        orders = band & (self.near(3 * rotor_hz) | self.near(6 * rotor_hz))
        powers = [self.power[name] for name in (FORE_AFT, SIDE_SIDE) if name in self.power]
        return not powers or any(power @ orders < 0.9 * (power @ band) for power in powers)

    def _derive(self, bin_s: float, config: Config) -> None:
        series = self.series
        angle, time = series.pop(ANGLE, None), series.pop("time", None)
        if BY_SPEED in series:
            series[BY_SPEED] = np.gradient(series[BY_SPEED], bin_s)
        if angle is not None and time is not None:
            rates = (angle[1:] - angle[:-1]) / (time[1:] - time[:-1])
            series[BY_ANGLE] = np.concatenate(([0], (rates[1:] - rates[:-1]) / bin_s, [0]))
        if FLAPS[0] in series:
            flaps = np.array([series.pop(name) for name in FLAPS])
            series[THRUST] = flaps.sum(axis=0)
            if angle is not None and SHAFT[0] in series and SHAFT[1] in series:
                axes = np.exp(1j * np.array(config.conventions.blade_angles))
                moment = np.exp(1j * angle) * (axes @ flaps)
                series[FLAP_TILT], series[FLAP_YAW] = moment.real.copy(), moment.imag.copy()

    def _tower_hz(self, config: Config) -> float:
        """The peak near the configured frequency, or else the highest that is no rotor order."""
        given = config.turbine.tower_frequency_hz
        powers = [self.power[name] for name in (FORE_AFT, SIDE_SIDE) if name in self]
        if not powers:
            return given or math.nan
        height = sum(power / (power.sum() or 1) for power in powers) * self.hz
        if given:
            band = self.between(0.9 * given, 1.1 * given)
        else:
            orders = self.hz * math.tau / self.speed_rad_s
            band = (self.hz > 0.15) & (self.hz < min(0.7, 0.8 * self.hz[-1])) & self.off_1p
            band &= (np.abs(orders - 3) > 0.35) & (np.abs(orders - 6) > 0.7)
        peak = int(np.argmax(height * band))
        if not band[peak] or height[peak] < max(height[peak - 1], height[peak + 1]):
            return given or math.nan
        flanks = height.take([round(0.75 * peak), round(1.25 * peak)], mode="clip").max()
        stands_out = height[peak] > max(4 * flanks, 0.2 * (height * self.off_1p).max())
        return float(self.hz[peak]) if given or stands_out else math.nan

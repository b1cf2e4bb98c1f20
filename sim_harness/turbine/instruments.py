"""Turns the core's exact channels into what the scenario's sensors would read."""

import math
from collections.abc import Mapping

import numpy as np

from sim_harness.turbine.core import CHANNELS
from sim_harness.turbine.designs import Floats
from sim_harness.turbine.scenario import Scenario
from sim_harness.turbine.sensors import USUAL_NOISE, VALVES, Sensors, per_blade

TURN = 2 * math.pi
PULSE_WIDTH = math.radians(20)
ROWS = {name: row for row, name in enumerate(CHANNELS)}
_FROM_ENCODER = ("azimuth", "azimuth_counts", "azimuth_pulse")


def signal_names(scenario: Scenario) -> tuple[str, ...]:
    """The signals that a turbine gives in this scenario, besides the time."""
    has_valves = scenario.actuator is not None and scenario.actuator.drive == "hydraulic"
    return tuple(name for name in scenario.sensors.signals if has_valves or name not in VALVES)


class Instruments:
    def __init__(
        self, scenario: Scenario, rng: np.random.Generator, snr_levels: Mapping[str, float]
    ) -> None:
        sensors = self._sensors = scenario.sensors
        self._rng = rng
        self._names = signal_names(scenario)
        self._rows = np.array(
            [ROWS["true_azimuth" if name in _FROM_ENCODER else name] for name in self._names], int
        )
        levels = {name: sensors.noise * level for name, level in USUAL_NOISE.items()}
        if scenario.actuator is not None:  # it has an encoder of its own
            levels |= dict.fromkeys(per_blade("pitch"), 0.0)
        levels |= {**snr_levels, **sensors.noise_levels}
        gains = dict(zip(per_blade("edge_moment"), sensors.edge_gains, strict=True))
        gains["wind_speed"] = sensors.anemometer_gain
        self._levels = self._column(levels, 0.0)
        self._gains = self._column(gains, 1.0)
        self._offsets = self._column(sensors.offsets, 0.0)
        self._noisy = bool(self._levels.any())
        self._flap_rows = [
            (self._names.index(name), ROWS[f"blade{blade}_gauge_frozen"])
            for blade, name in enumerate(per_blade("flap_moment"), 1)
            if name in self._names
        ]

    def _column(self, values: Mapping[str, float], default: float) -> Floats:
        return np.array([values.get(name, default) for name in self._names]).reshape(-1, 1)

    def read(self, channels: Floats) -> dict[str, Floats]:
        values = channels[self._rows]
        values *= self._gains
        values += self._offsets
        signals = dict(zip(self._names, values, strict=True))
        if self._sensors.encoder_eccentricity_deg:
            _add_eccentricity(signals, channels[ROWS["true_azimuth"]], self._sensors)
        if self._noisy:
            # Drawn sample by sample, so that the noise does not depend on the cuts.
            draws = self._rng.standard_normal(values.shape[::-1], np.float32)
            noise = draws.T * self._levels
            for row, frozen in self._flap_rows:
                noise[row] *= 1 - channels[frozen]
            values += noise
        self._encode(signals)
        return signals

    def _encode(self, signals: dict[str, Floats]) -> None:
        for name in (*_FROM_ENCODER, "true_azimuth"):
            if (angle := signals.get(name)) is not None:
                angle -= TURN * np.floor(angle / TURN)
        if (angle := signals.get("azimuth_counts")) is not None:
            angle[:] = np.floor(angle * (self._sensors.counts_per_revolution / TURN))
        if (angle := signals.get("azimuth_pulse")) is not None:
            angle[:] = angle < PULSE_WIDTH
        if (speed := signals.get("wind_speed")) is not None:
            np.maximum(speed, 0, out=speed)


def _add_eccentricity(signals: dict[str, Floats], azimuth: Floats, sensors: Sensors) -> None:
    size = math.radians(sensors.encoder_eccentricity_deg)
    angle = azimuth + math.radians(sensors.encoder_phase_deg)
    for name in _FROM_ENCODER:
        if name in signals:
            signals[name] += size * np.sin(angle)
    if "rotor_speed" in signals:
        signals["rotor_speed"] *= 1 + size * np.cos(angle)

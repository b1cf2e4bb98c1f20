"""How each channel answers to pitch and to mass, as curves over the operating point.

Both answers are linear in one vector of weights that is a unit complex Gaussian before anything
is learned. The curves' shapes and sizes say what is plausible on any turbine.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edge.config import Config
from edge.monitors.imbalance.batches import Conditions
from edge.monitors.imbalance.channels import BY_NAME, FLAP, FORE_AFT, SIDE_SIDE, SPEED
from firmware_io.block import Complexes, Floats

GRAVITY = 9.81
DATA_SHEET_ERROR = 0.12  # standard deviation of the mass response that turbine data give
# Hub and sensor sit above the tower top, where the first mode moves about 5 % more.
_MODE_SHAPE = 1.05**2
_KNOTS_DEG = np.array([-2.0, 0.5, 3.0, 6.0, 10.0, 15.0, 21.0, 32.0])
_CURVES = len(_KNOTS_DEG) + 2
_MASS_CURVES = 4
_BEND_CURVES = 2
_PER_CHANNEL = _CURVES + _MASS_CURVES + _BEND_CURVES
_BEND = 0.03  # per degree, as a share of the channel's variation
NUISANCES = 3  # the encoder's runout; the gauges' unequal gains and offsets


def _pitch_curves(variation: float) -> Floats:
    """Takes unit weights to a smooth curve's values at the knots."""
    apart = _KNOTS_DEG[:, None] - _KNOTS_DEG
    trend = np.outer(_KNOTS_DEG - 8, _KNOTS_DEG - 8) / 15**2
    bends = 0.5 * np.exp(-0.5 * (apart / 9) ** 2) + 0.05 * np.exp(-np.abs(apart) / 3)
    return np.linalg.cholesky(1 + variation**2 * (trend + bends)).astype(np.float64)


def _wake(pitch_deg: float) -> float:
    """At full thrust the wake takes back about a quarter of any change in lift."""
    return 1.15 - 0.32 * math.exp(-max(pitch_deg, 0) / 7)


@dataclass(frozen=True)
class Curves:
    """At one operating point, for each channel."""

    pitch: Complexes  # (channels, weights): 1P per degree
    bend: Complexes  # (channels, weights): 1P per square degree, as lift is not quite linear
    mass_expected: Complexes  # (channels): 1P per mm of tower-top eccentricity
    mass: Complexes  # (channels, weights): its departure from that
    nuisance: Complexes  # (channels, NUISANCES)


class Response:
    def __init__(
        self, config: Config, sizes: Mapping[str, float], top_speed: float, weighed: bool
    ) -> None:
        """`sizes`: each channel's rough 1P per degree. `weighed`: a trial weight was recorded."""
        turbine = config.turbine
        self.names: Sequence[str] = tuple(sizes)
        self.weights = len(sizes) * _PER_CHANNEL + 1
        self._config, self._sizes, self._weighed = config, sizes, weighed
        self._top_speed = top_speed
        self._shapes = [_pitch_curves(BY_NAME[name].variation) for name in sizes]
        # Without data, a usual tower for a rotor of this speed; no size is reported from that.
        self.tower_known = turbine.tower_frequency_hz is not None
        self.sway_known = self.tower_known and not turbine.floating
        self.mass_known = self.sway_known and turbine.tower_modal_mass_kg is not None
        self._tower_speed = 2 * math.pi * (turbine.tower_frequency_hz or 0) or 1.7 * top_speed
        self.kgm_per_mm = (turbine.tower_modal_mass_kg or 7e5 / top_speed**2.5) / 1000

    def at(self, conditions: Conditions) -> Curves:
        count = len(self.names)
        curves = Curves(
            np.zeros((count, self.weights), np.complex128),
            np.zeros((count, self.weights), np.complex128),
            np.zeros(count, np.complex128),
            np.zeros((count, self.weights), np.complex128),
            np.zeros((count, NUISANCES), np.complex128),
        )
        slower = 2 * math.log(conditions.speed_rad_s / self._top_speed)
        place = float(np.interp(conditions.pitch_deg, _KNOTS_DEG, np.arange(len(_KNOTS_DEG))))
        hats = np.maximum(1 - np.abs(np.arange(len(_KNOTS_DEG)) - place), 0)
        tower = self._amplification(conditions.speed_rad_s) / self._amplification(
            0.8 * self._top_speed
        )
        for row, name in enumerate(self.names):
            channel, first = BY_NAME[name], row * _PER_CHANNEL
            by_speed = channel.variation * np.array([0.6 * slower, 0.3 * slower**2])
            size = self._sizes[name] * (tower if channel.on_tower_mode else 1)
            size *= conditions.relative_density * _wake(conditions.pitch_deg)
            curves.pitch[row, first : first + _CURVES] = size * np.concatenate(
                [hats @ self._shapes[row], by_speed]
            )
            curves.bend[row, first + _CURVES + _MASS_CURVES : first + _PER_CHANNEL] = (
                _BEND * channel.variation * size * np.array([1, hats[1:4].sum()])
            )
            expected, departures = self._mass(name, conditions, slower, size)
            curves.mass_expected[row] = expected
            curves.mass[row, first + _CURVES : first + _CURVES + _MASS_CURVES] = departures
            if name == SPEED:
                curves.nuisance[row, 0] = math.radians(self._config.imbalance.speed_runout_deg)
            elif name == FLAP:  # gains 5 % apart, and offsets of 5 % of a load worth ten degrees
                curves.nuisance[row, 1] = 0.1 * conditions.flap_nm / conditions.speed_rad_s**2
                curves.nuisance[row, 2] = (
                    0.5 * size * (self._top_speed / conditions.speed_rad_s) ** 2
                )
        if self._weighed:
            error = 2 * DATA_SHEET_ERROR if self.mass_known else 1.5
            curves.mass[:, -1] = error * curves.mass_expected
        return curves

    def _amplification(self, speed: float) -> float:
        """Kept finite, since the frequency of an unknown tower is a guess."""
        detuning = 1 - (speed / self._tower_speed) ** 2
        return 1 / (detuning if self.tower_known and abs(detuning) > 0.1 else max(detuning, 0.3))

    def _mass(
        self, name: str, conditions: Conditions, slower: float, pitch_size: float
    ) -> tuple[complex, Sequence[complex]]:
        speed, amplification = conditions.speed_rad_s, self._amplification(conditions.speed_rad_s)
        # The heavy side's centrifugal force, on the tower's first mode.
        sway = -1e-3j * _MODE_SHAPE * amplification / self._tower_speed**2
        pitched = min(max(conditions.pitch_deg, 0) / 12, 2)
        if name == SIDE_SIDE:
            bend = 0.1 if self.sway_known else 0.4
            detuned = 0.06 * (amplification - self._amplification(0.9 * self._top_speed))
            return sway, [sway * bend * slower, sway * detuned, sway * 0.03 * pitched, 0]
        if name == FORE_AFT:
            # The same force, upwards, nods the overhung and tilted rotor. Gravity's torque adds
            # thrust through the pitch controller. How much differs widely between turbines.
            feathered = min(max(conditions.pitch_deg, 0) / 6, 1)
            departures = np.array([0.18, 0.1 * slower, 0.2 * feathered, 0.1 * pitched])
            return -1j * sway * (0.12 + 0.18 * feathered), list(sway * departures)
        if name == SPEED:
            inertia = self._config.turbine.drivetrain_inertia_kgm2 or math.inf
            ripple = -self.kgm_per_mm * GRAVITY / (inertia * speed**2)
            return ripple, [0.3 * ripple, 0.15 * ripple * slower, 0, 0]
        leak = BY_NAME[name].mass_leak * pitch_size
        return 0j, [leak, leak * slower, leak * pitched, 0]

"""How each channel answers to pitch and to mass, as curves over the operating point.

Both answers are what physics expects, plus departures that are linear in one vector of weights.
The weights are a unit complex Gaussian before anything is learned. Some are shared by all
channels, as an error in the tower's mass is; the others bend one channel's curve.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from edge.config import Config
from edge.monitors.imbalance import physics
from edge.monitors.imbalance.batches import Conditions
from edge.monitors.imbalance.channels import BY_NAME, FLAP, FORE_AFT, NOD, SIDE_SIDE, SPEED
from edge.monitors.imbalance.datasheet import DataSheet
from firmware_io.block import Complexes, Floats

_KNOTS_DEG = np.array([-2.0, 0.5, 3.0, 6.0, 10.0, 15.0, 21.0, 32.0])
_CURVES = len(_KNOTS_DEG) + 2
_MASS_CURVES = 4
_BEND_CURVES = 2
_PER_CHANNEL = _CURVES + _MASS_CURVES + _BEND_CURVES
_BEND = 0.03  # per degree, as a share of the channel's variation
_AFLOAT = 1.3  # how much further a floater's motion may depart from the model
NUISANCES = 3  # the encoder's runout; the gauges' unequal gains and offsets


@cache
def _pitch_curves(level: float, variation: float) -> Floats:
    """Takes unit weights to a smooth curve's values at the knots."""
    apart = _KNOTS_DEG[:, None] - _KNOTS_DEG
    trend = np.outer(_KNOTS_DEG - 8, _KNOTS_DEG - 8) / 15**2
    bends = 0.5 * np.exp(-0.5 * (apart / 9) ** 2) + 0.05 * np.exp(-np.abs(apart) / 3)
    return np.linalg.cholesky(level**2 + variation**2 * (trend + bends)).astype(np.float64)


@dataclass(frozen=True)
class Curves:
    # The 1P per degree; per mm of tower-top eccentricity; and per square degree, as lift is not
    # quite linear. Column 0 is expected, and the weights' follow it.
    causes: Complexes  # (3, operating points, channels, 1 + weights)
    nuisance: Complexes  # (operating points, channels, NUISANCES)


class Response:
    def __init__(
        self, config: Config, sheet: DataSheet, names: Sequence[str], free: Mapping[str, float]
    ) -> None:
        """`free`: channels whose answer to pitch comes from probes alone, and its rough size."""
        self.names, self.sheet = tuple(names), sheet
        self.weights = physics.UNCERTAIN_INPUTS + len(names) * _PER_CHANNEL
        self.kgm_per_mm = sheet.tower_modal_mass_kg.value / 1000
        self._config, self._free = config, free

    def at(self, points: Sequence[Conditions]) -> Curves:
        turbine, shape = self._config.turbine, (len(points), len(self.names))
        pitch, mass, bend = causes = np.zeros((3, *shape, 1 + self.weights), np.complex128)
        nuisance = np.zeros((*shape, NUISANCES), np.complex128)
        speed = np.array([at.speed_rad_s for at in points])
        pitch_deg = np.array([at.pitch_deg for at in points])
        slower = 2 * np.log(speed / self.sheet.rated_speed_rad_s)
        place = np.interp(pitch_deg, _KNOTS_DEG, np.arange(len(_KNOTS_DEG)))
        hats = np.maximum(1 - np.abs(np.arange(len(_KNOTS_DEG)) - place[:, None]), 0)
        by_speed = np.column_stack([0.6 * slower, 0.3 * slower**2])
        by_stall = np.column_stack([np.ones(len(points)), hats[:, 1:4].sum(axis=1)])
        shared = slice(1 + physics.UNCERTAIN_INPUTS)
        usual = Conditions(0.8 * self.sheet.rated_speed_rad_s, 8.0, math.nan, math.nan, math.nan)
        expected = physics.expect(turbine, self.sheet, [*points, usual], self.names)
        for row, name in enumerate(self.names):
            channel, model = BY_NAME[name], expected[name]
            first = shared.stop + row * _PER_CHANNEL
            if name in self._free:
                shape_alone = np.abs(model.pitch_unit[:-1] / model.pitch_unit[-1])
                size, level, variation = self._free[name] * shape_alone, 1.0, channel.variation
            else:
                pitch[:, row, shared] = _with_doubts(model.per_deg[:, :-1])
                size, (level, variation) = model.pitch_unit[:-1], channel.model_error
                size = size * (_AFLOAT if turbine.floating and channel.on_tower_mode else 1)
            curves = np.hstack([hats @ _pitch_curves(level, variation), variation * by_speed])
            pitch[:, row, first : first + _CURVES] = size[:, None] * curves
            first += _CURVES
            mass[:, row, shared] = self.kgm_per_mm * _with_doubts(model.per_kgm[:, :-1])
            unit = self.kgm_per_mm * model.mass_unit[:-1]
            if channel.mass_leak:
                unit = np.hypot(np.abs(unit), channel.mass_leak * np.abs(size))
            departures = _mass_departures(name, slower, pitch_deg, turbine.floating)
            mass[:, row, first : first + _MASS_CURVES] = unit[:, None] * departures
            first += _MASS_CURVES
            bend[:, row, first : first + _BEND_CURVES] = (
                _BEND * channel.variation * size[:, None] * by_stall
            )
            if name == SPEED:
                nuisance[:, row, 0] = math.radians(self._config.imbalance.speed_runout_deg)
            elif name == FLAP:  # gains 5 % apart, and offsets of 5 % of a load worth ten degrees
                nuisance[:, row, 1] = 0.1 * np.array([at.flap_nm for at in points]) / speed**2
                nuisance[:, row, 2] = 0.5 * size * np.exp(-slower)
        return Curves(causes, nuisance)


def _with_doubts(varied: Complexes) -> Complexes:
    """A weight is complex, and only half of its power changes the size."""
    return np.vstack([varied[:1], math.sqrt(2) * (varied[1:] - varied[0])]).T


def _mass_departures(name: str, slower: Floats, pitch_deg: Floats, floating: bool) -> Floats:
    """Constant; with speed; with the pitch controller at work; with pitch."""
    controlled, pitched = np.clip(pitch_deg / 6, 0, 1), np.clip(pitch_deg / 12, 0, 2)
    shapes = np.column_stack([np.ones(len(slower)), slower, controlled, pitched])
    if name == SIDE_SIDE:
        sizes = [0.2, 0.3, 0.1, 0.1] if floating else [0.04, 0.1, 0, 0.03]
    elif name in (FORE_AFT, NOD):
        sizes = [0.2, 0.2, 1.5, 0.7] if floating else [0.1, 0.1, 0.12, 0.1]
    else:
        sizes = [0.3, 0.15, 0, 0] if name == SPEED else [1, 1, 0, 1]
    return np.asarray(shapes * sizes, dtype=np.float64)

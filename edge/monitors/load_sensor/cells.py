"""Reduces revolutions to cells of four: the blades' asymmetry, a reference's, and their scatter."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import msgspec
import numpy as np

from cext import per_turn
from edge.monitors.history import History
from edge.monitors.load_sensor.learned import Response
from edge.monitors.load_sensor.reference import REFERENCES, SWAY, nacelle_asymmetry
from edge.operating_state import SAMPLES_PER_REVOLUTION
from edge.preprocessing.turns import BACKWARD, PITCHES, SHAFT, Turns, asymmetry
from firmware_io.block import Complexes, Flags, Floats

TURNS_PER_CELL = 4

# A triangle over two turns keeps out the slow tilt and yaw moments, which a plain mean lets leak.
_RISE = (np.arange(SAMPLES_PER_REVOLUTION) + 0.5) / SAMPLES_PER_REVOLUTION
_TRIANGLE = np.array([_RISE, 1 - _RISE]) / SAMPLES_PER_REVOLUTION
_ORDERS = per_turn.complex_weights(np.vstack([_TRIANGLE * BACKWARD**order for order in range(3)]))

_END, _SPEED, _PITCH, _TRIM, _LOAD, _THRUST, _FORWARD, _BACKWARD, _SHAFT = range(9)
_TILT_READ, _TILT_FELT, _SWAY, _OTHERS = range(9, 13)
_QUANTITIES = _OTHERS + len(REFERENCES)
_TILT, _YAW = (_OTHERS + list(REFERENCES).index(name) for name in SHAFT)


class Sum(IntEnum):
    """The columns of a history. The products are of departures from the cell's own mean."""

    COUNT = 0
    TIME = 1
    LOAD = 2
    SPEED_SQUARED = 3
    PITCH = 4
    TRIM = 5
    BLADES = 6
    TRUST = 7
    REFERENCE = 8  # times TRUST; its products likewise
    SWAY = 9  # the 1P of the side-side acceleration, over speed squared
    BLADES_BLADES = 10
    BLADES_REFERENCE = 11
    REFERENCE_REFERENCE = 12
    LOAD_LOAD = 13
    LOAD_BLADES = 14
    LOAD_REFERENCE = 15
    BLADES_TRIM = 16
    SWAY_SWAY = 17
    # The rotor's slow tilt and yaw moment, as the gauges read it and as the shaft feels it.
    READ_READ = 18
    READ_FELT = 19
    FELT_FELT = 20


class Cells(NamedTuple):
    history: History
    end_s: Floats
    has_shaft: Flags


class CellCutter(msgspec.Struct):
    """Holds the turns that do not yet fill a cell."""

    waiting: Complexes = msgspec.field(
        default_factory=lambda: np.empty((0, _QUANTITIES, 2), np.complex128)
    )

    def cut(self, turns: Turns, flaps: Floats, usable: Flags, axes: Complexes) -> Complexes:
        """The cells that these turns complete, as (quantities, cells, turns of a cell)."""
        held = len(self.waiting)
        rows = np.concatenate([self.waiting, _halves(turns, flaps, axes)])
        usable = np.concatenate([np.ones(held, np.bool_), usable])
        joined = np.concatenate([np.ones(held, np.bool_), turns.revolutions.follows]) & usable
        joined[1:] &= usable[:-1]
        index = np.arange(len(rows))
        place = index - np.maximum.accumulate(np.where(joined, 0, index))
        keep = place[-1] % TURNS_PER_CELL + 1 if usable[-1] else 0
        self.waiting = rows[len(rows) - keep :].copy()

        lasts = np.flatnonzero((place > 0) & (place % TURNS_PER_CELL == 0))
        if not len(lasts):
            return np.empty((_QUANTITIES, 0, TURNS_PER_CELL), np.complex128)
        tapered = rows[:-1, :, 0] + rows[1:, :, 1]
        return tapered.T[:, lasts[:, None] + np.arange(-TURNS_PER_CELL, 0)]


def _halves(turns: Turns, flaps: Floats, axes: Complexes) -> Complexes:
    """Each quantity under the rising and under the falling half of the triangle."""
    rows = np.full((len(turns.speed_rad_s), _QUANTITIES, 2), np.nan, np.complex128)
    rows[:, _END, 0], rows[:, _END, 1] = 0, turns.revolutions.end_s
    rows[:, _SPEED] = turns.speed_rad_s[:, None] / 2
    pitches = turns.sums(PITCHES, _TRIANGLE, may_be_slow=True)
    rows[:, _PITCH] = _or_zero(np.fmin.reduce(pitches))
    rows[:, _TRIM] = _or_zero(asymmetry(pitches, axes))
    sums = per_turn.weighted_sums(flaps, _ORDERS).view(np.complex128)
    rows[:, _LOAD : _THRUST + 1] = (sums[..., :4].sum(axis=0) / 3).reshape(-1, 2, 2)
    rows[:, _FORWARD] = asymmetry(sums[..., :2], axes)
    rows[:, _BACKWARD] = asymmetry(sums[..., 4:], axes.conj())
    rows[:, _TILT_READ] = asymmetry(sums[..., 2:4].conj(), axes)
    if turns.state.azimuth_is_absolute:  # or else a fixed-frame phase means nothing
        named = enumerate((SWAY, *REFERENCES), _SWAY)
        if signals := {column: turns.signal(name) for column, name in named if turns.has([name])}:
            halves = per_turn.weighted_sums(signals.values(), _ORDERS[4:8]).view(np.complex128)
            firsts = np.abs([values[:, 0] for values in signals.values()])
            halves[abs(halves[..., 0] + halves[..., 1]) <= 1e-9 * firsts] = np.nan  # it is dead
            rows[:, list(signals)] = halves.swapaxes(0, 1)
        if turns.has(SHAFT):
            rows[:, _SHAFT] = rows[:, _TILT] + 1j * rows[:, _YAW]
            tilt, yaw = turns.sums(SHAFT, _TRIANGLE)
            rows[:, _TILT_FELT] = tilt + 1j * yaw
    return rows


def _or_zero(values: Floats | Complexes) -> Complexes:
    return np.where(np.isnan(values), 0, values)


def summarize(cut: Complexes, responses: Sequence[Response]) -> Cells:
    speed, shaft = cut[_SPEED].real, cut[_SHAFT]
    has_shaft = np.isfinite(shaft).all(axis=1)
    reference, trust = shaft, np.ones(len(speed))
    if not has_shaft.all():
        phasors = dict(zip(REFERENCES, cut[_OTHERS:], strict=True))
        seen, weight = nacelle_asymmetry(responses, phasors, speed, cut[_THRUST], cut[_BACKWARD])
        reference = np.where(has_shaft[:, None], shaft, seen * weight[:, None])
        trust = np.where(has_shaft, 1.0, weight)

    end_s = cut[_END].real
    start_s = end_s[:, 0] - 2 * np.pi / speed[:, 0]
    sums = np.empty((len(speed), len(Sum)), np.complex128)
    sums[:, Sum.COUNT], sums[:, Sum.TRUST] = 1, trust
    sums[:, Sum.TIME] = (start_s + end_s[:, -1]) / 2
    sums[:, Sum.SPEED_SQUARED] = (speed**2).mean(axis=1)
    sums[:, Sum.PITCH] = cut[_PITCH].mean(axis=1)
    sway, felt = _or_zero(cut[_SWAY]), _or_zero(cut[_TILT_FELT])
    varying = np.array(
        [cut[_LOAD], cut[_FORWARD], reference, cut[_TRIM], sway / speed**2, cut[_TILT_READ], felt]
    )
    means = varying.mean(axis=2)
    sums[:, [Sum.LOAD, Sum.BLADES, Sum.REFERENCE, Sum.TRIM, Sum.SWAY]] = means[:5].T
    varying -= means[:, :, None]
    left, right = [1, 1, 2, 0, 0, 0, 1, 4, 5, 5, 6], [1, 2, 2, 0, 1, 2, 3, 4, 5, 6, 6]
    products = varying[left].conj() * varying[right]
    sums[:, Sum.BLADES_BLADES :] = products.sum(axis=2).T
    return Cells(History(start_s, sums), end_s[:, -1], has_shaft)


def response_inputs(
    cut: Complexes,
) -> tuple[dict[str, Complexes], Floats, Complexes, Complexes, Complexes]:
    """The arguments of `learn_responses`."""
    means = cut.mean(axis=2)
    phasors = dict(zip(REFERENCES, means[_OTHERS:], strict=True))
    return phasors, means[_SPEED].real, means[_THRUST], means[_FORWARD], means[_BACKWARD]

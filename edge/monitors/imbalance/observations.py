"""Turns cells into measurements with independent noise of unit power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

import numpy as np

from edge.monitors.imbalance.channels import BY_NAME, FORE_AFT, PITCH, SIDE_SIDE, SPEED
from edge.monitors.imbalance.pool import Cell
from firmware_io.block import Complexes, Flags

PITCHING_DEG = 0.3  # above this mean pitch the speed controller works through the blades
_AIR = 0.04  # unmeasured air density scales all of a cell's channels alike
_MEASURED_AIR = 0.02
_MAX_COHERENCE = 0.97  # two sensors never see quite the same
_USUAL_GUSTS_ACROSS = (-0.05, 0.03)  # on a sensor that is square; it comes through the torque
_MOST_ASKEW_RAD = 0.3


@dataclass(frozen=True)
class Observations:
    """Of the cells that have any of the channels."""

    cells: list[Cell]
    present: Flags  # (cells, channels)
    values: Complexes  # (cells, channels); zero where a cell lacks one
    whiten: Complexes  # (cells, channels, channels); only the rows that are present count


def observe(cells: Sequence[Cell], names: Sequence[str]) -> Observations | None:
    present, values, noise = _reduce(cells, names)
    seen = np.flatnonzero(present.any(axis=1))
    if not (cells := [cells[row] for row in seen.tolist()]):
        return None
    present, values, noise = present[seen], values[seen], noise[seen]
    own, size = np.array([cell.noise_samples for cell in cells]), present.sum(axis=1)
    pairs, unit = present[:, :, None] & present[:, None], np.eye(len(names))
    deviation = np.sqrt(np.where(present, noise.diagonal(0, 1, 2).real, 1))
    scale = deviation[:, :, None] * deviation[:, None]
    coherence = noise / scale

    # A cell's own few noise samples cannot pin down how its channels move together.
    weights = own[:, None, None] * pairs
    counts = weights.sum(axis=0) + 1e-9
    pooled = (weights * coherence).sum(axis=0) / counts
    share = (own / (own + 6 * size))[:, None, None]
    levels, axes = np.linalg.eigh(np.where(pairs, share * coherence + (1 - share) * pooled, unit))
    coherence = (axes * np.maximum(levels, 1 - _MAX_COHERENCE)[:, None]) @ _adjoint(axes)
    # Weights from estimated noise favour the cells where it came out low.
    optimism = (1 + 2 / own) * (1 + 2 * (size - 1) / counts.diagonal()[present.argmax(axis=1)])
    roughness = np.array([BY_NAME[name].roughness for name in names])
    air = [_AIR if math.isnan(cell.conditions.air_density) else _MEASURED_AIR for cell in cells]
    scaled = np.array(air)[:, None, None] * values[:, :, None]
    covariance = optimism[:, None, None] * coherence * scale + scaled * _adjoint(scaled)
    covariance += unit * np.abs(roughness * values)[:, None] ** 2
    whiten = np.linalg.inv(np.linalg.cholesky(np.where(pairs, covariance, unit)))
    return Observations(cells, present, values, whiten.astype(np.complex128, copy=False))


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(1, 2)


def _reduce(cells: Sequence[Cell], names: Sequence[str]) -> tuple[Flags, Complexes, Complexes]:
    """The named channels, less what the collective pitch put into them, and their mean's noise.

    The controller answers any 1P in the speed with pitch, and so with thrust. Taking that out
    removes most of the gusts, and most of what a mass imbalance leaks into the fore-aft motion.
    """
    phasors, noise = _stacked(cells, (*names, PITCH))
    turns, samples = np.array([(cell.turns, cell.noise_samples) for cell in cells]).reshape(-1, 2).T
    pitching = np.array([cell.conditions.pitch_deg > PITCHING_DEG for cell in cells], np.bool_)
    present = noise.diagonal(0, 1, 2).real[:, :-1] > 0
    if SPEED in names:
        present[:, names.index(SPEED)] &= ~pitching
    pitching &= np.array([PITCH in cell.channels for cell in cells], np.bool_)
    activity = noise[:, -1, -1].real + 1e-4
    mix = (present[:, :, None] * np.eye(len(names), len(names) + 1)).astype(np.complex128)
    mix[:, :, -1] = present * noise[:, :-1, -1] * (pitching / -activity)[:, None]
    gain_error = np.abs(phasors[:, -1]) ** 2 * turns / activity
    inflation = 1 + pitching * (1 + gain_error) / np.maximum(samples - 1, 1)
    noise = (inflation / turns)[:, None, None] * (mix @ noise @ _adjoint(mix))
    return present, (mix @ phasors[:, :, None])[:, :, 0], noise


def _stacked(cells: Sequence[Cell], names: Sequence[str]) -> tuple[Complexes, Complexes]:
    """The cells' phasors and noise in these channels; zero where a cell lacks one."""
    phasors = np.zeros((len(cells), len(names)), np.complex128)
    noise = np.zeros((len(cells), len(names), len(names)), np.complex128)
    for channels in {cell.channels for cell in cells}:
        rows = [row for row, cell in enumerate(cells) if cell.channels == channels]
        pick = np.array([[name == each for each in channels] for name in names], np.complex128)
        phasors[rows] = np.array([cells[row].phasors for row in rows]) @ pick.T
        noise[rows] = pick @ np.array([cells[row].noise for row in rows]) @ pick.T
    return phasors, noise


def askew_rad(cells: Sequence[Cell], calibrated: Sequence[Cell]) -> float:
    """How far the accelerometers may be turned about the tower, against their calibration.

    Gusts shake the nacelle mostly fore and aft, so a turned sensor shows them in its other axis.
    Waves from the side do too. So this only widens the result, and never corrects it.
    """
    here, there = _gusts_across(cells), _gusts_across(calibrated)
    if here is None:
        return 0.0
    slope, error = here
    usual, usual_error = there or _USUAL_GUSTS_ACROSS
    clear = max(abs(slope - usual) - math.hypot(error, usual_error), 0.0)
    return min(2 * clear, _MOST_ASKEW_RAD)


def _gusts_across(cells: Sequence[Cell]) -> tuple[float, float] | None:
    """Side-side noise for each unit of fore-aft noise, and its standard error."""
    slopes, weights = [], []
    for cell in cells:
        if FORE_AFT in cell.channels and SIDE_SIDE in cell.channels:
            along, across = cell.channels.index(FORE_AFT), cell.channels.index(SIDE_SIDE)
            power, other = cell.noise.item(along, along).real, cell.noise.item(across, across).real
            if power > 0 and other > 0:
                slopes.append(cell.noise.item(across, along).real / power)
                weights.append(2 * cell.noise_samples * min(power / other, 30))
    if not slopes:
        return None
    return sum(map(mul, slopes, weights)) / sum(weights), math.hypot(sum(weights) ** -0.5, 0.015)

"""Turns cells into measurements with independent noise of unit power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.monitors.imbalance.channels import BY_NAME, FORE_AFT, PITCH, SIDE_SIDE, SPEED
from edge.monitors.imbalance.pool import Cell
from firmware_io.block import Complexes

PITCHING_DEG = 0.3  # above this mean pitch the speed controller works through the blades
_AIR = 0.04  # unmeasured air density scales all of a cell's channels alike
_MEASURED_AIR = 0.02
_MAX_COHERENCE = 0.97  # two sensors never see quite the same
_USUAL_GUSTS_ACROSS = (-0.05, 0.03)  # on a sensor that is square; it comes through the torque
_MOST_ASKEW_RAD = 0.3


@dataclass(frozen=True)
class Observation:
    cell: Cell
    values: Complexes  # (channels); zero where the cell lacks one
    whiten: Complexes  # (present channels, channels)


def observe(cells: Sequence[Cell], names: Sequence[str]) -> list[Observation]:
    """One observation for each cell that has any of the named channels."""
    reduced = [(cell, *_reduce(cell, names)) for cell in cells]
    reduced = [entry for entry in reduced if len(entry[1])]

    # A cell's own few noise samples cannot pin down how its channels move together.
    pooled = np.zeros((len(names), len(names)), np.complex128)
    counts = np.full(pooled.shape, 1e-9)
    for cell, where, _, noise in reduced:
        pooled[np.ix_(where, where)] += cell.noise_samples * _coherence(noise)
        counts[np.ix_(where, where)] += cell.noise_samples
    pooled /= counts

    observations = []
    for cell, where, values, noise in reduced:
        size, own = len(where), cell.noise_samples
        share = own / (own + 6 * size)
        coherence = share * _coherence(noise) + (1 - share) * pooled[np.ix_(where, where)]
        levels, axes = np.linalg.eigh(coherence)
        coherence = (axes * np.maximum(levels, 1 - _MAX_COHERENCE)) @ axes.conj().T
        deviation = np.sqrt(noise.diagonal().real)
        # Weights from estimated noise favour the cells where it came out low.
        optimism = (1 + 2 / own) * (1 + 2 * (size - 1) / counts[where[0], where[0]])
        roughness = np.array([BY_NAME[names[index]].roughness for index in where])
        air = _AIR if np.isnan(cell.conditions.air_density) else _MEASURED_AIR
        covariance = (
            optimism * coherence * np.outer(deviation, deviation)
            + air**2 * np.outer(values, values.conj())
            + np.diag(np.abs(roughness * values) ** 2)
        )
        spread = np.eye(len(names))[where]
        whiten = np.linalg.solve(np.linalg.cholesky(covariance), spread)
        observations.append(Observation(cell, values @ spread, whiten.astype(np.complex128)))
    return observations


def _coherence(noise: Complexes) -> Complexes:
    deviation = np.sqrt(noise.diagonal().real)
    return np.asarray(noise / np.outer(deviation, deviation), dtype=np.complex128)


def _reduce(cell: Cell, names: Sequence[str]) -> tuple[list[int], Complexes, Complexes]:
    """The named channels, less what the collective pitch put into them, and their mean's noise.

    The controller answers any 1P in the speed with pitch, and so with thrust. Taking that out
    removes most of the gusts, and most of what a mass imbalance leaks into the fore-aft motion.
    """
    pitching = cell.conditions.pitch_deg > PITCHING_DEG
    columns = [
        column
        for column, name in enumerate(cell.channels)
        if name in names and cell.noise[column, column].real > 0
        if not (name == SPEED and pitching)
    ]
    mix = np.eye(len(cell.channels), dtype=np.complex128)[columns]
    inflation = 1.0
    if pitching and PITCH in cell.channels:
        pitch = cell.channels.index(PITCH)
        activity = cell.noise[pitch, pitch].real + 1e-4
        mix[:, pitch] = -cell.noise[columns, pitch] / activity
        gain_error = abs(cell.phasors[pitch]) ** 2 * cell.turns / activity
        inflation += (1 + gain_error) / max(cell.noise_samples - 1, 1)
    noise = inflation * mix @ cell.noise @ mix.conj().T / cell.turns
    return [names.index(cell.channels[column]) for column in columns], mix @ cell.phasors, noise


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
            power, other = cell.noise[along, along].real, cell.noise[across, across].real
            if power > 0 and other > 0:
                slopes.append(cell.noise[across, along].real / power)
                weights.append(2 * cell.noise_samples * min(power / other, 30))
    if not slopes:
        return None
    return float(np.average(slopes, weights=weights)), math.hypot(sum(weights) ** -0.5, 0.015)

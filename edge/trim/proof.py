"""The proof that a commit needs: the 1P goes with the trim, comes back without it, and goes again.

No sensor that fails once can fake all three. The return also shows that sensors, encoder and rotor
are as they were at the baseline, and so vouches for all that was measured in between.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from edge.monitors.imbalance.channels import BY_NAME
from edge.monitors.imbalance.estimator import Solution
from edge.monitors.imbalance.pool import Cell, operating_bin
from edge.monitors.imbalance.rotor import Rotor
from edge.trim.judgement import Error
from edge.trim.run import Claim

Result = Literal["holds", "fails", "open"]
_SHARPNESS = 4.0  # the trim's effect, in deviations of a measurement that is to show it
_DISAGREES = 3.5  # deviations; noise alone reaches it once in 200,000 looks
_DRIFT = 0.25  # how far wind, shear and yaw move a 1P at one operating point, as a share of it
_FLOOR_DEG = 0.03


def measure(solution: Solution, cells: Sequence[Cell]) -> Error | None:
    """The error that these cells show by their own 1P."""
    checked = solution.check(cells) if cells else None
    return Error(*checked) if checked else None


def is_improvement(claim: Claim, rotor: Rotor) -> bool:
    """Both errors come from one fit, so a wrong fit moves the two together."""
    gain = rotor.spread(claim.before.point) - rotor.spread(claim.after.point)
    return gain > 1.5 * claim.uncertainty_deg


def shows(measured: Error | None, expected: Error, other: Error, out_of_time: bool) -> Result:
    """Whether a measurement shows the `expected` error, and so not that of the `other` setting."""
    if measured is None:
        return "open"
    if disagrees(measured, expected):
        return "fails"
    effect = abs(expected.point - other.point)
    is_sharp = effect >= (_SHARPNESS - out_of_time) * measured.deviation
    is_nearer = abs(measured.point - expected.point) < abs(measured.point - other.point)
    return "holds" if is_sharp and is_nearer else "open"


def disagrees(measured: Error, expected: Error) -> bool:
    noise = math.hypot(measured.deviation, expected.deviation)
    return abs(measured.point - expected.point) > _DISAGREES * noise + _FLOOR_DEG


def changed_signal(before: Sequence[Cell], now: Sequence[Cell]) -> str | None:
    """A signal whose 1P differs between two visits to one setting, in like wind.

    It uses no model, so a fit that has been misled cannot hide the change.
    """
    sums: dict[str, np.ndarray] = {}
    for new in now:
        for old in before:
            if operating_bin(old.conditions) != operating_bin(new.conditions):
                continue
            for name in set(old.channels) & set(new.channels):
                (was, was_noise), (value, noise) = _reading(old, name), _reading(new, name)
                if BY_NAME[name].tested and noise + was_noise > 0:
                    weight = 1 / (noise + was_noise)
                    sums[name] = sums.get(name, 0) + weight * np.array([1, was, value])
    statistics = {}
    for name, (weight, was, value) in sums.items():
        was, value = was / weight, value / weight
        variance = 1.5 / weight.real + (_DRIFT * max(abs(was), abs(value))) ** 2 / 2
        statistics[name] = abs(value - was) ** 2 / variance
    worst = max(statistics, key=statistics.__getitem__, default=None)
    return worst if worst and statistics[worst] > _DISAGREES**2 else None


def _reading(cell: Cell, name: str) -> tuple[complex, float]:
    column = cell.channels.index(name)
    return complex(cell.phasors[column]), float(cell.noise[column, column].real) / cell.turns

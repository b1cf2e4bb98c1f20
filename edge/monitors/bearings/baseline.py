"""A bearing's healthy levels at each operating point, and what they let one expect."""

from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from firmware_io.block import Floats

_LEAST_SPREAD_DB = 0.7
_DAILY_SPREAD_DB, _PRIOR_COUNT = 1.5, 3  # what is assumed until a few observations say more
_REACH = (3, 4)  # steps of speed and of power over which a level is taken to be linear
_SLOPE_DB = 2.0  # the usual change in a level over one step


class Baseline(msgspec.Struct):
    counts: Floats  # for each band and weather indicator
    sums: Floats
    squares: Floats

    def learn(self, levels_db: Floats) -> None:
        present = np.isfinite(levels_db)
        self.counts[present] += 1
        self.sums[present] += levels_db[present]
        self.squares[present] += levels_db[present] ** 2


@dataclass(frozen=True, slots=True)
class Expected:
    """NaN where too little has been learned."""

    mean_db: Floats
    spread_db: Floats


def expected_at(baseline: Baseline, needed: int) -> Expected:
    """From many observations at the operating point itself."""
    counts = np.where(baseline.counts >= needed, baseline.counts, np.nan)
    mean = baseline.sums / counts
    variance = (baseline.squares - counts * mean**2) / (counts - 1)
    return Expected(mean, np.sqrt(np.maximum(variance, _LEAST_SPREAD_DB**2)))


def expected_near(baselines: Mapping[str, Baseline], point: str, needed: int) -> Expected | None:
    """From a few at the point, or else from a plane through twice as many around it.

    A point is its steps of speed and, if that is known, of power. The spread includes the doubt
    of the fit.
    """
    here = np.array(point.split(), float)
    if point in baselines and baselines[point].counts.max() >= needed:
        baselines = {point: baselines[point]}
    else:
        needed *= 2
    near = [
        (np.r_[1.0, steps - here], baseline)
        for name, baseline in baselines.items()
        if len(steps := np.array(name.split(), float)) == len(here)
        and (np.abs(steps - here) <= _REACH[: len(here)]).all()
    ]
    if not near:
        return None
    design = np.array([row for row, _ in near])
    counts, sums, squares = np.array([(b.counts, b.sums, b.squares) for _, b in near]).transpose(
        1, 2, 0
    )
    prior = np.diag([1e-9, *[(_DAILY_SPREAD_DB / _SLOPE_DB) ** 2] * len(here)])
    inverse = np.linalg.inv(np.einsum("bp,pi,pj->bij", counts, design, design) + prior)
    moments = sums @ design
    fit = np.einsum("bij,bj->bi", inverse, moments)
    residual = np.maximum(squares.sum(axis=1) - (fit * moments).sum(axis=1), 0)
    total = counts.sum(axis=1)
    variance = (residual + _PRIOR_COUNT * _DAILY_SPREAD_DB**2) / (total - 1 + _PRIOR_COUNT)
    spread = np.sqrt(np.maximum(variance, _LEAST_SPREAD_DB**2) * (1 + inverse[:, 0, 0]))
    return Expected(np.where(total >= needed, fit[:, 0], np.nan), spread)

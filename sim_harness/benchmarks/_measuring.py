"""What every benchmark uses."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


class DisagreementError(Exception):
    """The two sides gave different answers, so their times say nothing."""


@dataclass(frozen=True, slots=True)
class BenchOptions:
    work: Path  # for simulated input, which a later run uses again
    baseline: Path | None = None  # the Python of another installation
    days: int = 30  # of the fleet's archive
    fresh: int = 20  # of its turbines, how many are screened again on Dask
    hours: int = 2  # of data in each of its days

    @property
    def archive(self) -> Path:
        return self.work / f"archive_{self.hours}_h"


@dataclass(frozen=True, slots=True)
class Row:
    """Two costs in one unit; less is better. A row with no target is for information."""

    work: str
    peer: str
    ours: float
    theirs: float
    unit: str
    at_least: float | None = None  # theirs / ours
    at_most: float | None = None  # ours / theirs

    @property
    def met(self) -> bool:
        cheap_enough = self.at_least is None or self.ours * self.at_least <= self.theirs
        return cheap_enough and (self.at_most is None or self.ours <= self.at_most * self.theirs)


def cpu_seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each job. They take turns, so that a busy machine slows all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[number] = min(best[number], time.process_time() - start)
    return best


def require_agreement(what: str, ours: ArrayLike, theirs: ArrayLike, tolerance: float) -> None:
    """The tolerance is absolute. NaN agrees only with NaN."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if ours.shape != theirs.shape or not ours.size:
        raise DisagreementError(f"{what}: the shapes are {ours.shape} and {theirs.shape}")
    if not np.allclose(ours, theirs, rtol=0, atol=tolerance, equal_nan=True):
        worst = np.abs(ours - theirs).max()
        raise DisagreementError(f"{what}: the answers differ by {worst:.3g}, over {tolerance:.3g}")

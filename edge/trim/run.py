"""The record of one rebalancing run. It is never saved: a restart ends the run."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from edge.monitors.imbalance.estimator import Solution
from edge.monitors.imbalance.pool import Cell, Pool, seconds_of
from edge.monitors.imbalance.rotor import SPREAD_PER_SIZE
from edge.trim.judgement import Error
from edge.trim.levels import Levels, Sample
from firmware_io.commands import Offsets

Purpose = Literal["baseline", "probe", "correction"]
_LATEST = 4  # batches, which are also judged apart from the rest of their step
# No trial reaches the error that a partial trim leaves, and near stall the lift is not linear.
_EXTRAPOLATION = 0.1


@dataclass
class Step:
    """One setting, and what was measured at it. A return is a second baseline."""

    purpose: Purpose
    offsets: Offsets
    start_s: float
    number: int | None = None
    measured: Pool = field(default_factory=Pool)
    levels: Levels = field(default_factory=Levels)
    latest: deque[Sample] = field(default_factory=lambda: deque(maxlen=_LATEST))
    error: Error | None = None
    next_look_minutes: float = 0.0  # a fit is dear, and a verdict needs new evidence
    missed_minutes: float = 0.0  # in which the blades did not have these offsets
    is_clipped: bool = False  # the PLC has said so
    is_final: bool = False  # it only checks the claim, and does not enter the fit

    @classmethod
    def baseline(cls, offsets: Offsets, start_s: float, samples: Iterable[Sample]) -> "Step":
        step = cls("baseline", offsets, start_s)
        for sample in samples:
            step.add(sample)
        return step

    @property
    def minutes(self) -> float:
        return seconds_of(self.measured.cells) / 60

    @property
    def trial(self) -> Offsets | None:
        return None if self.purpose == "baseline" else self.offsets

    @property
    def measured_until_s(self) -> float:
        return self.latest[-1].batch.end_s if self.latest else -math.inf

    def add(self, sample: Sample) -> None:
        self.measured.add(sample.batch)
        self.levels.add(sample)
        self.latest.append(sample)


@dataclass(frozen=True)
class Claim:
    """What a commit will say. It rests only on data from between the baseline and the return."""

    offsets: Offsets
    before: Error
    after: Error
    mirror_deg: float = 0.0  # more spread, if the blade order is wrong and the run could not tell
    drift_deg: float = 0.0  # how far the error's size at the return was from the baseline's

    @property
    def uncertainty_deg(self) -> float:
        left_deg = SPREAD_PER_SIZE * abs(self.after.point)
        # A gain that drifts passes for part of the trim's effect, which is the yardstick.
        effect = max(abs(self.before.point - self.after.point), 1e-9)
        share = _EXTRAPOLATION + self.drift_deg / effect
        return self.after.uncertainty + self.mirror_deg + share * left_deg


@dataclass
class Run:
    steps: list[Step]
    rotor_changes: int  # the monitor's count when it began
    asked: Step | None = None  # a trial that the PLC has not applied yet
    solution: Solution | None = None  # without the step that is being checked against it
    signal_zero: complex = 0j  # what the pitch signals show with no offsets
    is_settled: bool = False  # more measuring would not be worth its time
    claim: Claim | None = None
    gauge_suspect_since_s: float | None = None

    @property
    def baseline(self) -> Step:
        return self.steps[0]

    @property
    def step(self) -> Step:
        return self.steps[-1]

    @property
    def cells(self) -> list[Cell]:
        return [cell for step in self.steps if not step.is_final for cell in step.measured.cells]

    @property
    def candidate(self) -> Step | None:
        """The latest trial that was measured."""
        trials = [s for s in self.steps if s.trial and s.measured.cells and not s.is_final]
        return trials[-1] if trials else None

    @property
    def drift_deg(self) -> float:
        """See `Claim`. Nothing before the return."""
        then, now = self.baseline.error, self.step.error
        if then is None or now is None or self.step.trial is not None:
            return 0.0
        return abs(abs(now.point) - abs(then.point))

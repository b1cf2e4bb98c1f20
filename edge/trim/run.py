"""The record of one rebalancing run."""

from typing import Literal

import msgspec

from edge.monitors.imbalance.pool import Cell, Pool, seconds_of
from edge.trim.judgement import Error
from firmware_io.commands import Offsets

Purpose = Literal["baseline", "probe", "correction"]


class Step(msgspec.Struct):
    """One setting, and what was measured at it."""

    purpose: Purpose
    offsets: Offsets
    start_s: float
    earlier: list[Cell] = msgspec.field(default_factory=list)  # all evidence from before it
    measured: Pool = msgspec.field(default_factory=Pool)
    error: Error | None = None
    is_last: bool = False  # measure it only long enough to commit it

    @property
    def minutes(self) -> float:
        return seconds_of(self.measured.cells) / 60


class Run(msgspec.Struct):
    steps: list[Step]
    rotor_changes: int  # the monitor's count when it began
    gauge_suspect_since_s: float | None = msgspec.field(default=None, name="doubted_since_s")

    @property
    def baseline(self) -> Step:
        return self.steps[0]

    @property
    def step(self) -> Step:
        return self.steps[-1]

    @property
    def trial(self) -> Offsets | None:
        return None if self.step is self.baseline else self.step.offsets

    @property
    def fallback(self) -> Step:
        """The latest setting before this one that was not a probe."""
        return next(step for step in reversed(self.steps[:-1]) if step.purpose != "probe")

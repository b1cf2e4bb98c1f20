"""The two tests that need no calibration: is there a 1P, and has it changed?"""

import math
from collections.abc import Sequence
from functools import cache
from operator import sub, truediv

import msgspec
import numpy as np
from numpy.typing import NDArray

from cext.cancel import cancel_gusts
from cext.glrt import phasor
from edge.config.detection import Detection
from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.channels import CHANNELS, PITCH, POWER
from edge.monitors.imbalance.noise_shape import NoiseShape
from edge.monitors.imbalance.pool import Cell
from edge.monitors.thresholds import phasor_threshold, risk_per_test
from firmware_io.block import Complexes

TESTED = tuple(channel.name for channel in CHANNELS if channel.tested)
_REFERENCES = (POWER, PITCH)
_CANCELLER_MEMORY = 0.7  # the share of its past that it keeps with each batch
_DRIFT = 0.15  # how far a cell's 1P may move with air, shear and yaw without being a change
# Nested windows share their data; all of them together cross about as often as this many tests.
_INDEPENDENT_WINDOWS = 2.5


class PhasorTest(msgspec.Struct):
    """One phasor GLRT for each tested channel."""

    sums: Complexes
    counters: NDArray[np.int64]
    lengths: NDArray[np.int64]

    @classmethod
    def over(cls, window: int) -> "PhasorTest":
        lengths = np.unique(np.geomspace(2, window, 16).round().astype(np.int64))
        return cls(*phasor.new_state(len(TESTED), window), lengths)

    def step(
        self, rows: Sequence[int], values: Sequence[complex], noise: Sequence[float], samples: int
    ) -> list[float]:
        """The rows' statistics. One that has dropped out must not hold a verdict up."""
        return phasor.update(self.sums, self.counters, self.lengths, rows, values, noise, samples)

    def onset(self, row: int) -> tuple[int, float]:
        """How many batches ago the phasor most likely began, and how unlike the rest they are."""
        sums = phasor.window_sums(self.sums, self.counters, row)
        after = int(np.argmax(np.abs(sums) ** 2 / np.arange(1, len(sums) + 1))) + 1
        before = len(sums) - after
        if not before:
            return after, 0.0
        step = sums[after - 1] / after - (sums[-1] - sums[after - 1]) / before
        return after, float(abs(step) ** 2 / (1 / after + 1 / before))

    def keep_latest(self, batches: int) -> None:
        phasor.keep_latest(self.counters, batches)


class Reading(msgspec.Struct, frozen=True):
    """The strongest channel of a test."""

    row: int = 0
    statistic: float = 0.0
    threshold: float = math.inf

    @property
    def tripped(self) -> bool:
        return self.statistic > self.threshold


class Detector(msgspec.Struct):
    presence: PhasorTest = msgspec.field(default_factory=lambda: PhasorTest.over(1024))
    change: PhasorTest = msgspec.field(default_factory=lambda: PhasorTest.over(256))
    # The noise's recent products: references with references, and with the tested channels.
    gram: Complexes = msgspec.field(default_factory=lambda: np.zeros((2, 2), np.complex128))
    cross: Complexes = msgspec.field(
        default_factory=lambda: np.zeros((2, len(TESTED)), np.complex128)
    )
    shape: NoiseShape = msgspec.field(default_factory=lambda: NoiseShape.of(len(TESTED)))

    def test(
        self, batch: Batch, earlier: Cell | None, detection: Detection
    ) -> tuple[Reading, Reading] | None:
        """The presence and the change test, or None if the batch has nothing to test."""
        floors, samples = batch.floor.tolist(), len(batch.neighbours)
        tested, references = _layout(batch.channels)
        if not (tested := [pair for pair in tested if floors[pair[1]] > 0]):
            return None
        rows, floors = [row for row, _ in tested], [floors[column] for _, column in tested]
        cancelled = cancel_gusts(
            self.gram,
            self.cross,
            _CANCELLER_MEMORY,
            references,
            tested,
            batch.phasors,
            batch.neighbours,
            batch.floor,
            earlier.phasors if earlier else None,
            earlier.noise if earlier else None,
        )
        values, near, beside, usual, earlier_noise = zip(*cancelled, strict=True)
        noise, peak = self.shape.noise(batch.conditions, rows, near, beside, floors)
        trials = len(rows) * _INDEPENDENT_WINDOWS
        threshold = phasor_threshold(risk_per_test(detection, batch.end_s - batch.start_s, trials))
        presence = _strongest(
            rows, self.presence.step(rows, values, noise, samples), peak, threshold
        )
        if earlier is None:
            return presence, Reading(threshold=threshold)
        # Plain numbers: with so few channels, NumPy's calls cost more than its sums.
        scatter = [
            own + other / earlier.turns + abs(_DRIFT * phasor) ** 2
            for own, other, phasor in zip(noise, earlier_noise, usual, strict=True)
        ]
        change = self.change.step(rows, list(map(sub, values, usual)), scatter, samples)
        return presence, _strongest(rows, change, peak, threshold)

    def standing(self, last: Reading) -> Reading:
        """The presence test on the evidence that it has now, with no new batch."""
        rows, nothing = range(len(TESTED)), [0.0] * len(TESTED)
        statistics = self.presence.step(rows, nothing, nothing, 0)
        return _strongest(rows, statistics, list(map(self.shape.peak, rows)), last.threshold)


def _strongest(
    rows: Sequence[int], statistics: Sequence[float], peak: Sequence[float], threshold: float
) -> Reading:
    scaled = list(map(truediv, statistics, peak))
    return Reading(rows[scaled.index(best)] if (best := max(scaled)) else 0, best, threshold)


@cache
def _layout(names: tuple[str, ...]) -> tuple[list[tuple[int, int]], list[int]]:
    """Each tested channel's row and column, and the references' columns."""
    tested = [(TESTED.index(name), column) for column, name in enumerate(names) if name in TESTED]
    return tested, [names.index(name) if name in names else -1 for name in _REFERENCES]

"""The two tests that need no calibration: is there a 1P, and has it changed?"""

import math
from collections.abc import Sequence
from operator import truediv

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
        shape = (1, len(TESTED))
        phasors, powers = np.zeros(shape, np.complex128), np.zeros(shape)
        for row, value, power in zip(rows, values, noise, strict=True):
            phasors[0, row], powers[0, row] = value, power
        statistic, lengths = np.empty(shape), np.empty(shape, np.int64)
        counts = np.array([float(samples)])
        phasor.update(
            self.sums, self.counters, self.lengths, phasors, powers, counts, statistic, lengths
        )
        (found,) = statistic.tolist()
        # A channel that has dropped out must not hold a verdict up with its last evidence.
        return [value if row in rows or not rows else 0.0 for row, value in enumerate(found)]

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
        floors, names, samples = batch.floor.tolist(), batch.channels, len(batch.neighbours)
        columns = [at for at, name in enumerate(names) if name in TESTED and floors[at] > 0]
        if not columns:
            return None
        rows, floors = [TESTED.index(names[at]) for at in columns], [floors[at] for at in columns]
        cancelled = cancel_gusts(
            self.gram,
            self.cross,
            _CANCELLER_MEMORY,
            [names.index(name) if name in names else -1 for name in _REFERENCES],
            list(zip(rows, columns, strict=True)),
            batch.phasors,
            batch.neighbours,
            batch.floor,
            earlier.phasors if earlier else None,
            earlier.noise if earlier else None,
        )
        values, near, beside, usual, earlier_noise = zip(*cancelled, strict=True)
        # Plain numbers: with so few channels, NumPy's calls cost more than its sums.
        each = range(len(rows))
        nearness = [(near[i] + floors[i]) / (beside[i] + floors[i]) for i in each]
        ratios = self.shape.usual(batch.conditions, rows, nearness)
        noise = [ratios[i] * beside[i] + floors[i] for i in each]
        self.shape.note(rows, [near[i] / noise[i] for i in each])
        peak = self.shape.peak

        trials = len(rows) * _INDEPENDENT_WINDOWS
        threshold = phasor_threshold(risk_per_test(detection, batch.end_s - batch.start_s, trials))
        presence = self.presence.step(rows, values, noise, samples)
        change = [0.0] * len(TESTED)
        if earlier is not None:
            drift = [abs(_DRIFT * phasor) for phasor in usual]
            scatter = [
                noise[i] + earlier_noise[i] / earlier.turns + drift[i] * drift[i] for i in each
            ]
            change = self.change.step(rows, [values[i] - usual[i] for i in each], scatter, samples)
        return _strongest(presence, peak, threshold), _strongest(change, peak, threshold)

    def standing(self, last: Reading) -> Reading:
        """The presence test on the evidence that it has now, with no new batch."""
        return _strongest(self.presence.step([], [], [], 0), self.shape.peak, last.threshold)


def _strongest(statistics: Sequence[float], peak: Sequence[float], threshold: float) -> Reading:
    scaled = list(map(truediv, statistics, peak))
    return Reading(scaled.index(best := max(scaled)), best, threshold)

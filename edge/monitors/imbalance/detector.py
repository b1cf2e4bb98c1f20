"""The two tests that need no calibration: is there a 1P, and has it changed?"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from cext.glrt import phasor
from edge.config.detection import Detection
from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.channels import CHANNELS, PITCH, POWER
from edge.monitors.imbalance.noise_shape import NoiseShape
from edge.monitors.imbalance.pool import Cell
from edge.monitors.thresholds import phasor_threshold, risk_per_test
from firmware_io.block import Complexes, Floats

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

    def step(self, rows: Sequence[int], values: Complexes, noise: Floats, samples: int) -> Floats:
        shape = (1, len(TESTED))
        phasors, powers = np.zeros(shape, np.complex128), np.zeros(shape)
        phasors[0, rows], powers[0, rows] = values, noise
        statistic, lengths = np.empty(shape), np.empty(shape, np.int64)
        counts = np.array([float(samples)])
        phasor.update(
            self.sums, self.counters, self.lengths, phasors, powers, counts, statistic, lengths
        )
        # A channel that has dropped out must not hold a verdict up with its last evidence.
        return np.asarray(np.where(powers[0] > 0, statistic[0], 0.0) if rows else statistic[0])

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
        columns = [
            column
            for column, name in enumerate(batch.channels)
            if name in TESTED and batch.floor[column] > 0
        ]
        if not columns:
            return None
        rows = [TESTED.index(batch.channels[column]) for column in columns]
        cancel = self._canceller(batch, rows, columns)
        neighbours = np.abs(batch.neighbours @ cancel) ** 2
        near, floor = neighbours[:2].mean(axis=0), batch.floor[columns]
        beside, samples = neighbours.mean(axis=0), len(neighbours)
        ratio = self.shape.usual(batch.conditions, rows, (near + floor) / (beside + floor))
        noise = ratio * beside + floor
        self.shape.note(rows, near / noise)
        values, peak = batch.phasors @ cancel, self.shape.peak

        trials = len(rows) * _INDEPENDENT_WINDOWS
        threshold = phasor_threshold(risk_per_test(detection, batch.end_s - batch.start_s, trials))
        presence = self.presence.step(rows, values, noise, samples) / peak
        change = np.zeros(len(TESTED))
        if earlier is not None:
            usual = earlier.phasors @ cancel
            earlier_noise = np.einsum("ic,ij,jc->c", cancel, earlier.noise, cancel.conj()).real
            scatter = noise + earlier_noise / earlier.turns + np.abs(_DRIFT * usual) ** 2
            change = self.change.step(rows, values - usual, scatter, samples) / peak
        return _strongest(presence, threshold), _strongest(change, threshold)

    def standing(self, last: Reading) -> Reading:
        """The presence test on the evidence that it has now, with no new batch."""
        statistics = self.presence.step([], np.empty(0, np.complex128), np.empty(0), 0)
        return _strongest(statistics / self.shape.peak, last.threshold)

    def _canceller(self, batch: Batch, rows: list[int], columns: list[int]) -> Complexes:
        """Takes all channels to the tested ones, less the gusts that power and pitch also show.

        Its gains come from earlier batches, so this batch's noise stays a fair sample.
        """
        select = np.array([[name == wanted for wanted in _REFERENCES] for name in batch.channels])
        references = batch.neighbours @ select
        # A reference that was idle until now, as the pitch is below rated, has taught nothing yet.
        activity = self.gram.diagonal().real + (np.abs(references) ** 2).sum(axis=0)
        ridge = np.diag(0.04 * activity + batch.floor @ select + 1e-10)
        gains = np.linalg.solve(self.gram + ridge, self.cross[:, rows])
        cancel = np.eye(len(batch.channels), dtype=np.complex128)[:, columns] - select @ gains

        self.gram = _CANCELLER_MEMORY * self.gram + references.conj().T @ references
        self.cross *= _CANCELLER_MEMORY
        self.cross[:, rows] += references.conj().T @ batch.neighbours[:, columns]
        return np.asarray(cancel, dtype=np.complex128)


def _strongest(statistics: Floats, threshold: float) -> Reading:
    row = int(np.argmax(statistics))
    return Reading(row, float(statistics[row]), threshold)

"""Keeps the evidence about the rotor as it is now, and lets go of it when the rotor changes."""

import math

import msgspec

from edge.config.detection import Detection
from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.detector import Detector, Reading
from edge.monitors.imbalance.pool import PROBE_DEG, Cell, Pool, is_probed

_RECENT = 128  # batches kept whole, to start again from an onset
_MEMORY_S = 86400.0  # of production; older evidence fades
_FADE_EVERY = 32
_LONG_QUIET = 80  # batches; a 1P that shows after this many is news, not a slow detection
_CLEAR_STEP = 9.0  # the statistic that tells such a step from a weak, steady 1P
_SETTLED = 300  # batches at one setting, after which a probe's cells are filed
_SURVEYS = 3
_TRIM_MOVED_DEG = 0.03


class RotorEvidence(msgspec.Struct):
    detector: Detector = msgspec.field(default_factory=Detector)
    pool: Pool = msgspec.field(default_factory=Pool)
    recent: list[Batch] = msgspec.field(default_factory=list)
    probe_surveys: list[list[Cell]] = msgspec.field(default_factory=list, name="lessons")
    reading: Reading = Reading()
    batches: int = 0
    at_setting: int = 0  # batches since the trim or the rotor last changed
    changes: int = 0
    onset_s: float | None = None

    @property
    def current(self) -> list[Batch]:
        """The latest batches, at the present pitch setting."""
        return self.recent[len(self.recent) - min(self.at_setting, len(self.recent)) :]

    @property
    def trim(self) -> complex:
        count = min(self.at_setting, len(self.recent), 8)
        return sum([batch.trim for batch in self.recent[-count:]]) / count if count else 0j

    def add(self, batch: Batch, was_faulty: bool, detection: Detection) -> None:
        if abs(batch.trim - self.trim) > _TRIM_MOVED_DEG + 5 * batch.trim_noise:
            self.at_setting = 0
            self.detector.presence.keep_latest(0)
        self.recent.append(batch)
        del self.recent[:-_RECENT]
        self.batches += 1
        self.at_setting += 1
        # Without an absolute azimuth, phases cannot be compared over time.
        earlier = self.pool.add(batch) if batch.is_placed else None
        readings = self.detector.test(batch, earlier, detection)
        if readings is not None:
            self.reading, change = readings
            if change.tripped:
                self._start_again(self.detector.change.onset(change.row)[0])
            elif self.reading.tripped and not was_faulty:
                ago, step = self.detector.presence.onset(self.reading.row)
                if self.at_setting - ago > _LONG_QUIET and step > _CLEAR_STEP:
                    self._start_again(ago)
        if self.batches % _FADE_EVERY == 0:
            self._age()

    def drop_other_settings(self, trim: complex) -> None:
        self.pool = self.pool.at(trim)
        self.recent, self.at_setting = [], 0

    def _start_again(self, ago: int) -> None:
        ago = min(ago, len(self.recent))
        self.onset_s = self.recent[-ago].start_s
        self.recent = self.recent[-ago:]
        # Cells at the latest settings mix the rotor before the change with the one after it.
        self._file([cell for cell in self.pool.cells if _is_apart(cell, self.recent)])
        # The batch with the onset in it is part old rotor and part new.
        self.pool = _pool_of_placed(self.recent[1:] or self.recent)
        self.at_setting = min(self.at_setting, ago)
        self.changes += 1
        self.detector.change.keep_latest(0)
        self.detector.presence.keep_latest(self.at_setting)
        self.reading = self.detector.standing(self.reading)

    def _age(self) -> None:
        if self.at_setting > _SETTLED and is_probed(self.pool.cells):
            self._file(self.pool.cells)
            self.pool = _pool_of_placed(self.current)
        passed = sum(batch.end_s - batch.start_s for batch in self.recent[-_FADE_EVERY:])
        self.pool.fade(math.exp(-passed / _MEMORY_S))

    def _file(self, cells: list[Cell]) -> None:
        if is_probed(cells):
            self.probe_surveys = [*self.probe_surveys[1 - _SURVEYS :], list(cells)]


def _pool_of_placed(batches: list[Batch]) -> Pool:
    return Pool.of(batch for batch in batches if batch.is_placed)


def _is_apart(cell: Cell, batches: list[Batch]) -> bool:
    return all(abs(cell.trim - batch.trim) > PROBE_DEG / 2 for batch in batches)

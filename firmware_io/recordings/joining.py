"""Lays recordings end to end on one rising time base."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from firmware_io.block import Block
from firmware_io.recordings.notes import OnNote, Remark
from firmware_io.recordings.overlap import may_be_same, same_samples
from firmware_io.recordings.recording import Recording
from firmware_io.recordings.survey import Entry, Request
from firmware_io.recordings.table import ignore

_FILES_COMPARED = 8  # with a file that starts inside others, counted from the latest


@dataclass(slots=True)
class _Run:
    """Files that continue each other. Times count from the origin of the first."""

    origin_s: float
    shift_s: float = 0.0  # from the run's time to the output's
    end_s: float = -math.inf


@dataclass(frozen=True, slots=True)
class _Done:
    entry: Entry
    end_s: float  # on the time axis that all files share
    run: _Run


@dataclass(slots=True)
class Joiner:
    """Takes the files in time order."""

    request: Request
    on_note: OnNote
    _done: list[_Done] = field(default_factory=list)  # only those that a later file can overlap
    _run: _Run | None = None
    _last: Entry | None = None
    _output_end_s: float = -math.inf
    _step_s: float = 1.0
    _has_parallel_records: bool = False

    def blocks(
        self, entry: Entry, recording: Recording, blocks: Iterator[Block]
    ) -> Iterator[Block]:
        step_s = recording.step_s
        if self._last is None or self._last.kind != entry.kind:
            self._done, self._has_parallel_records = [], False
        self._done = [done for done in self._done if done.end_s > entry.start_s - step_s / 4]
        run, continues = self._place(entry, recording)
        self._last = entry
        lead_s = entry.origin_s - run.origin_s
        new_from_s = run.end_s - lead_s + step_s / 4
        repeated, end_s = 0, entry.first_s
        for block in blocks:
            end_s = float(block.time[-1])
            skip = int(np.searchsorted(block.time, new_from_s))
            repeated += skip
            if skip == len(block):
                continue
            block = block.cut(skip, len(block))
            if not continues:
                run.shift_s = self._next_output_s(entry, step_s) - (block.time[0] + lead_s)
                block = replace(block, restart=self._run is not None)
            elif abs(step_s / self._step_s - 1) > 0.05:  # later stages fix their rate at a restart
                block = replace(block, restart=True)
            self._run, self._step_s, continues = run, step_s, True
            time = block.time + (lead_s + run.shift_s)
            run.end_s, self._output_end_s = end_s + lead_s, float(time[-1])
            yield replace(block, time=time)
        self._done.append(_Done(entry, entry.origin_s + end_s, run))
        if repeated:
            text = f"samples that an earlier file also holds, counted once: {repeated:,}"
            self.on_note(Remark(str(entry.path), "note", text))

    def _next_output_s(self, entry: Entry, step_s: float) -> float:
        if self._run is not None:
            return self._output_end_s + step_s
        return entry.first_s if entry.kind == "number" else 0.0

    def _place(self, entry: Entry, recording: Recording) -> tuple[_Run, bool]:
        """The run that the file belongs to, and whether it goes on where the output stands."""
        if twin := self._find_twin(entry, recording):
            return twin.run, twin.run is self._run
        if self._done:
            self._has_parallel_records = True
            if entry.kind == "date":
                text = (
                    f"it covers the same time as {self._done[-1].entry.path.name} with other "
                    "samples, and is read after it as a record of its own; files must be from one "
                    "turbine, each with all its signals"
                )
                self.on_note(Remark(str(entry.path), "warning", text))
            return _Run(entry.origin_s), False
        # Among records with one time axis, nothing tells which of them a later file continues.
        is_certain = entry.kind == "date" or not self._has_parallel_records
        if self._run and self._last and self._last.kind == entry.kind and is_certain:
            return self._run, True
        return _Run(entry.origin_s), False

    def _find_twin(self, entry: Entry, recording: Recording) -> _Done | None:
        """An earlier file with the same samples where the two overlap."""
        step_s = recording.step_s
        inside = 0
        for done in reversed(self._done):
            if abs(done.entry.start_s - entry.start_s) > step_s / 4:
                inside += 1
                if inside > _FILES_COMPARED:
                    continue
            elif not may_be_same(done.entry.opening, entry.opening):
                continue
            other = self.request.open(done.entry.path)
            lead_s = entry.origin_s - done.entry.origin_s
            finest_s = min(step_s, other.step_s)
            if same_samples(other.blocks(ignore), recording.blocks(ignore), lead_s, finest_s):
                if lost := recording.mapping.sources.keys() - other.mapping.sources.keys():
                    text = (
                        f"{done.entry.path.name} holds the same samples but lacks "
                        f"{', '.join(sorted(lost))}; give only the fuller file"
                    )
                    self.on_note(Remark(str(entry.path), "warning", text))
                return done
        return None

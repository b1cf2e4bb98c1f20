"""Lays recordings end to end on one rising time base."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.recordings.calendar import Calendar
from firmware_io.recordings.notes import OnNote, Remark
from firmware_io.recordings.overlap import may_be_same, same_samples
from firmware_io.recordings.recording import Recording
from firmware_io.recordings.survey import Opener, RecordingFile
from firmware_io.recordings.table import Kind, ignore

_FILES_COMPARED = 8  # with a file that starts inside others, counted from the latest
_NEVER = -1e300  # JSON has no infinity

# A block in its file's own time, and how far that time has been put forward to keep it rising.
Piece = tuple[Block, float]


class _Run(msgspec.Struct):
    """Files that continue each other. Times count from the origin of the first."""

    origin_s: float
    shift_s: float = 0.0  # from the run's time to the output's
    end_s: float = _NEVER


class _Done(msgspec.Struct, frozen=True):
    file: RecordingFile
    end_s: float  # on the time axis that all files share
    run: int


class Bookmark(msgspec.Struct):
    """Where a reading stands. Stored and given again, it lets later files go on from there."""

    calendar: Calendar = msgspec.field(default_factory=Calendar)
    done: list[_Done] = []  # only those that a later file can overlap
    runs: dict[int, _Run] = {}
    run: int | None = None  # that of the latest output
    kind: Kind | None = None
    output_end_s: float = _NEVER
    step_s: float = 1.0
    has_parallel_records: bool = False


@dataclass(frozen=True, slots=True)
class Joiner:
    """Takes the files in time order."""

    opener: Opener
    on_note: OnNote
    mark: Bookmark

    def file_blocks(
        self, file: RecordingFile, recording: Recording, blocks: Iterable[Block]
    ) -> Iterator[Block]:
        self._forget_before(file)
        run = self._place(file, recording)
        yield from self._join(file, run, ((b, recording.put_forward_s) for b in blocks))

    def merged_blocks(self, first: RecordingFile, pieces: Iterable[Piece]) -> Iterator[Block]:
        """Several loggers as one file, on the clock of their `first`."""
        self._forget_before(first)
        is_continued = self.mark.kind == first.kind and (first.kind == "date" or not self.mark.done)
        run = self.mark.run if is_continued else None
        yield from self._join(first, self._new_run(first) if run is None else run, pieces)

    def _forget_before(self, file: RecordingFile) -> None:
        mark = self.mark
        if mark.kind != file.kind:
            mark.done, mark.has_parallel_records = [], False
        mark.done = [done for done in mark.done if done.end_s > file.start_s - file.step_s / 4]
        needed = {mark.run, *(done.run for done in mark.done)}
        mark.runs = {number: run for number, run in mark.runs.items() if number in needed}

    def _join(self, file: RecordingFile, number: int, pieces: Iterable[Piece]) -> Iterator[Block]:
        mark, step_s = self.mark, file.step_s
        run, mark.kind = mark.runs[number], file.kind
        lead_s = file.origin_s - run.origin_s
        new_from_s = run.end_s - lead_s + step_s / 4
        repeated, end_s = 0, file.first_s
        for block, put_forward_s in pieces:
            end_s = float(block.time[-1])
            skip = int(np.searchsorted(block.time, new_from_s))
            repeated += skip
            if skip == len(block):
                continue
            block = block.cut(skip, len(block))
            first_s = float(block.time[0])
            if number != mark.run:
                run.shift_s = self._next_output_s(file) - (first_s + lead_s)
                block = replace(block, restart=mark.run is not None)
            elif abs(step_s / mark.step_s - 1) > 0.05:  # later stages fix their rate at a restart
                block = replace(block, restart=True)
            time = block.time + (lead_s + run.shift_s)
            mark.run, mark.step_s, mark.output_end_s = number, step_s, float(time[-1])
            run.end_s = end_s + lead_s
            epoch_s = file.origin_s + first_s - put_forward_s if file.kind == "date" else None
            mark.calendar.mark(float(time[0]), epoch_s, file.utc_offset_s)
            yield replace(block, time=time)
        mark.done.append(_Done(file, file.origin_s + end_s, number))
        if repeated:
            text = f"samples that an earlier file also holds, counted once: {repeated:,}"
            self.on_note(Remark(str(file.path), "note", text))

    def _next_output_s(self, file: RecordingFile) -> float:
        if self.mark.run is not None:
            return self.mark.output_end_s + file.step_s
        return file.first_s if file.kind == "number" else 0.0

    def _new_run(self, file: RecordingFile) -> int:
        number = max(self.mark.runs, default=0) + 1
        self.mark.runs[number] = _Run(file.origin_s)
        return number

    def _place(self, file: RecordingFile, recording: Recording) -> int:
        """The run that the file belongs to."""
        mark = self.mark
        if twin := self._find_twin(file, recording):
            return twin.run
        if mark.done:
            mark.has_parallel_records = True
            if file.kind == "date":
                text = (
                    f"it covers the same time as {mark.done[-1].file.path.name} with other "
                    "samples, and is read after it as a record of its own; files must be from one "
                    "turbine"
                )
                self.on_note(Remark(str(file.path), "warning", text))
            return self._new_run(file)
        # Among records with one time axis, nothing tells which of them a later file continues.
        is_certain = file.kind == "date" or not mark.has_parallel_records
        if mark.run is not None and mark.kind == file.kind and is_certain:
            return mark.run
        return self._new_run(file)

    def _find_twin(self, file: RecordingFile, recording: Recording) -> _Done | None:
        """An earlier file with the same samples where the two overlap."""
        inside = 0
        for done in reversed(self.mark.done):
            if abs(done.file.start_s - file.start_s) > file.step_s / 4:
                inside += 1
                if inside > _FILES_COMPARED:
                    continue
            elif not may_be_same(done.file.opening, file.opening):
                continue
            try:
                other = self.opener.open(done.file.path, done.file.date_order)
            except InputError:  # removed since it was read
                continue
            lead_s = file.origin_s - done.file.origin_s
            finest_s = min(file.step_s, other.step_s)
            if same_samples(other.blocks(ignore), recording.blocks(ignore), lead_s, finest_s):
                if lost := set(file.signals) - set(done.file.signals):
                    text = (
                        f"{done.file.path.name} holds the same samples but lacks "
                        f"{', '.join(sorted(lost))}; give only the fuller file"
                    )
                    self.on_note(Remark(str(file.path), "warning", text))
                return done
        return None

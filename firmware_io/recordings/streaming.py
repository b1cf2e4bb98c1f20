"""Surveyed files as one stream of blocks: each logger's joined, and the loggers merged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec

from firmware_io.block import Block
from firmware_io.recordings.alignment import DelayAligner
from firmware_io.recordings.joining import Bookmark, Joiner
from firmware_io.recordings.loggers.grouping import Logger, sort_into_loggers
from firmware_io.recordings.loggers.merging import Feed, merge
from firmware_io.recordings.loggers.plan import MergePlan, plan_merge, without_azimuth
from firmware_io.recordings.notes import OnNote, OnProgress, Remark, ignore_note
from firmware_io.recordings.recording import Recording
from firmware_io.recordings.survey import Opener, RecordingFile
from firmware_io.recordings.table import Warn


def warner(name: str, on_note: OnNote) -> Warn:
    said = set()

    def warn(text: str) -> None:
        if text not in said:  # a file with several clocks is read once for each
            said.add(text)
            on_note(Remark(name, "warning", text))

    return warn


def announced_blocks(recording: Recording, on_note: OnNote) -> Iterator[Block]:
    on_note(recording.describe())
    for remark in recording.mapping.remarks:
        on_note(remark)
    return recording.blocks(warner(recording.table.name, on_note))


@dataclass(slots=True)
class _Reader:
    opener: Opener
    on_note: OnNote = ignore_note
    on_progress: OnProgress | None = None
    total_bytes: int = 0
    bytes_read: int = 0

    def joined(self, files: Sequence[RecordingFile], bookmark: Bookmark) -> Iterator[Block]:
        joiner, aligner = Joiner(self.opener, self.on_note, bookmark), DelayAligner()
        for file in files:
            recording = self.opener.open(file.path, file.date_order)
            blocks, counted = announced_blocks(recording, self.on_note), 0
            for block in joiner.file_blocks(file, recording, blocks):
                yield from aligner.push(block, recording.delays_s, recording.steps_to_align_s)
                counted += self._count(int(file.size * recording.table.share_read) - counted)
            self._count(file.size - counted)
        yield from aligner.flush()

    def _count(self, more_bytes: int) -> int:
        self.bytes_read += max(more_bytes, 0)
        if self.on_progress:
            self.on_progress(self.bytes_read, self.total_bytes)
        return max(more_bytes, 0)

    def logger_blocks(
        self, logger: Logger, reference: Logger, bookmark: Bookmark | None = None
    ) -> Iterator[Block]:
        """In the time of the reference's first file. Clocks of different kinds start together."""
        first, own = reference.files[0], logger.files[0]
        start_s = own.first_s + (own.origin_s - first.origin_s)
        lead_s = None
        for block in self.joined(logger.files, bookmark or Bookmark()):
            if lead_s is None:
                lead_s = (start_s if own.kind == first.kind else first.first_s) - block.time[0]
            yield replace(block, time=block.time + lead_s)

    def merged(
        self, reference: Logger, others: Sequence[tuple[Logger, MergePlan]], bookmark: Bookmark
    ) -> Iterator[Block]:
        own = Bookmark()
        streams = [(reference, self.logger_blocks(reference, reference, own))]
        for logger, plan in others:
            streams.append((logger, plan.on_reference_clock(self.logger_blocks(logger, reference))))
        blocks = merge([Feed(stream, logger.step_s) for logger, stream in streams])
        if any(plan.hides_azimuth for _, plan in others):
            blocks = without_azimuth(blocks)
        first = reference.files[0]
        pieces = ((b, own.calendar.put_forward_s(b.time[0] - first.first_s)) for b in blocks)
        whole = msgspec.structs.replace(first, step_s=min(each.step_s for each, _ in streams))
        return Joiner(self.opener, self.on_note, bookmark).merged_blocks(whole, pieces)


def stream_files(
    files: Sequence[RecordingFile],
    opener: Opener,
    bookmark: Bookmark,
    on_note: OnNote,
    on_progress: OnProgress | None,
) -> Iterator[Block]:
    reader = _Reader(opener, on_note, on_progress, sum(file.size for file in files))
    for file in [file for file in files if file.date_order == "unknown"][:1]:
        text = (
            f"day and month could be swapped, and it is taken to start at {file.start_time}; if "
            'that is wrong, set date_order = "mdy" under [recording] in the config'
        )
        on_note(Remark(str(file.path), "note", text))
    reference, *loggers = sort_into_loggers(files)
    others = []
    for logger in loggers:
        plan = plan_merge(
            reference,
            logger,
            lambda each: _Reader(opener).logger_blocks(each, reference),
            opener.settings.same_clock,
        )
        on_note(plan.remark)
        if plan.is_merged:
            others.append((logger, plan))
    if others:
        yield from reader.merged(reference, others, bookmark)
        merged = {reference.signals, *(logger.signals for logger, _ in others)}
        apart = {id(f) for logger in loggers if logger.signals not in merged for f in logger.files}
        files = [file for file in files if id(file) in apart]
    yield from reader.joined(files, bookmark)

"""The ways in: files or arrays as blocks, and a file's raw columns."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from firmware_io.block import Block, Floats
from firmware_io.errors import InputError
from firmware_io.recordings.alignment import DelayAligner
from firmware_io.recordings.columns import stated_unit
from firmware_io.recordings.formats import open_table
from firmware_io.recordings.formats.in_memory import ArrayTable
from firmware_io.recordings.joining import Bookmark
from firmware_io.recordings.loggers.grouping import lacking_config_columns, sort_into_loggers
from firmware_io.recordings.notes import OnNote, OnProgress, Remark, ignore_note
from firmware_io.recordings.recording import BLOCK_ROWS, Recording
from firmware_io.recordings.settings import RecordingSettings, Signals
from firmware_io.recordings.streaming import announced_blocks, stream_files, warner
from firmware_io.recordings.survey import Opener, RecordingFile, survey

PathLike = str | os.PathLike[str]
Sources = PathLike | Iterable[PathLike | RecordingFile]

_CELLS_AT_ONCE = 1 << 21


def _given(paths: Sources) -> list[PathLike | RecordingFile]:
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise InputError("no recording is given")
    return list(given)


def _survey(
    given: Sequence[PathLike | RecordingFile],
    opener: Opener,
    known: Iterable[RecordingFile],
    on_note: OnNote,
    skip_bad: bool = False,
) -> list[RecordingFile]:
    paths = [each.path if isinstance(each, RecordingFile) else Path(each) for each in given]
    files = survey(paths, opener, known, on_note, skip_bad)
    lacking = list(lacking_config_columns(sort_into_loggers(files)))
    if lacking and (not skip_bad or len(lacking) == len(files)):
        raise InputError(lacking[0][1])
    for file, complaint in lacking:
        text = f"skipped: {complaint.removeprefix(f'{file.path}: ')}"
        on_note(Remark(str(file.path), "warning", text))
    skipped = {file.raw_path for file, _ in lacking}
    return [file for file in files if file.raw_path not in skipped]


def list_recordings(
    paths: Sources,
    signals: Signals | None = None,
    settings: RecordingSettings | None = None,
    *,
    extra: Sequence[str] = (),
    known: Iterable[RecordingFile] = (),
    skip_bad: bool = False,
    on_note: OnNote | None = None,
) -> list[RecordingFile]:
    """The recordings among files, folders and wildcards, in time order.

    A file that is `known` from a listing with the same config is not opened unless it has changed.
    With `skip_bad`, a file in a folder that does not fit the config costs only a warning.
    """
    opener = Opener(signals or {}, settings or RecordingSettings(), tuple(extra))
    return _survey(_given(paths), opener, known, on_note or ignore_note, skip_bad)


def read_recordings(
    paths: Sources,
    signals: Signals | None = None,
    settings: RecordingSettings | None = None,
    *,
    extra: Sequence[str] = (),
    bookmark: Bookmark | None = None,
    on_progress: OnProgress | None = None,
    on_note: OnNote | None = None,
) -> Iterator[Block]:
    """Streams what `list_recordings` lists, or some of that. All is checked before the first block.

    `extra` names further columns, or entries of `signals`, to pass through under those names.
    The reading goes on from `bookmark`, and keeps that and its calendar up to date.
    """
    on_note, given = on_note or ignore_note, _given(paths)
    opener = Opener(signals or {}, settings or RecordingSettings(), tuple(extra))
    files = [each for each in given if isinstance(each, RecordingFile)]
    if len(files) < len(given):
        files = _survey(given, opener, files, on_note)
    yield from stream_files(files, opener, bookmark or Bookmark(), on_note, on_progress)


def read_arrays(
    columns: Any,
    signals: Signals | None = None,
    settings: RecordingSettings | None = None,
    *,
    units: Mapping[str, str] | None = None,
    extra: Sequence[str] = (),
    bookmark: Bookmark | None = None,
    on_note: OnNote | None = None,
) -> Iterator[Block]:
    """A dict of arrays or a DataFrame, mapped as a file's columns are.

    A column with one of the product's signal names is in SI, unless its name or `units` says else.
    Of `bookmark`, only the calendar is filled in.
    """
    settings = settings or RecordingSettings()
    table = ArrayTable(columns, units or {}, settings.date_order)
    recording = Recording(table, signals or {}, settings, extra)
    recording.check()
    aligner, clock, calendar = DelayAligner(), recording.clock, (bookmark or Bookmark()).calendar
    for block in announced_blocks(recording, on_note or ignore_note):
        first_s = float(block.time[0])
        epoch_s = clock.origin_s + first_s - recording.put_forward_s
        calendar.mark(first_s, epoch_s if clock.kind == "date" else None, clock.utc_offset_s)
        yield from aligner.push(block, recording.delays_s, recording.steps_to_align_s)
    yield from aligner.flush()


@dataclass(frozen=True, slots=True)
class RawColumn:
    """A column as the file has it. Dates are seconds since 1970, times of day since midnight."""

    name: str
    unit: str | None
    values: Floats


def read_columns(
    path: PathLike, settings: RecordingSettings | None = None, *, on_note: OnNote | None = None
) -> list[RawColumn]:
    """Every column of numbers or times, whole, with no mapping and no conversion."""
    table = open_table(Path(path), settings or RecordingSettings())
    columns = [i for i, channel in enumerate(table.channels) if channel.kind != "text"]
    warn = warner(table.name, on_note or ignore_note)
    rows = min(BLOCK_ROWS, _CELLS_AT_ONCE // max(len(columns), 1))
    found = {}
    for group in table.side_by_side(columns):
        cells = np.concatenate([np.empty((len(group), 0)), *table.read(group, rows, warn)], axis=1)
        for column, values in zip(group, cells, strict=True):
            channel = table.channels[column]
            if channel.kind == "date":
                found[column] = RawColumn(
                    channel.name, "s", values * channel.tick_s + table.origin_s
                )
            else:
                found[column] = RawColumn(channel.name, stated_unit(channel, None), values)
    return [found[column] for column in columns]

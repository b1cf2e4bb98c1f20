"""A first look at every file: which are recordings, and in which order they were made."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.recordings.calendar import iso_time
from firmware_io.recordings.finding_files import expand_wildcards, files_in
from firmware_io.recordings.formats import leading_file, open_table
from firmware_io.recordings.formats.text.stamps import ask_for_date_order
from firmware_io.recordings.notes import OnNote, Remark
from firmware_io.recordings.recording import Recording
from firmware_io.recordings.settings import RecordingSettings, Signals
from firmware_io.recordings.table import DAY_S, Kind, NotARecording, UnusableFile, ignore
from firmware_io.text import file_error

_OPENING_ROWS = 8


class RecordingFile(msgspec.Struct, frozen=True, kw_only=True):
    """The little that is kept of each file, since there may be thousands. It can be stored."""

    raw_path: bytes  # a name need not be UTF-8
    size: int
    modified_ns: int
    kind: Kind
    origin_s: float  # added to the file's own time, it gives a time that all files share
    first_s: float  # in the file's own time
    step_s: float
    utc_offset_s: int | None
    date_order: str | None
    signals: tuple[str, ...]
    opening: dict[str, float]  # each signal's sum over its first samples
    absent: dict[str, str]  # signals of the config that it has no column for, with the complaint

    @property
    def path(self) -> Path:
        return Path(os.fsdecode(self.raw_path))

    @property
    def start_s(self) -> float:
        return self.origin_s + self.first_s

    @property
    def start_time(self) -> str | None:
        return iso_time(self.start_s, self.utc_offset_s) if self.kind == "date" else None


@dataclass(slots=True)
class Opener:
    """How files are to be read."""

    signals: Signals
    settings: RecordingSettings
    extra: Sequence[str]
    _latest: tuple[Path, Recording] | None = None  # so that a single file is opened only once

    def open(self, path: Path, date_order: str | None = None) -> Recording:
        """`date_order` is what the files have settled between them."""
        if self._latest is not None:
            latest_path, latest = self._latest
            if latest_path == path and date_order in (None, latest.table.date_order):
                return latest
        settings = self.settings
        if date_order in ("dmy", "mdy") and not settings.date_order:
            settings = replace(settings, date_order=date_order)
        recording = Recording(open_table(path, settings), self.signals, settings, self.extra)
        self._latest = path, recording
        return recording


def _look_at(path: Path, opener: Opener, date_order: str | None = None) -> RecordingFile:
    status = path.stat()
    recording = opener.open(path, date_order)
    recording.check(is_alone=False)
    first: Block = next(recording.blocks(ignore, 256))
    with np.errstate(over="ignore", invalid="ignore"):
        sums = {name: float(np.sum(v[:_OPENING_ROWS])) for name, v in first.signals.items()}
    clock = recording.clock
    return RecordingFile(
        raw_path=os.fsencode(path),
        size=status.st_size,
        modified_ns=status.st_mtime_ns,
        kind=clock.kind,
        origin_s=clock.origin_s if clock.kind == "date" else 0.0,
        first_s=float(first.time[0]),
        step_s=recording.step_s,
        utc_offset_s=clock.utc_offset_s,
        date_order=recording.table.date_order if clock.kind == "date" else None,
        signals=tuple(sorted(recording.mapping.sources)),
        opening={n: s for n, s in sums.items() if math.isfinite(s) and len(first) >= _OPENING_ROWS},
        absent=recording.mapping.absent,
    )


class _Survey:
    def __init__(self, opener: Opener, known: Iterable[RecordingFile], on_note: OnNote) -> None:
        self._opener, self._on_note = opener, on_note
        self._known = {(file.raw_path, file.size, file.modified_ns): file for file in known}
        self._seen: set[object] = set()
        self._leaders: set[Path] = set()
        self.files: list[RecordingFile] = []

    def add_file(self, named: Path) -> None:
        path = leading_file(named)
        status = path.stat()
        identity = (status.st_dev, status.st_ino or os.path.realpath(path))
        if path != named:
            self._leaders.add(path)
        if identity not in self._seen:
            known = self._known.get((os.fsencode(path), status.st_size, status.st_mtime_ns))
            self.files.append(known or _look_at(path, self._opener))
            self._seen.add(identity)
        elif path not in self._leaders:
            self._on_note(Remark(str(path), "note", "skipped: the file is given twice"))

    def add_folder(self, folder: Path, skip_bad: bool) -> None:
        """What cannot be used is skipped, unless nothing else is there."""
        refusal: InputError | None = None
        is_fruitful = False
        for path in files_in(folder, self._on_note):
            try:
                self.add_file(path)
                is_fruitful = True
            except UnusableFile as error:
                is_other = type(error) is NotARecording
                if refusal is None or (type(refusal) is NotARecording and not is_other):
                    refusal = error
                text = f"skipped: {str(error).removeprefix(f'{path}: ')}"
                remark = error.remark or Remark(str(path), "note", text)
                self._on_note(replace(remark, level="note" if is_other else "warning", text=text))
            except (InputError, OSError) as error:
                if not skip_bad:
                    raise
                refusal = error if isinstance(error, InputError) else file_error(path, error)
                text = f"skipped: {str(refusal).removeprefix(f'{path}: ')}"
                self._on_note(Remark(str(path), "warning", text))
        if not is_fruitful:
            raise refusal or InputError(f"{folder}: no recordings in this folder")


def _with_date_order(files: list[RecordingFile], opener: Opener) -> list[RecordingFile]:
    """Files in which day and month could be swapped follow those in which they cannot."""
    in_doubt = [file for file in files if file.date_order == "unknown"]
    if not in_doubt or len({file.origin_s for file in files if file.kind == "date"}) < 2:
        return files
    proven = {file.date_order for file in files} - {None, "unknown"}
    if len(proven) != 1:
        raise InputError(ask_for_date_order(str(in_doubt[0].path), "its dates"))
    (order,) = proven
    return [_look_at(f.path, opener, order) if f.date_order == "unknown" else f for f in files]


def _over_midnight(files: list[RecordingFile]) -> list[RecordingFile]:
    """Files with only a time of day begin after the longest pause between their starts."""
    starts = sorted(file.first_s for file in files if file.kind == "time of day")
    if not starts:
        return files
    begin = starts[int(np.argmax(np.diff(starts, prepend=starts[-1] - DAY_S)))]
    return [
        replace(file, origin_s=float(DAY_S * (file.first_s < begin)))
        if file.kind == "time of day"
        else file
        for file in files
    ]


def survey(
    paths: Sequence[Path],
    opener: Opener,
    known: Iterable[RecordingFile],
    on_note: OnNote,
    skip_bad: bool = False,
) -> list[RecordingFile]:
    """The files in time order. Those that start together keep the order in which they came."""
    found = _Survey(opener, known, on_note)
    try:
        for path in expand_wildcards(paths):
            if path.is_dir():
                found.add_folder(path, skip_bad)
            else:
                found.add_file(path)
        files = _with_date_order(found.files, opener)
    except OSError as error:
        raise file_error(Path(error.filename or paths[0]), error) from error
    return sorted(_over_midnight(files), key=lambda file: (file.kind, file.start_s))

"""A first look at every file: which are recordings, and in which order they were made."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.recordings.formats import open_table
from firmware_io.recordings.formats.text.stamps import ask_for_date_order
from firmware_io.recordings.notes import OnNote, Remark
from firmware_io.recordings.recording import Recording
from firmware_io.recordings.settings import RecordingSettings, Signals
from firmware_io.recordings.table import DAY_S, Kind, NotARecording, UnusableFile, ignore
from firmware_io.text import file_error

_NEVER_RECORDINGS = re.compile(
    r"\.(toml|json|ya?ml|ini|xml|md|rst|html|pdf|docx|png|jpe?g|svg|py|m|tdms_index|sum|ech|fst"
    r"|db|sqlite|lock|tmp|part)",
    re.IGNORECASE,
)
_OPENING_ROWS = 8


@dataclass(frozen=True, slots=True)
class Request:
    """How files are to be read."""

    signals: Signals
    settings: RecordingSettings
    extra: Sequence[str]

    def open(self, path: Path) -> Recording:
        return Recording(open_table(path, self.settings), self.signals, self.settings, self.extra)


@dataclass(frozen=True, slots=True)
class Entry:
    """The little that is kept of each file, since there may be thousands."""

    path: Path
    size: int
    kind: Kind
    origin_s: float  # added to the file's own time, it gives a time that all files share
    first_s: float  # in the file's own time
    date_order: str | None
    opening: dict[str, float]  # each signal's sum over its first samples

    @property
    def start_s(self) -> float:
        return self.origin_s + self.first_s


def _natural(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _files(paths: Sequence[Path], on_note: OnNote) -> Iterator[tuple[Path, Path | None]]:
    """Each file, with the folder that it was found in."""
    for path in paths:
        if not path.is_dir():
            yield path, None
            continue
        for child in sorted(path.iterdir(), key=_natural):
            if child.name.startswith((".", "~$")):
                continue
            if child.is_dir():
                on_note(Remark(str(child), "note", "skipped: a folder is read only if it is named"))
            elif _NEVER_RECORDINGS.fullmatch(child.suffix):
                on_note(Remark(str(child), "note", "skipped: not a recording"))
            else:
                yield child, path


def _look_at(path: Path, size: int, request: Request) -> Entry:
    recording = request.open(path)
    recording.check()
    first: Block = next(recording.blocks(ignore, 256))
    with np.errstate(over="ignore", invalid="ignore"):
        opening = {name: float(np.sum(v[:_OPENING_ROWS])) for name, v in first.signals.items()}
    clock = recording.clock
    origin_s = clock.origin_s if clock.kind == "date" else 0.0
    order = recording.table.date_order if clock.kind == "date" else None
    opening = opening if len(first) >= _OPENING_ROWS else {}
    return Entry(path, size, clock.kind, origin_s, float(first.time[0]), order, opening)


def _entries(paths: Sequence[Path], request: Request, on_note: OnNote) -> list[Entry]:
    entries = []
    seen = set()
    refusals: dict[Path | None, list[UnusableFile]] = {}
    fruitful = set()
    for path, folder in _files(paths, on_note):
        try:
            status = path.stat()
            identity = (status.st_dev, status.st_ino or os.path.realpath(path))
            if identity in seen:
                on_note(Remark(str(path), "note", "skipped: the file is given twice"))
            else:
                entries.append(_look_at(path, status.st_size, request))
                seen.add(identity)
            fruitful.add(folder)
        except UnusableFile as error:
            if folder is None:
                raise
            refusals.setdefault(folder, []).append(error)
            text = f"skipped: {str(error).removeprefix(f'{path}: ')}"
            on_note(Remark(str(path), "note" if type(error) is NotARecording else "warning", text))
    for folder in (path for path in paths if path.is_dir() and path not in fruitful):
        has_folders = any(child.is_dir() for child in folder.iterdir())
        errors = sorted(refusals.get(folder, []), key=lambda e: type(e) is NotARecording)
        if errors and not has_folders:
            raise errors[0]
        advice = f"; to read the folders in it, give {folder / '*'}/" if has_folders else ""
        raise InputError(f"{folder}: no recordings in this folder{advice}")
    return entries


def _over_midnight(entries: list[Entry]) -> list[Entry]:
    """Files with only a time of day begin after the longest pause between their starts."""
    starts = sorted(entry.first_s for entry in entries if entry.kind == "time of day")
    if not starts:
        return entries
    begin = starts[int(np.argmax(np.diff(starts, prepend=starts[-1] - DAY_S)))]
    return [
        replace(entry, origin_s=DAY_S)
        if entry.kind == "time of day" and entry.first_s < begin
        else entry
        for entry in entries
    ]


def survey(paths: Sequence[Path], request: Request, on_note: OnNote) -> tuple[list[Entry], Request]:
    """The files in time order, and the request with what the files have settled between them.

    Files that start at the same time keep the order in which they were given.
    """
    try:
        entries = _entries(paths, request, on_note)
    except OSError as error:
        raise file_error(Path(error.filename or paths[0]), error) from error
    in_doubt = [entry for entry in entries if entry.date_order == "unknown"]
    if in_doubt and len({entry.origin_s for entry in entries if entry.kind == "date"}) > 1:
        proven = {entry.date_order for entry in entries} - {None, "unknown"}
        if len(proven) != 1:
            raise InputError(ask_for_date_order(str(in_doubt[0].path), "its dates"))
        settings = msgspec.structs.replace(request.settings, date_order=proven.pop())
        request = replace(request, settings=settings)
        entries = [_look_at(entry.path, entry.size, request) for entry in entries]
    return sorted(_over_midnight(entries), key=lambda entry: (entry.kind, entry.start_s)), request

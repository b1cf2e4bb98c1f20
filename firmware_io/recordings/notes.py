"""What the readers tell the user about each file."""

from collections.abc import Callable
from typing import Literal

import msgspec

Topic = Literal["acceleration", "clocks", "third blade"]


class MappedSignal(msgspec.Struct, frozen=True):
    """Where one signal came from."""

    signal: str
    column: str
    unit: str  # of the column; empty if it has none
    origin: Literal["config", "name"]


class FileMapping(msgspec.Struct, frozen=True, tag="mapping"):
    """How one file is read. It comes once for each file, before that file's samples."""

    path: str
    format: str
    time: str  # the column that the time comes from, or the stated rate
    rate_hz: float | None
    signals: tuple[MappedSignal, ...]
    unused: tuple[str, ...]


class Remark(msgspec.Struct, frozen=True, tag="remark"):
    """A `warning` means that data is lost or in doubt; a `note` only informs."""

    path: str
    level: Literal["note", "warning"]
    text: str
    about: Topic | None = None  # what the findings will lack because of it
    advice: str | None = None  # for those findings, in place of their own

    def __str__(self) -> str:
        return f"{self.path}: {self.text}"


Note = FileMapping | Remark
OnNote = Callable[[Note], None]
OnProgress = Callable[[int, int], None]  # bytes done, bytes in all


def ignore_note(_: Note) -> None:
    """An `OnNote` for a reading that nobody watches."""

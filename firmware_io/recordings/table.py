"""What every file format is reduced to: named columns that can be read in pieces."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.names import Meaning, recognise
from firmware_io.recordings.notes import Remark

MAX_COLUMNS = 10_000
DAY_S = 86_400

# A date counts seconds from the table's `origin_s`, a time of day from midnight, and a time of
# hour ("47:12.3", as spreadsheets save it) from the full hour.
Kind = Literal["number", "date", "time of day", "time of hour", "text"]
Warn = Callable[[str], None]


class UnusableFile(InputError):
    """A fault of this file alone. In a folder, it is skipped with a warning."""

    remark: Remark | None = None  # what to say then, if there is more than the message


class NotARecording(UnusableFile):
    """Something else, such as notes. In a folder, it is skipped with a note."""


@dataclass(frozen=True, slots=True)
class FileChannel:
    name: str  # as the file spells it
    unit: str | None = None  # if the file gives it apart from the name
    kind: Kind = "number"
    clock: int | None = None  # the column with this channel's time, if the format says so
    tick_s: float = 1.0  # what a date counts in
    meaning: Meaning | None = None  # if the format knows better than the name

    @property
    def recognised(self) -> Meaning | None:
        return self.meaning or recognise(self.name)


def ignore(_: str) -> None:
    """A `Warn` for a first look, whose warnings the full reading repeats."""


class Table(ABC):
    """No file stays open between readings, and several readings may run side by side."""

    has_rows = True  # or else each time column has its own number of samples

    def __init__(self, name: str, format: str) -> None:
        self.name = name
        self.format = format
        self.channels: tuple[FileChannel, ...] = ()
        self.share_read = 0.0
        self.origin_s = 0.0  # since 1970
        self.utc_offset_s: int | None = None  # the zone of its dates, if it gives one
        self.rate_hz: float | None = None  # if the file states it
        self.date_order: str | None = None  # "unknown" if day and month could be swapped
        self.encoding = "utf-8"  # that its names were read in
        self.holds_si = False  # the product's signal names mean SI units here
        self.restart_column: int | None = None
        self.slow_rates_hz: dict[str, float] = {}
        self.labels: dict[str, float] = {}  # what the cells of text are read as
        self._label_codes: dict[str, float] = {}  # however they are spelled

    def set_channels(self, channels: Sequence[FileChannel]) -> None:
        if len(channels) > MAX_COLUMNS:
            raise too_many_columns(self.name, len(channels))
        self.channels = tuple(channels)

    def label_code(self, label: str) -> float:
        """A number that stands for a word. No whole number does, so the two can share a column."""
        if label not in self.labels:
            if len(self.labels) >= MAX_COLUMNS:
                raise UnusableFile(f"{self.name}: over {MAX_COLUMNS:,} tags, which is the limit")
            plain = " ".join(unicodedata.normalize("NFKC", label).split()).rstrip(".")
            key = plain.casefold() if len(plain) > 4 else plain  # mW is not MW
            self.labels[label] = self._label_codes.setdefault(key, len(self._label_codes) + 0.5)
        return self.labels[label]

    @abstractmethod
    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        """New arrays of shape (columns, 1 to `rows`), with NaN for what is missing."""

    def lend(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[list[Floats]]:
        """As `read`, column by column, for a caller that does not write to them."""
        return map(list, self.read(columns, rows, warn))

    def side_by_side(self, columns: Sequence[int]) -> list[Sequence[int]]:
        """The columns in groups that can be read together."""
        return [columns] if columns else []

    def head(self, columns: Sequence[int], rows: int) -> Floats:
        """The first rows."""
        parts = [np.empty((len(columns), 0))]
        for part in self.read(columns, rows, ignore):
            parts.append(part)
            if sum(piece.shape[1] for piece in parts) >= rows:
                break
        return np.concatenate(parts, axis=1)[:, :rows]


def too_many_columns(name: str, count: int) -> UnusableFile:
    return UnusableFile(f"{name}: {count:,} columns; the limit is {MAX_COLUMNS:,}")


def cut_short(held: int, claimed: int) -> str:
    return f"the file is cut short: it holds {held:,} of {claimed:,} samples, and those are used"

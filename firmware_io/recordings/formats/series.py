"""For formats that hold a tree of arrays: finds each array's name, unit and time."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Floats
from firmware_io.recordings.formats.arrays import (
    RATE_NAMES,
    UNIT_NAMES,
    as_floats,
    channel_of,
    first_date,
)
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.text.stamps import Stamps
from firmware_io.recordings.formats.words import WordColumns
from firmware_io.recordings.names import Meaning, is_time_name
from firmware_io.recordings.table import (
    MAX_COLUMNS,
    FileChannel,
    NotARecording,
    UnusableFile,
    Warn,
    cut_short,
    too_many_columns,
)
from firmware_io.units import find_unit

# From an open file and a number of rows to pieces of that length, the last one shorter.
Pieces = Callable[[Any, int], Iterator[NDArray[Any]]]
Tree = Mapping[str, Any]  # of trees, `StoredArray`s, numbers, texts and lists of texts

_STEP_NAMES = ("dt", "time_step", "sample_interval", "sample_period", "wf_increment")
_START_NAMES = ("start_time", "starting_time", "time_start", "t0")
_COLUMN_NAMES = ("columns", "names", "channel_names", "channels", "labels", "colheaders")
_ANONYMOUS = ("data", "values", "value")
_ROWS_SAMPLED = 64


@dataclass(frozen=True, slots=True)
class StoredArray:
    """A vector, or a matrix whose longer side is the time."""

    length: int
    width: int
    dtype: np.dtype[Any]
    column: Callable[[int, Any, int], Iterator[NDArray[Any]]]  # `Pieces`, given the column first
    notes: Mapping[str, Any] = field(default_factory=dict)  # keys in lower case


@dataclass(frozen=True, slots=True)
class Series:
    path: tuple[str, ...]  # its groups, then its name
    dtype: np.dtype[Any]
    length: int | None  # None for a constant
    pieces: Pieces
    unit: str | None = None
    timing: tuple[float | str, float] | None = None  # its start and step, if they are stated
    meaning: Meaning | None = None
    is_time: bool = False  # whatever its name


def _first(notes: Tree, keys: Sequence[str], kind: Any) -> Any:
    return next((notes[key] for key in keys if isinstance(notes.get(key), kind)), None)


def _timing(notes: Tree) -> tuple[float | str, float] | None:
    rate_hz = _first(notes, (*RATE_NAMES, "samplerate", "rate"), float)
    step_s = 1 / rate_hz if rate_hz else _first(notes, _STEP_NAMES, float)
    start = _first(notes, _START_NAMES, float | str) or 0.0
    return (start, step_s) if step_s and 0 < step_s < 1e9 else None


def _constant(value: float, _: Any, rows: int) -> Iterator[Floats]:
    while True:
        yield np.full(rows, value)


def _array_series(path: tuple[str, ...], array: StoredArray, notes: Tree) -> Iterator[Series]:
    def listed(keys: Sequence[str]) -> list[str] | None:
        lists = (notes.get(key) for key in keys)
        return next((x for x in lists if isinstance(x, list) and len(x) == array.width), None)

    names, units = listed(_COLUMN_NAMES), listed(UNIT_NAMES)
    for index in range(array.width):
        name = path[-1] if array.width == 1 else f"{path[-1]} {index + 1}"
        yield Series(
            (*path[:-1], names[index] if names else name),
            array.dtype,
            array.length,
            partial(array.column, index),
            units[index] if units else _first(notes, UNIT_NAMES, str),
            _timing(notes),
            is_time=path[-1] == "tout",  # Simulink's
        )


def series_in(
    tree: Tree, path: tuple[str, ...] = (), above: Tree | None = None
) -> Iterator[Series]:
    """A stated rate or start holds for all below it. A group may wrap one signal with its name."""
    own = {key.lower(): node for key, node in tree.items() if isinstance(node, float | str | list)}
    notes = _about_time(above or {}) | own
    for name, node in tree.items():
        if isinstance(node, StoredArray):
            if name.lower() in _ANONYMOUS and path and node.width == 1:
                name = _first(own, ("name", "label"), str) or path[-1]
            shared = notes if name not in tree or node.width > 1 else _about_time(notes)
            yield from _array_series((*path, name), node, {**shared, **node.notes})
        elif isinstance(node, Mapping):
            yield from series_in(node, (*path, name), notes)
        elif isinstance(node, float) and not is_time_name(name):
            yield Series((*path, name), np.dtype(float), None, partial(_constant, node))


def _about_time(notes: Tree) -> dict[str, Any]:
    return {key: value for key, value in notes.items() if key not in (*UNIT_NAMES, *_COLUMN_NAMES)}


def _is_time(series: Series) -> bool:
    return series.is_time or series.dtype.kind == "M" or is_time_name(series.path[-1])


def _kinship(first: Series, second: Series) -> tuple[int, int]:
    """Greatest for two in one group."""
    pairs = zip(first.path[:-1], second.path[:-1], strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs))), -len(second.path)


class SeriesTable(FileTable):
    """A subclass opens the file, and passes what it holds to `set_series`."""

    has_rows = False

    @abstractmethod
    def opened(self) -> AbstractContextManager[Any]:
        """What the series' `pieces` take. Errors inside it are blamed on the file."""

    def set_series(self, handle: Any, found: Iterator[Series], date_order: str | None) -> None:
        self._series: list[Series] = []
        for series in found:
            self._series.append(series)
            if len(self._series) > MAX_COLUMNS:
                raise too_many_columns(self.name, len(self._series))
        if not any(series.length for series in self._series):
            raise NotARecording(f"{self.name}: it holds no array of samples")
        self._words = WordColumns(self, date_order)
        clocks = self._find_clocks()
        names = Counter(series.path[-1] for series in self._series)
        channels = []
        for column, series in enumerate(self._series):
            name = series.path[-1] if names[series.path[-1]] == 1 else "/".join(series.path)
            channel = self._describe(handle, column, name)
            channels.append(replace(channel, clock=clocks.get(column), meaning=series.meaning))
        self.set_channels(channels)

    def _find_clocks(self) -> dict[int, int]:
        """Nothing for a plain table, whose time is chosen as a CSV file's is."""
        series = self._series
        times = [i for i, each in enumerate(series) if each.length and _is_time(each)]
        is_plain = len({(each.path[:-1], each.length) for each in series if each.length}) == 1
        if is_plain and times and not any(series[i].is_time for i in times):
            return {}
        clocks: dict[int, int] = {}
        made: dict[object, int] = {}
        for column, each in enumerate(series[:]):
            fitting = [i for i in times if series[i].length == each.length]
            if fitting:
                clocks[column] = max(fitting, key=lambda i: _kinship(each, series[i]))
            elif each.timing and each.length:
                if (each.timing, each.length) not in made:
                    made[each.timing, each.length] = len(series)
                    series.append(self._even_time(each, *each.timing, each.length))
                clocks[column] = made[each.timing, each.length]
        if clocks:
            longest = max(clocks.values(), key=lambda i: series[i].length or 0)
            clocks |= {i: longest for i, each in enumerate(series) if each.length is None}
        return clocks

    def _even_time(self, of: Series, start: float | str, step_s: float, length: int) -> Series:
        def pieces(_: Any, rows: int) -> Iterator[Floats]:
            for done in range(0, length, rows):
                yield first_s + step_s * np.arange(done, min(done + rows, length))

        first_s = 0.0 if isinstance(start, str) else start
        time = Series((f"time of {of.path[-1]}",), np.dtype(float), length, pieces, "s")
        return self.dated(time, f"seconds since {start}") if isinstance(start, str) else time

    def dated(self, series: Series, unit: str | None) -> Series:
        """A series that counts, as in NetCDF, `seconds since 2024-01-31 12:00:00`."""
        found = re.fullmatch(r"(\w+) since (.+)", unit or "")
        si_unit, tick_s = (find_unit(found[1]) if found else None) or (None, 0.0)
        if not found or si_unit != "s":
            return series
        stamps = Stamps(self.name, [found[2]], None)
        seconds = stamps.seconds(found[2], "date")
        if seconds is None:
            return series
        self.utc_offset_s = stamps.utc_offset_s
        start = np.datetime64(round(stamps.origin_s), "s") + np.timedelta64(
            round(seconds * 1e6), "us"
        )

        def pieces(handle: Any, rows: int) -> Iterator[NDArray[Any]]:
            for counts in series.pieces(handle, rows):
                with np.errstate(invalid="ignore", over="ignore"):
                    yield start + np.round(as_floats(counts, 0) * (tick_s * 1e6)).astype("m8[us]")

        return replace(series, dtype=np.dtype("M8[us]"), pieces=pieces, unit=None)

    def _describe(self, handle: Any, column: int, name: str) -> FileChannel:
        series = self._series[column]
        if series.dtype.kind in "OSU":
            cells = next(series.pieces(handle, _ROWS_SAMPLED), np.empty(0))
            return self._words.describe(column, name, cells)
        if series.dtype.kind == "M" and not self.origin_s:
            self.origin_s = first_date(next(series.pieces(handle, _ROWS_SAMPLED)))
        return channel_of(name, series.dtype, series.unit)

    def side_by_side(self, columns: Sequence[int]) -> list[Sequence[int]]:
        return [[column] for column in columns]  # their lengths may differ

    def _common_length(self, columns: Sequence[int]) -> int:
        lengths = {self.channels[c].name: n for c in columns if (n := self._series[c].length)}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name!r} has {count:,}" for name, count in lengths.items())
            raise UnusableFile(f"{self.name}: the arrays need equal lengths, but {listed}")
        return next(iter(lengths.values()), max(each.length or 0 for each in self._series))

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        total = self._common_length(columns)
        with self.opened() as handle:
            sources = [self._series[column].pieces(handle, rows) for column in columns]
            for done in range(0, total, rows):
                held = wanted = min(rows, total - done)
                part = np.empty((len(columns), wanted))
                for values, column, source in zip(part, columns, sources, strict=True):
                    cells = next(source, np.empty(0))[:wanted]
                    held = min(held, len(cells))
                    if cells.dtype.kind in "OSU":
                        values[: len(cells)] = self._words.values(column, cells)
                    else:
                        values[: len(cells)] = as_floats(cells, self.origin_s)
                self.share_read = (done + held) / total
                if held:
                    yield part[:, :held]
                if held < wanted:
                    warn(cut_short(done + held, total))
                    return

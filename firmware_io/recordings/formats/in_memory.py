"""Columns that are already in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.formats.arrays import RATE_NAMES, as_floats, channel_of, first_date
from firmware_io.recordings.formats.words import WordColumns
from firmware_io.recordings.table import FileChannel, Table, Warn

_WORDS = "OSTU"  # kinds of array
_CELLS_SAMPLED = 256


def _as_array(values: Any) -> NDArray[Any]:
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        return np.asarray(values, "datetime64[ns]")  # pandas converts to UTC
    if type(values) is not np.ndarray and hasattr(values, "filled"):  # it is masked
        kind = values.dtype.kind
        nothing = None if kind in _WORDS else np.array("NaT", dtype) if kind in "Mm" else np.nan
        values = np.where(values.mask, nothing, values.data)
    array = np.asarray(values)
    if array.dtype.kind == "O" and hasattr(values, "isna"):  # pandas' own marks are no numbers
        array = np.where(values.isna(), np.array(None), array)
    if array.dtype.kind == "O" or (array.dtype.kind in _WORDS and not array.ndim):
        with suppress(TypeError, ValueError):
            return array.astype(np.float64)
    return array


def _utc_offset_s(columns: Iterable[Any]) -> int | None:
    """Of the first pandas column that has a zone."""
    for values in columns:
        if getattr(getattr(values, "dtype", None), "tz", None) is not None:
            for moment in values.dropna()[:1]:
                return round(float(moment.utcoffset().total_seconds()))
    return None


def _index_columns(index: Any) -> list[tuple[str, Any]]:
    """The levels of a DataFrame's index that have a name or hold times."""
    levels = map(index.get_level_values, range(index.nlevels))
    return [(each.name or "time", each) for each in levels if each.name or each.dtype.kind in "Mm"]


class ArrayTable(Table):
    """From a dict or a DataFrame. A single number stands for a constant column."""

    def __init__(
        self, columns: Any, units: Mapping[str, str], date_order: str | None = None
    ) -> None:
        super().__init__("arrays", "arrays")
        if not hasattr(columns, "items") or not (items := list(columns.items())):
            raise InputError("arrays: give a dict of columns or a DataFrame")
        if hasattr(columns, "index"):
            items = _index_columns(columns.index) + items
        try:
            arrays = [(str(key), _as_array(values)) for key, values in items]
        except ValueError as error:
            raise InputError(f"arrays: a column is not an array of numbers ({error})") from error
        for key in units.keys() - {key for key, _ in arrays}:
            raise InputError(f"arrays: a unit is given for {key!r}, but there is no such column")
        self._rows = max((len(array) for _, array in arrays if array.ndim), default=0)
        for key, array in arrays:
            if array.shape not in ((), (self._rows,)):
                raise InputError(
                    f"arrays: {key!r} has the shape {array.shape}; "
                    f"every column needs {self._rows:,} values"
                )
        self._arrays = [np.broadcast_to(array, self._rows) for _, array in arrays]
        self.utc_offset_s = _utc_offset_s(values for _, values in items)
        self.holds_si = True
        for key, array in reversed(arrays):
            if array.dtype.kind == "M" and array.ndim:
                self.origin_s = first_date(array)
            if key in RATE_NAMES and not array.ndim and array.dtype.kind in "iuf":
                self.rate_hz = float(array)
        self._words = WordColumns(self, date_order)
        names = [key for key, _ in arrays]
        self.set_channels(
            [self._describe(i, name, units.get(name)) for i, name in enumerate(names)]
        )

    def _describe(self, column: int, name: str, unit: str | None) -> FileChannel:
        array = self._arrays[column]
        if array.dtype.kind not in _WORDS:
            return channel_of(name, array.dtype, unit)
        found = self._words.describe(column, name, array[:_CELLS_SAMPLED].tolist())
        return FileChannel(name, unit) if found.kind == "number" else found

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        return map(np.array, self.lend(columns, rows, warn))

    def lend(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[list[Floats]]:
        for start in range(0, self._rows, rows):
            self.share_read = min(start + rows, self._rows) / self._rows
            yield [self._values(column, slice(start, start + rows)) for column in columns]

    def _values(self, column: int, rows: slice) -> Floats:
        cells = self._arrays[column][rows]
        if cells.dtype.kind in _WORDS:
            return self._words.values(column, cells.tolist())
        return as_floats(cells, self.origin_s)

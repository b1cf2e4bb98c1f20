"""Columns that are already in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.table import FileChannel, Table, Warn

RATE_NAMES = ("sample_rate", "sample_rate_hz", "sampling_rate", "rate_hz", "fs")
UNIT_NAMES = ("unit", "units", "unit_string")
_SECOND = np.timedelta64(1, "s")


def first_date(values: NDArray[Any]) -> float:
    """The first valid date, in whole seconds since 1970."""
    valid = values[~np.isnat(values)]
    return float(valid[0].astype("datetime64[s]").astype(np.int64)) if len(valid) else 0.0


def as_floats(values: NDArray[Any], origin_s: float) -> Floats:
    """Numbers as they are, durations in seconds, and dates in seconds from the origin."""
    if values.dtype == np.float64:
        return values
    if values.dtype.kind == "M":
        values = values - np.datetime64(int(origin_s), "s")
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(values / _SECOND if values.dtype.kind == "m" else values, np.float64)


def channel_of(name: str, dtype: np.dtype[Any], unit: str | None = None) -> FileChannel:
    if dtype.kind == "M":
        return FileChannel(name, kind="date")
    if dtype.kind == "m":
        return FileChannel(name, "s")
    return FileChannel(name, unit, "number" if dtype.kind in "biuf" else "text")


def _as_array(values: Any) -> NDArray[Any]:
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        return np.asarray(values, "datetime64[ns]")  # pandas converts to UTC
    if type(values) is not np.ndarray and isinstance(values, np.ma.MaskedArray):  # a slow import
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = np.asarray(values)
    if array.dtype.kind in "OU":
        for dtype in (np.float64, "datetime64[ns]"):
            try:
                return array.astype(dtype)
            except (TypeError, ValueError):
                continue
    return array


def _utc_offset_s(columns: Iterable[Any]) -> int | None:
    """Of the first pandas column that has a zone."""
    for values in columns:
        if getattr(getattr(values, "dtype", None), "tz", None) is not None:
            for moment in values.dropna()[:1]:
                return round(float(moment.utcoffset().total_seconds()))
    return None


class ArrayTable(Table):
    """From a dict or a DataFrame. A single number stands for a constant column."""

    def __init__(self, columns: Any, units: Mapping[str, str], name: str = "arrays") -> None:
        if not hasattr(columns, "items"):
            raise InputError(f"{name}: give a dict of columns or a DataFrame")
        items = list(columns.items())
        index = getattr(columns, "index", None)
        if index is not None and (index.name or index.dtype.kind in "Mm"):
            items.insert(0, (index.name or "time", index))
        try:
            arrays = [(str(key), _as_array(values)) for key, values in items]
        except ValueError as error:
            raise InputError(f"{name}: a column is not an array of numbers ({error})") from error
        for key in units.keys() - {key for key, _ in arrays}:
            raise InputError(f"{name}: a unit is given for {key!r}, but there is no such column")
        self._arrays = [array for _, array in arrays]
        self._rows = max((len(array) for array in self._arrays if array.ndim), default=0)
        for key, array in arrays:
            if array.shape not in ((), (self._rows,)):
                raise InputError(
                    f"{name}: {key!r} has the shape {array.shape}; "
                    f"every column needs {self._rows:,} values"
                )
        super().__init__(name, "arrays")
        self.set_channels([channel_of(key, array.dtype, units.get(key)) for key, array in arrays])
        self.utc_offset_s = _utc_offset_s(values for _, values in items)
        self.holds_si = True
        for key, array in reversed(arrays):
            if array.dtype.kind == "M" and array.ndim:
                self.origin_s = first_date(array)
            if key in RATE_NAMES and not array.ndim and array.dtype.kind in "iuf":
                self.rate_hz = float(array)

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        return map(np.array, self.lend(columns, rows, warn))

    def lend(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[list[Floats]]:
        arrays = [np.broadcast_to(self._arrays[column], self._rows) for column in columns]
        for start in range(0, self._rows, rows):
            self.share_read = min(start + rows, self._rows) / self._rows
            yield [as_floats(array[start : start + rows], self.origin_s) for array in arrays]

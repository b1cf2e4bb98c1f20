"""NumPy's arrays as columns, for every format that stores such."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Floats
from firmware_io.recordings.table import FileChannel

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

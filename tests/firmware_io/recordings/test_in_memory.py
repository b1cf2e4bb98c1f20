import numpy as np
import pytest

from firmware_io.recordings import RecordingSettings, read_arrays
from firmware_io.recordings.row_digest import finite_digests

TIME = np.arange(70_000) / 10


def frozen(values):
    values.setflags(write=False)
    return values


@pytest.mark.parametrize(
    "layout",
    [np.array, lambda x: np.repeat(x, 2)[::2], lambda x: x.astype(">f8"), np.float32],
    ids=["plain", "strided", "big-endian", "single"],
)
@pytest.mark.parametrize(("unit", "factor"), [("W", 1), ("kW", 1e3)])
def test_the_callers_arrays_are_read_and_never_written(layout, unit, factor):
    power = np.arange(len(TIME)) % 7.0
    power[[5, 40_000, 50_000, 69_999]] = np.inf, -np.inf, -9999, np.nan
    columns = {"time [s]": frozen(TIME.copy()), f"power [{unit}]": frozen(layout(power))}
    blocks = list(read_arrays(columns, None, RecordingSettings(missing_values=(-9999,))))
    read = [block.signals["power"] for block in blocks]
    expected = np.where(np.isfinite(power) & (power >= 0), factor * power, np.nan)
    np.testing.assert_array_equal(np.concatenate(read), expected)
    assert all(each.dtype == np.float64 and each.flags.c_contiguous for each in read)


def test_a_row_with_an_infinity_has_the_digest_of_one_with_no_value():
    columns = [np.ones(3), np.array([np.inf, np.nan, 2.0])]
    first, second, third = finite_digests(columns)
    assert first == second != third
    np.testing.assert_array_equal(columns[1], [np.nan, np.nan, 2])
    with pytest.raises(ValueError, match="match"):
        finite_digests([np.ones(3), np.ones(2)])

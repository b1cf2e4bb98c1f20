import numpy as np
import pytest

from firmware_io.errors import InputError
from firmware_io.recordings import Bookmark, read_arrays
from firmware_io.recordings.row_digest import finite_digests
from firmware_io.recordings.settings import RecordingSettings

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


def whole(columns, **settings):
    bookmark = Bookmark()
    blocks = list(read_arrays(columns, None, RecordingSettings(**settings), bookmark=bookmark))
    signals = {n: np.concatenate([block.signals[n] for block in blocks]) for n in blocks[0].signals}
    return bookmark.calendar.time_after(0), sum(map(len, blocks)), signals


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


def test_a_marker_is_known_in_single_precision():
    power = np.array([1, -999.9, 2], np.float32)
    *_, signals = whole({"time": TIME[:3], "power": power}, missing_values=(-999.9, 1e300))
    np.testing.assert_array_equal(signals["power"], [1, np.nan, 2])


def test_masked_dates_and_words_are_read():
    stamps = np.datetime64("2025-04-01T12:00") + np.arange(4) * np.timedelta64(100, "ms")
    hidden = [False, False, True, False]
    columns = {"time": np.ma.array(stamps, mask=hidden), "power": np.ma.array([1, 2, 3, 4])}
    columns |= {"wind_speed": np.ma.array(list("5678"), mask=hidden[::-1])}
    start, _, signals = whole(columns)
    assert (start, signals["power"].tolist()) == ("2025-04-01T12:00:00", [1, 2, 4])
    np.testing.assert_array_equal(signals["wind_speed"], [5, np.nan, 8])


def test_one_odd_cell_costs_only_itself(pd):
    frame = pd.DataFrame({"time": TIME[:3], "iced": pd.array([None, True, False], "boolean")})
    frame = frame.assign(power=[1, "Bad", 3], wind_speed=np.array([4, 5, pd.NA], object))
    expected = {"iced": [np.nan, 1, 0], "power": [1, np.nan, 3], "wind_speed": [4, 5, np.nan]}
    np.testing.assert_equal(whole(frame)[2], expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["pandas", "text", "objects", "a level of the index"])
def test_times_keep_their_zone_in_every_form(pd, form):
    start = pd.Timestamp("2025-04-01T12:00:00+02:00")
    stamps = start + pd.to_timedelta(100 * np.arange(50), "ms")
    time = {"text": stamps.astype(str), "objects": stamps.astype(object)}.get(form, stamps)
    frame = pd.DataFrame({"turbine": "A", "power": 1.0, "time": pd.Series(time, dtype=time.dtype)})
    if form == "a level of the index":
        frame = frame.set_index(["turbine", "time"])
    assert whole(frame)[:2] == (start.isoformat(), 50)


def test_no_columns_are_refused():
    with pytest.raises(InputError, match="give a dict of columns"):
        whole({})

import gzip
import io
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal

from firmware_io.errors import InputError
from firmware_io.recordings import read_arrays, read_columns

TIME = 60 + np.arange(100) / 10
POWER = np.arange(100) / 4


def outb(variant, claimed_rows=100):
    width = 8 if variant == 4 else 10
    timing = (10, -600) if variant == 1 else (60, 0.1)
    words = b"".join(w.ljust(width) for w in b"Time GenPwr Other (s) (kW) (-)".split())
    cells = np.column_stack([POWER, POWER])
    return b"".join(
        [
            struct.pack("<hh", 4, width) if variant == 4 else struct.pack("<h", variant),
            struct.pack("<iidd", 2, claimed_rows, *timing),
            struct.pack("<4f", 4, 4, -7, -7) * (variant != 3),
            struct.pack("<i4s", 4, b"text") + words,
            np.arange(100, dtype="<i4").tobytes() * (variant == 1),
            (cells if variant == 3 else (cells * 4 - 7).astype("<i2")).tobytes(),
        ]
    )


def npz(saver=np.savez, **arrays):
    file = io.BytesIO()
    saver(file, **arrays)
    return file.getvalue()


def tdms(*channels):
    file = io.BytesIO()
    with TdmsWriter(file) as writer:
        for half in (0, 1):
            writer.write_segment(
                [ChannelObject(g, n, np.array_split(v, 2)[half], p) for g, n, v, p in channels]
            )
    return file.getvalue()


def waveform(step_s, unit, late_ms=0):
    start = np.datetime64("2024-01-31T12:00:00") + np.timedelta64(late_ms, "ms")
    return {"wf_increment": step_s, "wf_start_time": start, "unit_string": unit}


FILES = {
    **{f"outb {variant}": outb(variant) for variant in (1, 2, 3, 4)},
    "outb gzip": gzip.compress(outb(1)),
    "npz": npz(time=TIME, power=POWER * 1e3, format=1),
    "npz packed": npz(np.savez_compressed, sample_rate=10, GenPwr=POWER.astype(">f4")[:, None]),
    "npz dates": npz(at=(TIME * 1e3).round().astype("datetime64[ms]"), GenPwr=POWER),
    "tdms": tdms(("Grid", "Active Power", POWER, waveform(0.1, "kW"))),
    "tdms time column": tdms(("Log", "Time", TIME, {}), ("Log", "GenPwr", POWER, {})),
    "csv": "".join(
        f"{t},{p}\n" for t, p in [("time", "GenPwr"), *zip(TIME, POWER, strict=True)]
    ).encode(),
    "csv dates": b'"at","GenPwr"\r\n'
    + "".join(f'"2024-01-31 12:00:{p / 2.5:04.1f}",{p}\r\n' for p in POWER).encode(),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_the_format_is_told_by_the_contents(read, save, content):
    result = read(save(content, "no extension"))
    assert_allclose(result.time - result.time[0], TIME - 60, atol=1e-9)
    assert_allclose(result["power"], POWER * 1e3)
    assert result.remarks == ""


@pytest.mark.parametrize("content", [FILES["outb 1"], FILES["outb 4"], FILES["tdms"]], ids=range(3))
def test_a_file_cut_short_gives_what_it_holds(read, save, content):
    result = read(save(content[:-39]))
    assert 80 < len(result.time) < 100
    assert_allclose(result["power"], POWER[: len(result.time)] * 1e3)
    assert "cut short" in result.remarks


@pytest.mark.parametrize(
    "content",
    [outb(2, 2**31 - 1), FILES["npz"].replace(b"(100,), }       ", b"(9999999999,), }")],
    ids=["outb", "npz"],
)
def test_a_header_that_claims_too_much_allocates_nothing(read, save, content):
    read(save(FILES["npz"]))  # so that imports are not counted
    tracemalloc.start()
    try:
        outcome = read(save(content)).remarks
    except InputError as error:
        outcome = str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert "cut short" in outcome
    assert peak < 8e6


def test_tdms_channels_of_other_rates_and_starts_are_aligned(read, save):
    slow = ("Slow", "WindSpeed", 1 + np.arange(8.0), waveform(1.0, "m/s", late_ms=1000))
    result = read(save(tdms(slow, ("Fast", "GenPwr", POWER, waveform(0.1, "kW")))))
    expected = np.where((result.time >= 1) & (result.time <= 8), result.time, np.nan)
    assert_allclose(result["wind_speed"], expected)
    assert result.blocks[0].slow_rates_hz == {"wind_speed": 1}


def test_npz_vibration_with_a_constant_speed(read, save):
    path = save(npz(DE=np.ones(40_000, "f4"), sample_rate=12_000, rpm=1800.0))
    result = read(path, extra=["DE [g]", "shaft_speed"])
    assert_allclose(result.time, np.arange(40_000) / 12_000)
    assert_allclose(result["DE [g]"], 9.80665)
    assert_allclose(result["shaft_speed"], 60 * np.pi)


def test_npz_keeps_restarts_and_slow_rates(read, save):
    marks = {"restart": TIME == 65, "slow_rate_hz.power": 1.0}
    result = read(save(npz(time=TIME, power=POWER, **marks)))
    assert result.restarts == [65]
    assert result.blocks[0].slow_rates_hz == {"power": 1}


def test_npz_never_unpickles(read, save, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    path = save(npz(time=TIME, power=POWER, wind_speed=np.array([Marker()] * 100)))
    assert read(path).names == {"power"}
    assert [column.name for column in read_columns(path)] == ["time", "power"]
    assert not (tmp_path / "unpickled").exists()


def test_npz_arrays_of_unequal_length_are_refused(read, save):
    with pytest.raises(InputError, match="'time' has 100, 'power' has 99"):
        read(save(npz(time=TIME, power=POWER[1:])))


def test_arrays_are_mapped_like_files_and_left_untouched():
    power = POWER.copy()
    columns = {
        "time": list(TIME),
        "power": power,
        "rotor_speed": 1.2,
        "RootMyc1": np.ones(100, int),
    }
    (block,) = read_arrays(columns, units={"power": "kW"})
    assert_allclose(block.signals["power"], POWER * 1e3)
    assert_allclose(block.signals["rotor_speed"], np.full(100, 1.2))
    assert_allclose(block.signals["blade1_flap_moment"], 1e3)
    assert_array_equal(power, POWER)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": TIME, "power": POWER[1:]}, "every column needs 100 values"),
        ({"time": TIME, "rotor_speed": 12.1}, "'rotor_speed' is not read, because it has no unit"),
        ({"power": POWER}, "no time column"),
        (POWER, "a dict of columns"),
    ],
)
def test_bad_arrays_get_one_line(columns, message):
    with pytest.raises(InputError, match=message):
        list(read_arrays(columns))


def test_a_data_frame_is_timed_by_its_index():
    pandas = pytest.importorskip("pandas")
    index = pandas.date_range("2024-01-31", periods=100, freq="100ms", tz="Europe/Berlin")
    (block,) = read_arrays(pandas.DataFrame({"GenPwr": POWER, "site": "north"}, index))
    assert_allclose(block.time, TIME - 60, atol=1e-9)
    assert_allclose(block.signals["power"], POWER * 1e3)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=4)), max_size=3),
    st.floats(0, 2),
)
def test_a_damaged_file_gives_valid_blocks_or_one_line(read, tmp_path_factory, name, edits, kept):
    content = FILES[name]
    for place, removed, added in edits:
        at = int(place**3 * len(content))  # mostly in the header
        content = content[:at] + added + content[at + removed :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content[: int(kept * len(content))])
    try:
        assert len(read(path).time) <= 101
    except InputError as error:
        assert str(error).startswith(str(path))
        assert "\n" not in str(error)


def test_the_configs_rate_can_replace_a_files_own(read, save):
    path = save(tdms(("Grid", "GenPwr", POWER, waveform(1.0, "kW"))))
    assert 'set time = ""' in read(path, rate_hz=10).remarks
    assert_allclose(read(path, {"time": ""}, rate_hz=10).time, TIME - 60, atol=1e-9)


def test_time_rises_even_after_absurd_values(read, save):
    time = np.concatenate([TIME, 1e-30 * TIME])
    assert_allclose(read(save(npz(time=time, power=np.arange(200)))).time[:100], TIME)

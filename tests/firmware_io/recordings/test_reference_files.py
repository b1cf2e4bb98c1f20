"""Other programs' files, against values that are read here by other means."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from firmware_io.errors import InputError
from firmware_io.recordings import read_columns
from firmware_io.recordings.settings import Column


def cells(path):
    return np.array([column.values for column in read_columns(path)]).T


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("CSVComma_UTF16.csv", {"delimiter": ",", "encoding": "utf-16"}),
        ("CSVTwoLinesHeaders.txt", {"delimiter": ",", "skiprows": 5}),
        ("FASTOut.out", {"skiprows": 8}),
    ],
)
def test_text_agrees_with_numpy(shared, name, options):
    path = shared / "field/formats" / name
    assert_array_equal(cells(path), np.loadtxt(path, **options))


def test_dates_with_missing_rows(shared):
    found = cells(shared / "field/formats/CSVDateNaN.csv")
    assert np.isnan(found[:3]).all()
    assert found[3].tolist() == [np.datetime64("2017-04-26T16:07:29").astype(int), 1.809]
    assert found[-1].tolist() == [np.datetime64("2017-04-26T16:34:29").astype(int), 3.674]


@pytest.mark.parametrize(
    ("name", "count", "rows", "scales_at", "step_s"),
    [("FASTOutBin.outb", 10, 201, 26, 0.005), ("FASTOutBin_ID4.outb", 235, 11, 28, 0.1)],
)
def test_binary_agrees_with_the_files_last_bytes(shared, name, count, rows, scales_at, step_s):
    path = shared / "field/formats" / name
    data = path.read_bytes()
    scale, offset = np.reshape(struct.unpack_from(f"<{2 * count}f", data, scales_at), (2, -1))
    packed = np.frombuffer(data[-2 * count * rows :], "<i2").reshape(rows, count)
    assert_allclose(
        cells(path), np.column_stack([np.arange(rows) * step_s, (packed - offset) / scale])
    )


@pytest.mark.parametrize("name", ["twincat_scope.csv", "twincat_scope_decimal_comma.csv"])
def test_twincat_ramps_are_their_own_times(read, shared, name):
    signals = {
        "wind_speed": Column(column="func_OS", unit="m/s"),
        "power": Column(column="var_REAL64", unit="W"),
        "generator_torque": Column(column="func_freesample", unit="N*m"),
    }
    result = read(shared / "field/formats" / name, signals)
    milliseconds = np.arange(4996) * 0.2
    assert_allclose(result.time * 1e3, milliseconds, atol=1e-6)
    assert_allclose(result["wind_speed"], milliseconds, atol=1e-4)
    assert_allclose(result["power"], milliseconds, atol=1e-6)
    assert_allclose(result["generator_torque"][10:4980], milliseconds[10:4980], atol=1e-6)
    assert result.blocks[0].slow_rates_hz == pytest.approx({"power": 1000, "generator_torque": 200})
    assert result.remarks == ""


@pytest.mark.parametrize(
    ("name", "lack"),
    [
        ("CSVComma_UTF16.csv", "no time column"),
        ("CSVDateNaN.csv", "60 s apart, like SCADA averages"),
        ("twincat_scope.csv", "no signal is known"),
    ],
)
def test_a_file_with_no_rotor_in_it_says_what_it_lacks(read, shared, name, lack):
    with pytest.raises(InputError, match=lack):
        read(shared / "field/formats" / name)


def test_an_openfast_case_is_one_hour(read, shared):
    result = read(shared / "openfast/healthy_a")
    assert_allclose(np.diff(result.time), np.full(6 * 6001 - 1, 0.1))
    assert len(result.restarts) == 5
    assert result["rotor_speed"][-6001:].mean() == pytest.approx(12.1 * np.pi / 30, rel=1e-3)
    assert result["power"][-6001:].mean() == pytest.approx(5e6, rel=1e-3)
    assert result.remarks == ""


def test_swift_needs_no_config(read, shared):
    result = read(shared / "field/swift")
    assert len(result.restarts) == 3
    assert result["blade1_flap_moment"][6001] == 6888.924
    assert result["rotor_speed"][0] == pytest.approx(43.414 * np.pi / 30)
    assert "'blade_root_flap_moment_[N_m]' is empty" in result.remarks

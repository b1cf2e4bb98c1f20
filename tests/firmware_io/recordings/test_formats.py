"""What holds for every format, and what each has of its own."""

import gzip
import sys
import tracemalloc
from datetime import datetime, time, timedelta

import h5py
import msgspec
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from firmware_io.errors import InputError
from firmware_io.recordings import list_recordings, read_columns, read_recordings
from firmware_io.recordings.settings import Column
from sim_harness.campaigns._file_writers import WRITERS, wav_signals

TIME = np.arange(200) / 10
SIGNALS = {
    "time": TIME,
    "azimuth": 1.2 * TIME % (2 * np.pi),
    "rotor_speed": 1.2 + 0.001 * np.sin(TIME),
    "power": 4e6 + 1e3 * TIME,
    "fore_aft_acceleration": np.cos(2 * TIME) / 7,
}
POWER = SIGNALS["power"]
IN_PAIRS = ("hawc2.sel", "bladed.$04")


def mapping(name, signals=SIGNALS):
    return msgspec.convert(wav_signals(signals) if ".wav" in name else {}, dict[str, Column])


@pytest.fixture(params=WRITERS)
def written(request, tmp_path):
    path = tmp_path / request.param
    WRITERS[path.name](path, SIGNALS)
    return path


def test_every_format_gives_the_same_samples(read, written):
    sources = [written, written.parent]
    if written.name not in IN_PAIRS:
        packed = written.parent / ".packed"
        packed.write_bytes(gzip.compress(written.read_bytes()))
        sources.append(packed)
    for source in sources:
        result = read(source, mapping(written.name))
        assert_allclose(result.time, TIME, atol=1e-6)
        assert result.names == SIGNALS.keys() - {"time"}
        for name in result.names:
            assert_allclose(result[name], SIGNALS[name], rtol=1e-12, atol=1e-15)
        assert result.remarks == ""


def test_damage_gives_valid_blocks_or_one_line(read, written, capfd):
    rng = np.random.default_rng(0)
    for path in sorted(written.parent.iterdir()):
        whole = path.read_bytes()
        for trial in range(12):
            at = int(rng.random() ** 2 * len(whole))
            rest = [b"", bytes(64) + whole[at + 64 :], rng.bytes(4) + whole[at + 4 :]][trial % 3]
            path.write_bytes(whole[:at] + rest)
            try:
                assert len(read(written, mapping(written.name)).time) <= 201
            except InputError as error:
                assert str(error).startswith(str(written.parent))
                assert "\n" not in str(error)
        path.write_bytes(whole)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("log.parquet", "pyarrow.parquet", "parquet"),
        ("log.h5", "h5py", "hdf5"),
        ("log.mf4", "asammdf", "mdf"),
        ("log.xlsx", "openpyxl", "xlsx"),
        ("log.wav", "soundfile", "wav"),
        ("log.tdms", "nptdms", "tdms"),
    ],
)
def test_a_missing_extra_is_named_even_in_a_folder(
    read, tmp_path, monkeypatch, name, module, extra
):
    WRITERS[name](tmp_path / name, SIGNALS)
    WRITERS["log.csv"](tmp_path / "other.csv", SIGNALS)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"{name}: .* pip install 'rotorwatch\[{extra}\]'$"):
        read(tmp_path)


@pytest.mark.parametrize("name", ["log.h5", "log.mat", "log.mf4", "log.wav", "bladed.$04"])
def test_memory_does_not_grow_with_the_file(tmp_path, name):
    peaks = []
    for rows in (200_000, 600_000):
        signals = {key: np.resize(values, rows) for key, values in SIGNALS.items()}
        WRITERS[name](tmp_path / name, signals | {"time": np.arange(rows) / 10})
        tracemalloc.start()
        count = sum(map(len, read_recordings(tmp_path / name, mapping(name))))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert count == rows
    assert peaks[1] < peaks[0] + 2e6  # one more column would be 3.2 MB


def test_parquet_nulls_zones_units_and_stamps_in_text(read, tmp_path):
    path, start = tmp_path / "a", np.datetime64("2024-07-01T10:00:00", "ms")
    dates = start + np.arange(200) * 100
    power = pa.array(np.arange(200, dtype="i4"), mask=np.arange(200) == 70)
    unit = pa.field("P", power.type, metadata={"unit": "kW"})
    for at, start_time in [
        (pa.array(dates, pa.timestamp("ms", "Europe/Berlin")), "2024-07-01T12:00:00+02:00"),
        (pa.array([f"{d:%d.%m.%Y %X.%f}" for d in dates.tolist()]), "2024-07-01T10:00:00"),
        (pa.array([float(f"{d:%Y%m%d%H%M%S.%f}") for d in dates.tolist()]), "2024-07-01T10:00:00"),
    ]:
        schema = pa.schema([("time", at.type), unit, ("nested", pa.list_(pa.int8()))])
        pq.write_table(pa.table([at, power, [[1]] * 200], schema=schema), path, row_group_size=64)
        result = read(path, {"power": "P"})
        assert_allclose(result.time, TIME, atol=1e-9)
        assert_array_equal(result["power"], np.where(TIME == 7, np.nan, np.arange(200) * 1e3))
        assert list_recordings(path, {"power": "P"})[0].start_time == start_time


def _hdf5_groups(file):
    file["fast/time"], file["fast/GenPwr"] = TIME, POWER / 1e3
    file["slow/time"], file["slow/WindSpeed"] = TIME[::10], TIME[::10]


def _hdf5_table(file):
    file["log"] = np.rec.fromarrays([TIME, POWER / 1e3], names="Time,GenPwr")


def _hdf5_matrix(file):
    file["log"] = np.array([POWER, POWER])
    file["log"].attrs.update(columns=["other", "Active power"], units=["V", "W"])
    file.attrs.update(sample_rate=10, start_time="2024-01-31T12:00:00Z")


def _netcdf(file):
    file["time"], file["Active power"] = np.arange(200) * 100, np.arange(200, dtype="i2")
    file["time"].attrs["units"] = "milliseconds since 2024-01-31 12:00:00"
    file["Active power"].attrs.update(units="kW", scale_factor=0.1, add_offset=4000.0)


def _gtsdf(file):
    file.attrs["type"] = "General time series data format"
    file["attribute_names"], file["attribute_units"] = [b"Ae rot. power"], [b"kW"]
    file["attribute_descriptions"] = [b"Aero rotor power"]
    for number in (0, 1):
        block = file.create_group(f"block{number:04}")
        block["data"] = np.arange(100, dtype="u2")[:, None]
        block["gains"], block["offsets"] = [0.1], [4000.0 + 10 * number]
        block.attrs.update(time_step=0.1, time_start=10.0 * number)


def _matlab_73(file):
    file["t"], file["log/data"] = TIME[None], POWER[None]
    for key, text in {"name": "Active power", "unit": "W"}.items():
        file[f"log/{key}"] = np.array([[ord(letter)] for letter in text], "u2")
        file[f"log/{key}"].attrs["MATLAB_class"] = np.bytes_("char")


@pytest.mark.parametrize(
    "fill", [_hdf5_groups, _hdf5_table, _hdf5_matrix, _netcdf, _gtsdf, _matlab_73]
)
def test_hdf5_layouts(read, tmp_path, fill):
    with h5py.File(tmp_path / "other", "w") as other:
        other["RotSpeed"] = TIME
    with h5py.File(tmp_path / "a", "w", userblock_size=512) as file:
        fill(file)
        file["loop"], file["RotSpeed"] = file, h5py.ExternalLink("other", "RotSpeed")
    result = read(tmp_path / "a")
    assert_allclose(result.time, TIME, atol=1e-9)
    assert_allclose(result["power"], POWER)
    assert "rotor_speed" not in result.names
    if fill is _hdf5_groups:
        assert_allclose(result["wind_speed"][:191], TIME[:191])


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"Time": TIME[:, None], "GenPwr": POWER / 1e3, "note": "windy", "T": 15.0},
        {"GenPwr": POWER / 1e3, "Fs": np.uint8(10)},
        {"tout": TIME, "GenPwr": POWER / 1e3},
        {
            "data": np.column_stack([TIME, POWER / 1e3]),
            "names": np.array(["time", "GenPwr"], object),
        },
        {"data": np.array([TIME, POWER]), "names": ["time", "Active power"], "units": ["s", "W"]},
        {"out": {"time": TIME, "signals": {"values": POWER / 1e3, "label": "GenPwr"}}},
    ],
)
def test_matlab_layouts(read, tmp_path, variables, is_packed):
    savemat(tmp_path / "a.mat", variables, do_compression=is_packed)
    result = read(tmp_path / "a.mat")
    assert_allclose(result.time, TIME)
    assert_allclose(result["power"], POWER)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_groups_conversions_and_invalid_samples(read, tmp_path, version):
    from asammdf import MDF, Signal

    counts, is_4 = np.arange(200, dtype="u2"), version > "4"
    invalid = {"invalidation_bits": counts == 70} if is_4 else {}
    with MDF(version=version) as mdf:
        linear = {"a": 0.1, "b": 4000}
        mdf.append([Signal(counts, TIME, "kW", "Active power", conversion=linear, **invalid)])
        mdf.append([Signal(TIME[::10], TIME[::10], "m/s", "Wind speed")])
        path = mdf.save(tmp_path / "a")
    result = read(path)
    assert_allclose(result["power"], np.where((counts == 70) & is_4, np.nan, POWER))
    assert_allclose(result["wind_speed"][:191], TIME[:191])


def test_a_workbook_is_read_as_people_lay_it_out(read, tmp_path):
    book = openpyxl.Workbook()
    for name, level in [("May", 0), ("June", 1)]:
        sheet = book.create_sheet(name)
        for row in [
            ["Turbine 7"],
            [],
            [None, "Date", "Time", "Active power", "Note"],
            [None, None, None, "kW"],
        ]:
            sheet.append(row)
        for n in range(200):
            clock = (datetime(2024, 1, 1) + timedelta(seconds=n / 10)).time()
            cells = [
                None,
                datetime(2024, 5, 13),
                clock or time(0),
                "#N/A" if n == 70 else n + level,
            ]
            sheet.append(cells + ['a "gust"\nhere'] * (n == 9))
    book.save(tmp_path / "a.xlsx")
    result = read(tmp_path / "a.xlsx")
    assert_allclose(result.time, TIME, atol=1e-9)
    assert_array_equal(result["power"], np.where(TIME == 7, np.nan, np.arange(200) * 1e3))
    assert "'May' is read, and not 'June'" in result.remarks
    assert read(tmp_path / "a.xlsx", sheet="June")["power"][0] == 1e3
    with pytest.raises(InputError, match="no sheet 'July'; it has"):
        read(tmp_path / "a.xlsx", sheet="July")


def test_a_long_sheet_goes_on_after_the_rows_that_are_kept(read, tmp_path, monkeypatch):
    monkeypatch.setattr("firmware_io.recordings.formats.xlsx._ROWS_KEPT", 50)
    WRITERS["log.xlsx"](tmp_path / "a", SIGNALS)
    assert_allclose(read(tmp_path / "a")["power"], POWER)


def test_wav_integers_need_a_scale_and_a_cut_is_told(read, tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.column_stack([TIME / 40, -TIME / 40]), 1000, "PCM_24")
    with pytest.raises(InputError, match=r"scale = \.\.\.} with the m/s\^2 per full scale"):
        read(path, {"side_side_acceleration": "channel 2"})
    path.write_bytes(path.read_bytes()[:-60])
    result = read(path, {"side_side_acceleration": Column(column="channel 2", scale=40)})
    assert_allclose(result["side_side_acceleration"], -TIME[:190], atol=1e-5)
    assert_allclose(result.time, np.arange(190) / 1000)
    assert "cut short" in result.remarks


def test_hawc2_binary_comes_in_the_products_axes(read, save):
    top = "Mbdy:tower E-nr:   7 Z-rel:1.00 coo: global  tower top"
    channels = [
        ("Time", "s", "Time", TIME + 100.1),
        ("Azi  1", "deg", "Azimuth of blade  1", 7 * TIME - 170),
        ("State acc y  coo: global", "m/s^2", f"State acc y  {top}", np.sin(TIME)),
        ("Mx coo: blade2", "kNm", "MomentMx Mbdy:blade2 nodenr:   1 coo: blade2  root", -TIME),
    ]
    scales = [np.abs(values).max() / 32000 for *_, values in channels]
    head = [
        "  Version ID : HAWC2MB",
        "   Scans    Channels    Time [sec]      Format",
        "  200  4  20.000  BINARY",
    ]
    rows = [f"{n:6}{'':6}{a:31}{b:11}{c}" for n, (a, b, c, _) in enumerate(channels, 1)]
    save([*head, *rows, "Scale factors:", *scales], "run.sel")
    counts = [np.round(c[3] / scale) for c, scale in zip(channels, scales, strict=True)]
    result = read(save(np.array(counts, "<i2").tobytes(), "run.dat"))
    assert_allclose(result.time, TIME + 100.1)
    assert_allclose(result["azimuth"], np.radians(7 * TIME + 10), atol=1e-4)
    assert_allclose(result["fore_aft_acceleration"], np.sin(TIME), atol=1e-4)
    assert_allclose(result["blade2_flap_moment"], 1e3 * TIME, atol=1)


def test_bladed_text_with_stations(read, save):
    head = ["FILE\tr.$41", "ACCESS\tS", "FORMAT\tR*4", "NDIMENS\t3", "DIMENS\t2\t2\t200"]
    head += ["VARIAB\t'Blade 1 Mx (Root axes)'", "'Blade 1 My (Root axes)'", "VARUNIT\tFL FL"]
    head += ["AXISLAB\t'Distance'", "AXIVAL\t0.000 20.2", "AXISLAB\t'Time'", "MIN \t0", "STEP\t0.1"]
    save([*head, "NVARS\t0"], "r.%41")
    save([f" 1.0e+000 {n}\n 2.0 -1" for n in range(190)], "r.$41")
    result = read(save("project", "r.$PJ"))
    assert_array_equal(result["blade1_flap_moment"], np.arange(190))
    assert "holds 190 of 200" in result.remarks


@pytest.mark.parametrize("counts_on", [True, False])
@pytest.mark.parametrize("has_x", [True, False])
def test_lvm_segments_join_and_keep_their_pauses(read, save, has_x, counts_on):
    lines = ["LabVIEW Measurement\t", "Decimal_Separator\t,", "***End_of_Header***\t"]
    for start in (0, 5, 30):
        x0 = start * counts_on
        lines += ["\t", "Channels\t1\t", "Date\t2024/05/01\t", f"Time\t10:00:{start:02},5\t"]
        lines += ["Y_Unit_Label\tkW\t", f"X0\t{x0},0\t", "Delta_X\t0,1\t", "***End_of_Header***\t"]
        lines += ["X_Value\tActive power (grid)\tComment"]
        lines += [f"{f'{x0 + n / 10:.1f}' * has_x}\t{n}.5".replace(".", ",") for n in range(50)]
    path = save(lines, "a.lvm")
    result = read(path, {"power": "Active power"})
    assert_allclose(result.time, np.r_[0:100, 300:350] / 10, atol=1e-9)
    assert_allclose(result["power"], np.tile(np.arange(50) + 0.5, 3) * 1e3)
    assert (
        list_recordings(path, {"power": "Active power"})[0].start_time == "2024-05-01T10:00:00.500"
    )


def test_tags_keep_their_own_times_and_bad_samples_are_missing(read, save):
    rows = ["Time,Tag,Value,Quality"]
    for n in range(5000):
        rows += [f"{n / 10},GenPwr,{n},{'Bad' if n == 70 else 'Good'}"]
        rows += [f"{n / 10},RotSpeed,{n},Good"] * (n != 4500) + [f"{n / 10},WindSpeed,8,Good"] * (
            n % 10 == 0
        )
    result = read(save(rows))
    assert_array_equal(np.flatnonzero(np.isnan(result["power"])), [70])
    assert_allclose(result["rotor_speed"], np.arange(5000) * np.pi / 30)
    assert result.blocks[0].slow_rates_hz == {"wind_speed": 1}


def test_tag_rows_in_parquet(read, tmp_path):
    columns = {"time": np.repeat(TIME, 2), "signal": ["GenPwr", "other"] * 200}
    pq.write_table(pa.table(columns | {"value": np.repeat(POWER / 1e3, 2)}), tmp_path / "a")
    assert_allclose(read(tmp_path / "a")["power"], POWER)


@pytest.mark.parametrize("tail", [bytes(4096), b"TDSm" + bytes(range(200)), b"\xff" * 999])
def test_tdms_keeps_what_comes_before_a_damaged_tail(read, tmp_path, tail):
    WRITERS["log.tdms"](path := tmp_path / "a", SIGNALS)
    path.write_bytes(path.read_bytes() + tail)
    result = read(path)
    assert_array_equal(result["power"], POWER)
    assert "warning" in result.remarks


@pytest.mark.parametrize("form", ["{}.{:03}", "{}{:03}", '"{},{:03}"'])
def test_compact_stamps_keep_their_milliseconds_over_new_year(save, form):
    dates = [
        datetime(2024, 12, 31, 23, 59, 59) + timedelta(milliseconds=n) for n in range(0, 3000, 7)
    ]
    rows = [form.format(f"{d:%Y%m%d%H%M%S}", d.microsecond // 1000) + ",1" for d in dates]
    stamps, _ = read_columns(save(["Timestamp,GenPwr", *rows]))
    assert_allclose(stamps.values - 1_735_689_599, np.arange(0, 3, 0.007), atol=1e-6)


@pytest.mark.parametrize(
    ("case", "rows", "first"),
    [
        ("labview-lvm/rec.lvm", 6000, {"power": 5003228, "fore_aft_acceleration": -0.1587048}),
        ("rosco-dbg2/rec.dbg2", None, {"rotor_speed": 1.25932, "generator_torque": 43551.4}),
        ("wincc-long/rec.csv", 500, {"power": 5003228}),
        ("tdms-zero-tail/rec.tdms", 6000, {}),
        ("compact-number-time/rec.csv", 6000, {"power": 5003230}),
        ("split-files", 6000, {"power": 5003230, "side_side_acceleration": -0.144508}),
    ],
)
def test_other_programs_files(read, shared, case, rows, first):
    result = read(shared / "cases/files" / case)
    assert_allclose(result.time, np.arange(rows or len(result.time)) / 10, atol=1e-6)
    assert {name: result[name][0] for name in first} == pytest.approx(first)


def test_a_tag_may_be_spelled_in_several_ways_and_carry_its_unit(read, save):
    names = ["Active power [kW]", "ACTIVE POWER [KW]", "Active\xa0power [kW]."]
    rows = [f"{n / 10};{names[n % 3]};{n}" for n in range(90)]
    assert_array_equal(read(save(["Time;Tag;Value", *rows]))["power"], np.arange(90) * 1e3)

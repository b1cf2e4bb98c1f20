import gzip
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from firmware_io.errors import InputError
from firmware_io.recordings import read_columns
from firmware_io.recordings.formats.text import lines as text_lines
from firmware_io.recordings.settings import Column

TIME = np.arange(60) / 10
PITCH = np.round(3 * np.sin(TIME), 2)
POWER = np.round(1500 + 900 * np.cos(TIME), 1)
HEADER = "time [s],pitch 1 [°],active power [kW]\n"
BODY = "".join(f"{t:.1f},{a:.2f},{p:.1f}\n" for t, a, p in zip(TIME, PITCH, POWER, strict=True))
TEXT = HEADER + BODY
GERMAN = TEXT.replace(",", ";").replace(".", ",")


def each_line(change, text=TEXT):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


SAVED = {
    "plain": TEXT,
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16 tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "doubled returns": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "gzip": gzip.compress(TEXT.encode()),
    "semicolons": TEXT.replace(",", ";"),
    "bars": TEXT.replace(",", " | "),
    "blanks": TEXT.replace(",", "   "),
    "decimal comma": GERMAN,
    "decimal comma and blanks": GERMAN.replace(";", "  "),
    "quoted decimal comma": each_line(lambda s: '"' + s.replace(";", '","') + '"', GERMAN),
    "thousands points": re.sub(r"(\d)(\d{3},)", r"\1.\2", GERMAN),
    "thousands spaces": re.sub(r"(\d)(\d{3},)", "\\1\xa0\\2", GERMAN),
    "thousands commas": re.sub(r"(\d)(\d{3}\.\d)", r'"\1,\2"', TEXT),
    "minus sign": TEXT.replace("-", "−"),
    "fortran": re.sub(r"(\.\d+)", r"\1D+00", TEXT),
    "separator line": "sep=;\n" + GERMAN,
    "titles": "Site report\n\nTurbine,7\nExported,2024-01-31 12:00\n1,2,3\n" + TEXT,
    "commented header": "# made by hand\n# " + TEXT + "# the end\n",
    "units row": "time,pitch 1,active power\ns,deg,kW\n" + BODY,
    "units above": "[s],[deg],[kW]\ntime,pitch 1,active power\n" + BODY,
    "units in names": "time_s,pitch_1_deg,ActivePower / kW\n" + BODY,
    "units in cells": "time,pitch 1 [deg],active power\n" + each_line(lambda s: s + " kW", BODY),
    "group row": "TimeAxis,Rotor,Grid\n" + TEXT,
    "empty rows": TEXT.replace("\n1.0", "\n\n  \n,,\n1.0") + ",,\n,,\n",
    "empty edges": each_line(lambda s: f",{s},"),
    "remarks": HEADER.replace("\n", ",remark\n") + BODY.replace("\n2.1", ',"a,\nb"\n2.1'),
    "wrapped names": 'time,"pitch 1\n[°]","active power\r\n[kW]"\n' + BODY,
    "index column": "".join(f"{i - 1 if i else ''},{s}\n" for i, s in enumerate(TEXT.splitlines())),
    "columns reversed": each_line(lambda s: ",".join(s.split(",")[::-1])),
    "newest first": HEADER + "".join(BODY.splitlines(keepends=True)[::-1]),
    "header repeated": TEXT.replace("\n3.0,", f"\n{HEADER}3.0,"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_gives_the_same_values(read, save, content):
    result = read(save(content))
    assert_allclose(result.time, TIME, atol=1e-12)
    assert_allclose(result["blade1_pitch"], np.radians(PITCH), atol=1e-15)
    assert_allclose(result["power"], POWER * 1e3)
    assert result.remarks == ""


@pytest.mark.parametrize("size", [1, 7, 64])
def test_where_the_file_is_cut_into_pieces_does_not_matter(read, save, monkeypatch, size):
    monkeypatch.setattr(text_lines, "PIECE_BYTES", size)
    result = read(save(SAVED["remarks"].replace("\n", "\r\n") + "6.0,x,1\r\n"))
    assert_allclose(result["power"], np.append(POWER, 1) * 1e3)
    assert "line 63: 'x'" in result.remarks


START = datetime(2024, 1, 31, 23, 59, 57)
STAMPS = [
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S.%f+05:30",
    "%Y/%m/%d %H:%M:%S.%f",
    "%d.%m.%Y %H:%M:%S,%f",
    "%d/%m/%y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d-%b-%Y %H:%M:%S.%f",
    "%a, %B %d, %Y %H:%M:%S.%f UTC",
    "%Y%m%dT%H%M%S.%f",
    "%Y-%m-%d_%H-%M-%S.%f",
    "%H:%M:%S.%f",
    "%I:%M:%S.%f %p",
    "%M:%S.%f",
    "%Y-%m-%d;%H:%M:%S.%f",
]


def stamped(spell, start=START):
    moments = (start + timedelta(seconds=t) for t in TIME)
    rows = [f"{spell(moment)};{power}" for moment, power in zip(moments, POWER, strict=True)]
    return [f"{'Date;' * (rows[0].count(';') - 1)}Time;GenPwr", *rows]


@pytest.mark.parametrize("pattern", STAMPS)
def test_stamps_run_on_over_midnight(read, save, pattern):
    result = read(save(stamped(lambda moment: moment.strftime(pattern))))
    assert_allclose(result.time, TIME, atol=1e-9)
    assert_allclose(result["power"], POWER * 1e3)


@pytest.mark.parametrize(
    ("epoch", "per_second"),
    [(1970, 1), (1970, 1e3), (1970, 1e9), (1601, 1e7), (datetime(1899, 12, 30), 1 / 86400)],
)
def test_counted_dates_are_known_by_their_size(read, save, epoch, per_second):
    zero = datetime(epoch, 1, 1) if isinstance(epoch, int) else epoch
    result = read(save(stamped(lambda moment: (moment - zero).total_seconds() * per_second)))
    assert_allclose(result.time, TIME, atol=1e-5)


def test_a_change_of_the_utc_offset_is_no_gap(read, save):
    rows = ["time,GenPwr", "2024-03-31T01:59:59.9+01:00,1", "2024-03-31T03:00:00+02:00,2"]
    assert_allclose(read(save(rows)).time, [0, 0.1])


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y %H:%M:%S.%f"])
def test_midnight_settles_the_order_of_day_and_month(read, save, pattern):
    rows = stamped(lambda moment: moment.strftime(pattern), START.replace(month=2, day=1))
    assert_allclose(read(save(rows)).time, TIME, atol=1e-9)


def test_dates_that_stay_ambiguous_are_asked_about(read, save):
    path = save(
        [*stamped(lambda m: m.strftime("01/02/2024 01:%M:%S.%f"))[:20], "05/02/2024 01:59:57;1"]
    )
    with pytest.raises(InputError, match="date_order"):
        read(path)
    assert read(path, date_order="dmy").time[-1] == 4 * 86400


def test_a_mark_that_could_be_either_is_asked_about(read, save):
    path = save(["time;GenPwr", *(f"{second};1,{second:03}" for second in range(9))])
    with pytest.raises(InputError, match=r"'1,000' in 'GenPwr'.*decimal ="):
        read(path)
    assert read(path, decimal=",")["power"][1] == pytest.approx(1001)
    assert read(path, decimal=".")["power"][1] == pytest.approx(1001e3)


def test_bad_cells_are_missing_and_only_unexpected_ones_are_warned_of(read, save):
    cells = ["1", "", "NaN", "#DIV/0!", "inf", "-9999", "about 5", "5 rpm", "1.2.3", "1e999", "2"]
    rows = [f"{row / 10},{cell},0" for row, cell in enumerate(cells + ["3"] * 20)]
    result = read(save(["time,GenPwr,GenTq", *rows]), missing_values=(-9999,))
    assert_array_equal(result["power"][:11], [1e3, *[np.nan] * 9, 2e3])
    assert "cannot be read: 3, the first on line 8: 'about 5'" in result.remarks


def test_a_row_with_a_lost_or_extra_cell_is_never_shifted(read, save):
    result = read(save(TEXT.replace("\n1.0,2.52,", "\n1.0,").replace("\n2.0,", "\n2.0,7,")))
    assert_allclose(result["power"], np.delete(POWER, [10, 20]) * 1e3)
    assert "wrong number of cells: 2, the first on line 12" in result.remarks


@pytest.mark.parametrize("content", [TEXT[:-4], TEXT[:-9], TEXT[:-4] + "\0" * 3_000_000])
def test_a_file_cut_short_gives_what_it_holds(read, save, content):
    result = read(save(content))
    assert_allclose(result["power"][~np.isnan(result["power"])], POWER[:-1] * 1e3)
    assert re.search("cut short|cannot be read", result.remarks)


def test_gzip_cut_short_gives_what_it_holds(read, save):
    result = read(save(gzip.compress(TEXT.encode())[:-60]))
    power = result["power"][~np.isnan(result["power"])]
    assert len(power) > 30
    assert_allclose(power, POWER[: len(power)] * 1e3)
    assert "cut short" in result.remarks


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of numbers"),
        (HEADER + GERMAN.split("\n", 1)[1].replace(";", ","), "names 3 columns.* 6 cells"),
        (TEXT + "time [s],active power [kW],pitch 1 [°]\n" + BODY, "line 62 is a second header"),
        ("time,GenPwr\n0,1\n600,2\n1200,3\n", "10 minutes apart, like SCADA averages.*10 Hz"),
        ("GenPwr,GenTq\n1,2\n3,4\n", "no time column.*rate_hz"),
        ("time,GenPwr\nnoon,1\nlater,2\n", "times in 'time' cannot be read"),
        ("time,a,b\n0,1,2\n0.1,2,3\n", r"no signal is known.*'a', 'b'.*rotorwatch init"),
        ("1," * 1_000_000, "longer than the limit"),
        (TEXT * 99 + "1" * 2_000_000, "longer than the limit"),
        (("1," * 10_001 + "1\n") * 3, "the limit is 10,000"),
        (bytes(range(256)), "not in a known format"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel workbook"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_cannot_be_read_gets_one_line(read, save, content, message):
    with pytest.raises(InputError, match=rf"log\.csv: .*{message}"):
        read(save(content))


def test_a_rate_stands_in_for_the_time(read, save):
    body = "GenPwr,GenTq\n1,2\n,\n3,4\n"
    assert_allclose(read(save(body), rate_hz=20).time, [0, 0.1])
    assert_allclose(read(save("Sample rate: 2 kHz\n" + body)).time, [0, 0.001])


def test_columns_with_no_names_are_mapped_by_place(read, save):
    signals = {"time": "column 1", "power": Column(column="column 3", unit="kW")}
    assert_allclose(read(save(BODY), signals)["power"], POWER * 1e3)


def test_one_column_with_decimal_commas(read, save):
    assert_allclose(read(save("GenPwr\n1,5\n2,25\n"), rate_hz=10)["power"], [1500, 2250])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Мощность генератора"), ("cp932", "発電機の出力"), ("cp1250", "Moc czynna ż")],
)
def test_names_in_old_code_pages(read, save, encoding, name):
    path = save(TEXT.replace("active power", name).replace("°", "deg").encode(encoding))
    assert_allclose(read(path, {"power": name}, encoding=encoding)["power"], POWER * 1e3)
    if encoding != "cp1250":  # one letter is too little to tell the code page by
        assert_allclose(read(path, {"power": name})["power"], POWER * 1e3)


def test_toa5(read, save):
    rows = [
        '"TOA5","Mast","CR1000X","1234","CR1000X.Std.03","CPU:fast.CR1X","42","Fast"',
        "",
        '"TIMESTAMP","RECORD","RotorSpeed","Batt","T"',
        '"TS","RN","RPM","Volts","Deg C"',
        '"","","Smp","Smp","Smp"',
        '"2024-01-31 23:59:59.95",7,12,12.1,3',
        '"2024-01-31 24:00:00",8,"NAN",12.1,3',
        '"2024-02-01 00:00:00.05",9,15,12.1,3',
    ]
    result = read(save(rows, "fast.dat"))
    assert result.mappings[0].format == "TOA5"
    assert_allclose(result.time, [0, 0.05, 0.1])
    assert_allclose(result["rotor_speed"], np.array([12, np.nan, 15]) * np.pi / 30)


def test_twincat_channels_keep_their_own_clocks(read, save):
    rows = [
        "Name\tProject", "File\tC:\\a.csv", "Starttime of export\t132959733843760000\tMontag",
        "Endtime of export\t132959733853750000\tMontag", "", "",
        "Name\tMAIN.fRotorSpeed\tName\tAzimuth", "SampleTime[ms]\t10\tSampleTime[ms]\t40",
        "Unit\trpm (Speed)\tUnit\t° (Angle)", "",
        *(f"{10 * i}\t12,5" + f"\t{40 * i}\t{(350 + 3 * i) % 360}" * (i < 9) for i in range(33)),
        "EOF",
    ]  # fmt: skip
    result = read(save(rows))
    assert_allclose(result["rotor_speed"], np.full(33, 12.5 * np.pi / 30))
    assert_allclose(np.degrees(np.unwrap(result["azimuth"])), 350 + 75 * result.time)
    assert result.blocks[0].slow_rates_hz == pytest.approx({"azimuth": 25})
    assert result.remarks == ""


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20),
    st.sampled_from(["{!r}", "{:.18e}", "{:.3E}", "{:+.6g}"]),
)
def test_numbers_are_read_to_the_last_bit(tmp_path_factory, numbers, spelling):
    cells = [
        spelling.format(x) for x in [*numbers, *np.random.default_rng(1).normal(size=99).tolist()]
    ]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text("a,b\n" + "".join(f"0.5,{cell}\n" for cell in cells))
    assert read_columns(path)[1].values.tolist() == list(map(float, cells))

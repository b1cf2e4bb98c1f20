import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.config import Config, load_config
from edge.config.loading import config_from_text
from edge.config.toml_text import line_of
from firmware_io.errors import InputError
from firmware_io.recordings.settings import Column

TEXT = """format = 1

[turbine]
name = "Østerild 3"  # north row
rotor_radius_m = 63.0
cp_table = "tables/cp.txt"

[signals]
rotor_speed = "rotor_speed_[rpm]"
blade1_flap_moment = {column = "M1", unit = "kN*m"}
"""

SAVED = {
    "utf-8": TEXT.encode(),
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "no-break spaces": TEXT.replace(" =", "\xa0=").encode(),
    "curly quotes": TEXT.replace('"M1"', "“M1”").encode(),
    "code fence": f"```toml\n{TEXT}```\n".encode(),
    "backslash": TEXT.replace("tables/", "tables\\").encode(),
    "doubled backslash": TEXT.replace("tables/", "tables\\\\").encode(),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_gives_the_same_config(tmp_path, data):
    (tmp_path / "t.toml").write_bytes(data)
    config = load_config(tmp_path / "t.toml")
    assert config.turbine.name == "Østerild 3"
    assert config.turbine.rotor_radius_m == 63
    assert config.turbine.cp_table == tmp_path / "tables" / "cp.txt"
    assert config.signals["blade1_flap_moment"] == Column(column="M1", unit="kN*m")


@pytest.mark.parametrize(
    ("written", "meant"),
    [(r"data\table\new.txt", "data/table/new.txt"), (r"..\Users\x", "../Users/x"), ("a\\", "a")],
)
def test_backslashes_in_a_path_are_not_escapes(written, meant):
    config = config_from_text(f'[turbine]\ncp_table = "{written}"', Path("site/t.toml"))
    assert config.turbine.cp_table == Path("site", meant)


def test_real_escapes_keep_their_meaning():
    config = config_from_text(r'turbine.name = "a\tb \"c\" \u00e9"', Path("t.toml"))
    assert config.turbine.name == 'a\tb "c" é'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[turbine]\nrotor_radus_m = 1", "2: turbine.rotor_radus_m: .*did you mean rotor_radius_m"),
        ("[turbine]\nrated_power = 1", "did you mean rated_power_kw"),
        ("[Turbine]", "line 1: Turbine: no such key; did you mean turbine"),
        ("gear_ratio = 97", r"belongs under \[turbine\]"),
        ("[signals]\nrate_hz = '10'", r"belongs under \[recording\]"),
        ("[turbine]\nformat = 1", "belongs at the top"),
        ("[turbine]\n\ngear_ratio = -1", "3: turbine.gear_ratio: must be a number above 0, not -1"),
        ("[turbine]\ngear_ratio = '97'", "remove the quotes"),
        ("[turbine]\ngear_ratio = 97,5", "line 2: .*decimal point"),
        ("[turbine]\nhub_height_m = 90 m", "no unit"),
        ("[turbine]\nname = North", "in quotes"),
        ('[turbine]\nname = "North', "close the quotes"),
        ("[turbine]\nname =", "give the key a value"),
        ("[turbine]\nname: 'x'", "equals sign"),
        ("[turbine]\n[turbine]", "line 2: .*twice"),
        ("[turbine]\ncp_table = 3", "must be a path in quotes"),
        ('[turbine]\ncp_table = "a\\temp"', "write the path with /"),
        ('[turbine]\ncp_table = "C:\\temp\\cp.txt"', r"C:\\temp\\cp.txt is a Windows path"),
        ("[conventions]\nblade1_up_deg = nan", "blade1_up_deg: must be a finite number"),
        ("[signals]\npower = {column = 'P', scale = -inf}", "power.scale: must be a finite"),
        ("[conventions]\nblade2 = 'Ahead'", 'must be "ahead" or "behind", not "Ahead"'),
        ("format = 2\n[future]", "format: 2 is newer than this rotorwatch"),
        ("[signals]\nrotor_sped = 'n'", "2: signals.rotor_sped: .*did you mean rotor_speed"),
        ("[signals]\ngenerator_power = 'P'", "did you mean power"),
        ("[signals]\npower = {unit = 'kW'}", "signals.power.column: missing"),
        ("[signals]\npower = {column = 'P', units = 'kW'}", "did you mean unit"),
        ("[signals]\npower = {column = 'P', unit = 'rpm'}", "power.unit: .*such as kW"),
        ("[signals]\npower = {column = 'P', scale = 0}", "signals.power: scale must not be 0"),
        ("[recording]\nencoding = 'ansii'", "encoding 'ansii' is not known"),
        ("[bearings]\nname = 'hs'", r"\[\[double brackets\]\]"),
        ("[[bearings]]\nname='a'\nsignal='a'\n[[bearings]]\nname='b'", r"4: bearings\[2\].signal"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_fix(text, message):
    with pytest.raises(InputError, match=rf"^t\.toml, .*?{message}"):
        config_from_text(text, Path("t.toml"))


def test_a_bearings_accelerometer_may_have_any_name():
    text = "signals.hs = 'DE'\n[[bearings]]\nname = 'b'\nsignal = 'hs'"
    assert config_from_text(text, Path("t.toml")).signals == {"hs": "DE"}


def test_no_file_gives_the_defaults_and_a_missing_one_is_named(tmp_path):
    assert load_config(None) == Config()
    with pytest.raises(InputError, match=r"absent\.toml: no such file"):
        load_config(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="this is a folder"):
        load_config(tmp_path)


def test_lines_are_found_inside_lists_of_tables():
    text = "[[a]]\n[a.b]\nc = 1\n[[a]]\n[a.b]\nc = {d = 2}"
    assert line_of(text, ("a", 1, "b", "c", "d")) == 6


@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text("=[]{}\"'\\\n#.,1ae \0", max_size=4))
def test_a_damaged_config_loads_or_gets_one_line(at, removed, added):
    try:
        config = config_from_text(TEXT[:at] + added + TEXT[at + removed :], Path("t.toml"))
    except InputError as error:
        assert str(error).startswith("t.toml")
        assert "\n" not in str(error)
    else:
        assert isinstance(config, Config)

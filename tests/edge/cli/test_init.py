import re
from pathlib import Path

import numpy as np
import pytest

from edge.cli import main
from edge.config import Config, load_config
from edge.config.drafting import blank_config
from edge.config.loading import config_from_text
from firmware_io.errors import InputError
from firmware_io.recordings import read_recordings

DRAFT = Path("turbine.toml")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def uncommented(text, pattern=r"\[|[a-z_0-9]+ = "):
    return config_from_text(re.sub(rf"(?m)^# (?={pattern})", "", text), DRAFT)


def draft_from(header, row):
    rows = "".join(f"{row.format(t=n / 10)}\n" for n in range(30))
    Path("log.csv").write_text(f"{header}\n{rows}", "utf-8")
    assert main(["init", "log.csv"]) == 0
    return DRAFT.read_text("utf-8")


def test_the_blank_config_changes_nothing():
    assert main(["init"]) == 0
    assert load_config(DRAFT) == Config()


def test_every_commented_key_exists_and_the_stated_defaults_are_true():
    config = uncommented(blank_config().text)
    assert config.plc.device == config.devices[0].name
    for table in ("conventions", "tolerances", "detection", "limits"):
        assert getattr(config, table) == getattr(Config(), table)


def test_nothing_is_overwritten_unasked(capsys):
    Path("mine.toml").write_text("precious")
    assert main(["init", "mine.toml"]) == 2
    assert "--force" in capsys.readouterr().err
    assert main(["init", "mine.toml", "--out", "mine.toml", "--force"]) == 2
    assert Path("mine.toml").read_text() == "precious"
    assert main(["init", "--out", "mine.toml", "--force"]) == 0
    assert load_config(Path("mine.toml")) == Config()


def test_a_draft_maps_what_is_certain_and_offers_the_rest():
    header = "time,GenPwr,Rotor speed,Acc X [g],Wind speed [m/s],windspeed [km/h]"
    text = draft_from(header, "{t},2,12,1,8,30")
    assert list(load_config(DRAFT).signals) == ["power"]
    with pytest.raises(InputError, match=r"rotor_speed\.unit"):
        uncommented(text, "rotor_speed = .*Rotor")
    chosen = r"side_side\w+ = .*Acc|wind_speed = .*km|rotor_speed = .*Rotor"
    config = uncommented(text.replace('"?"', '"rpm"'), chosen)
    (block,) = read_recordings("log.csv", config.signals, config.recording)
    assert {name: values[0] for name, values in block.signals.items()} == pytest.approx(
        {
            "power": 2e3,
            "rotor_speed": 0.4 * np.pi,
            "side_side_acceleration": 9.80665,
            "wind_speed": 30 / 3.6,
        }
    )


def test_a_file_with_no_time_is_drafted_too(capsys):
    text = draft_from("GenPwr,GenTq", "1,2")
    assert "no time column" in capsys.readouterr().err
    config = uncommented(text, "rate_hz = 50")
    (block,) = read_recordings("log.csv", config.signals, config.recording)
    assert block.time[1] == 0.02


@pytest.mark.parametrize("name", ["<script>", "=1+1", "C:\\new\\a.b", '5" “x”', "a\x1b[2J\u2028b"])
def test_a_columns_name_stays_text(name):
    quoted = name.replace('"', '""')
    text = draft_from(f'time,GenPwr,"{quoted} [g]"', "{t},1,2")
    config = uncommented(text, r"fore_aft_acceleration = \{column")
    assert config.signals["fore_aft_acceleration"].column == f"{name} [g]"

import json

import msgspec
import numpy as np
import pytest

from edge.config import load_config
from firmware_io.recordings import read_recordings
from sim_harness.cli import main
from sim_harness.source import turbine_config
from sim_harness.turbine import Scenario, Turbine


def record(out, flags=""):
    return main(["record", "--out", str(out), "--minutes", "1", *flags.split()])


def truths(out):
    return json.loads((out / "truth.json").read_text())["recordings"]


def test_the_product_reads_back_what_the_turbine_gave(tmp_path):
    flags = "--model 2.3MW --sensors full pair gearbox status --trim 1 -0.5 -0.5 --rate 20"
    assert record(tmp_path, flags) == 0
    scenario = msgspec.convert(truths(tmp_path)[0]["scenario"], Scenario)
    expected, blocks = Turbine(scenario).advance(60), list(read_recordings([tmp_path]))
    assert np.concatenate([block.time for block in blocks]) == pytest.approx(expected.pop("time"))
    for name, values in expected.items():
        read = np.concatenate([block.signals[name] for block in blocks])
        assert read == pytest.approx(values, rel=1e-6), name
    assert load_config(tmp_path / "turbine.toml") == turbine_config(scenario)


def test_the_truth_holds_the_onset_and_each_wind_has_a_file(tmp_path):
    assert record(tmp_path, "--wind 8 16 --misalignment 0 0.9 0 --mass 3 1 --onset 30") == 0
    first, second = truths(tmp_path)
    assert (first["file"], second["file"]) == ("recording_01.csv", "recording_02.csv")
    assert first["scenario"]["seed"] != second["scenario"]["seed"]
    states = [(x["time_s"], x["offsets_deg"], x["wind_speed"]) for x in second["states"]]
    assert states == [(0, [0, 0, 0], 16), (30, [-0.3, 0.6, -0.3], 16), (60, [-0.3, 0.6, -0.3], 16)]


def test_a_flag_replaces_the_scenarios_fault_of_its_kind(tmp_path):
    assert record(tmp_path, "--scenario pitch_and_mass --misalignment 0.3 0 0") == 0
    state = truths(tmp_path)[0]["states"][0]
    assert state["misalignment_deg"] == [0.3, 0, 0]
    assert state["imbalance_kgm"] > 4000


def test_the_cp_table_moves_with_its_folder(tmp_path):
    assert record(tmp_path / "a", "--cp-table") == 0
    (tmp_path / "a").rename(tmp_path / "b")
    path = load_config(tmp_path / "b" / "turbine.toml").turbine.cp_table
    lines = [line for line in path.read_text().splitlines() if line and line[0] != "#"]
    power, _, torque = np.loadtxt(lines[3:]).reshape(3, 26, 36)
    assert power == pytest.approx(torque * np.loadtxt(lines[1:2])[:, None], abs=1e-4)


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    (tmp_path / "turbine.toml").write_text("mine")
    assert record(tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert record(tmp_path, "--overwrite") == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--wind 90", "from 0 to 45"),
        ("--turbulence 12", "from 0 to 0.5"),
        ("--rate 1000", "from 1 to 200"),
        ("--mass 1.17 1", "blade first"),
        ("--onset 30", "needs a fault flag"),
        ("--minutes 0", "--minutes"),
        ("--minutes nan", "--minutes"),
        ("--seed -1", "seed"),
        ("--scenario absent.toml", "no such file"),
    ],
)
def test_bad_flags_get_one_line_and_write_nothing(tmp_path, capsys, flags, message):
    assert record(tmp_path / "out", flags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()

"""`analyze`, `calibrate` and `rebalance`, as a user runs them."""

import json

import pytest

from edge.cli import main
from sim_harness.cli import main as simulate

KINDS = [
    "rotor_imbalance",
    "pitch_misalignment",
    "mass_imbalance",
    "yaw_misalignment",
    "load_sensor",
    "pitch_system",
    "bearing",
]
RECORDINGS = {
    "healthy": "--seed 1",
    "probe": "--seed 2 --trim 1 -0.5 -0.5",
    "faulty": "--seed 3 --misalignment 0 0 -1.2",
    "one_blade_moved": "--seed 4 --misalignment 0 0 -1.2 --trim 1.5 0 0",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for name, options in RECORDINGS.items():
        common = ["record", "--out", str(folder / name), "--wind", "16", "--sensors", "shaft"]
        assert simulate([*common, *options.split()]) == 0
    line = "calibrate --out {0}/c.json --healthy {0}/healthy --probe {0}/probe"
    assert main([word.format(folder) for word in line.split()]) == 0
    return folder


@pytest.fixture
def run(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def run(line):
        capsys.readouterr()
        return main(line.split()), *capsys.readouterr()

    return run


def test_analyze_prints_one_object_with_every_kind(run):
    status, out, _ = run("analyze --json --calibration c.json --config faulty/turbine.toml faulty")
    result = json.loads(out)
    assert (status, result["format"], result["minutes"]) == (0, 1, 10)
    assert [finding["kind"] for finding in result["findings"]] == KINDS
    assert all(finding["reason"] for finding in result["findings"])
    pitch = result["findings"][1]
    assert (pitch["state"], pitch["level"], pitch["blade"]) == ("fault", "alarm", 3)
    assert pitch["offsets_deg"] == pytest.approx([0.4, 0.4, -0.8], abs=0.1)
    assert result["orders"]["shaft_tilt_moment"]["1"]["amplitude"] > 5e5


@pytest.mark.parametrize(
    "steps",
    [
        "--step faulty --step one_blade_moved",
        "--step faulty --step one_blade_moved --two-point",
        "--calibration c.json --step faulty",
        "--calibration c.json --step one_blade_moved",
    ],
)
def test_rebalance_gives_absolute_offsets(run, steps):
    status, out, _ = run(f"rebalance --json {steps}")
    assert status == 0
    assert json.loads(out)["command_deg"] == pytest.approx([-0.4, -0.4, 0.8], abs=0.15)
    assert "Set next" in run(f"rebalance {steps}")[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("analyze absent.csv", "absent.csv"),
        ("analyze --calibration absent.json faulty", "absent.json"),
        ("analyze --calibration faulty/truth.json faulty", "rotorwatch calibrate"),
        ("analyze --calibration faulty/turbine.toml faulty", "rotorwatch calibrate"),
        ("analyze --report absent/r.html faulty", "does not exist"),
        ("analyze --calibration c.json --report c.json faulty", "is a web page"),
        (
            "calibrate --config faulty/turbine.toml --out faulty/turbine.toml --healthy healthy",
            "also an input",
        ),
        ("calibrate --out x.json", "nothing to learn from"),
        ("calibrate --out x.json --probe healthy", "show no offsets"),
        ("calibrate --out x.json --yawed left healthy", "'left' is not an angle"),
        ("calibrate --out x.json --weighted 4 100 healthy", "1, 2 or 3"),
        ("rebalance --step faulty --moved 90 0 0", "within ±15°"),
        ("rebalance --step faulty --step healthy", "same setting"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, folder, line, cause):
    status, out, err = run(line)
    (message,) = (text for text in err.splitlines() if not text.startswith("note:"))
    assert (status, out) == (2, "")
    assert cause in message
    assert not (folder / "x.json").exists()


def test_a_calibration_from_a_later_release_is_refused(run, folder):
    (folder / "later.json").write_text('{"format": 2, "sections": {}}')
    status, _, err = run("analyze --calibration later.json faulty")
    assert status == 2
    assert "format 2" in err


def test_a_calibration_saved_by_notepad_gives_the_same(run, folder):
    (folder / "wide.json").write_text((folder / "c.json").read_text(), encoding="utf-16")
    line = "analyze --json --calibration {} faulty"
    assert run(line.format("wide.json")) == run(line.format("c.json"))


def test_one_step_is_enough_for_a_rough_move(run):
    advice = json.loads(run("rebalance --json --config faulty/turbine.toml --step faulty")[1])
    assert advice["basis"] == "model"
    assert advice["moves_deg"] == pytest.approx([0, 0, 1.2], abs=0.3)
    assert advice["moves_deg"][:2] == [0, 0]


def test_a_balanced_rotor_is_told_to_stay(run):
    line = "rebalance --config healthy/turbine.toml --step healthy"
    advice = json.loads(run(f"{line} --json")[1])
    assert (advice["stay"], advice["command_deg"], advice["moves_deg"]) == (True, [0] * 3, [0] * 3)
    assert "Stay at this setting" in run(line)[1]


def test_a_blade_that_was_turned_at_its_root_is_stated(run):
    advice = json.loads(run("rebalance --json --step healthy --step faulty --moved 0 0 -1.2")[1])
    assert advice["settings_deg"][1] == pytest.approx([0.4, 0.4, -0.8], abs=0.01)
    assert advice["moves_deg"] == pytest.approx([0, 0, 1.2], abs=0.1)


def test_calibrate_warns_of_a_healthy_rotor_that_is_not(run):
    status, _, err = run("calibrate --out bad.json --healthy faulty --probe one_blade_moved")
    assert status == 0
    assert "faulty: this rotor is not healthy: the blades are 1." in err
    assert "healthy:" not in run("calibrate --out good.json --healthy healthy --probe probe")[2]

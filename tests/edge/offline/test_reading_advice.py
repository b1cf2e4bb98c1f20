"""What a new user is told when the files, and not the turbine, are what is lacking."""

import subprocess
import sys

import numpy as np
import pytest

import rotorwatch
from edge.cli import main
from edge.config import load_config
from firmware_io.errors import InputError
from sim_harness.campaigns._file_writers import write_csv
from sim_harness.campaigns.recordings import SPLITS, are_same, nacelle_set, write_split

TIME = np.arange(4000) / 10
ANGLE = 1.2 * TIME
NOISE = np.random.default_rng(0).normal(0, 0.01, (3, len(TIME)))
TURNING = {"time": TIME, "azimuth": ANGLE % (2 * np.pi), "rotor_speed": 1.2 + NOISE[0] / 10}
TURNING["power"] = 3e6 * (1 + NOISE[1])


def table(path, columns):
    np.savetxt(path, np.transpose(list(columns.values())), "%.6f", ",", header=",".join(columns))
    return path


@pytest.mark.parametrize("unit", ["", " [g]"])
@pytest.mark.parametrize("is_apart", [False, True])
def test_unmapped_accelerometers_get_the_lines_to_map_them(tmp_path, unit, is_apart):
    accelerations = {f"Acc X{unit}": NOISE[1], f"Acc Y{unit}": NOISE[2]}
    table(tmp_path / "a.csv", TURNING | ({} if is_apart else accelerations))
    if is_apart:
        table(tmp_path / "b.csv", {"time": TIME, **accelerations})
    advice = rotorwatch.analyze(tmp_path).findings.rotor_imbalance.advice
    assert "Add a" not in advice
    lines = advice.partition(" as ")[2].partition(", or the")[0].split(" and ")
    (tmp_path / "t.toml").write_text(
        "\n".join(["[recording]", "same_clock = true", "[signals]", *lines])
    )
    signals = rotorwatch.read(tmp_path, config=tmp_path / "t.toml")
    assert {"fore_aft_acceleration", "side_side_acceleration"} < signals.keys()


def test_a_blades_accelerometer_is_not_offered_for_the_nacelle():
    result = rotorwatch.analyze(TURNING | {"Blade 1 edgewise acceleration [m/s2]": np.sin(ANGLE)})
    assert "edgewise" not in result.to_json()


def test_two_blades_are_said_to_be_unsupported(tmp_path):
    def gauges(apart):
        return {
            f"blade{n + 1}_flap_moment": 1e6 * (5 + np.cos(ANGLE + n * apart) + NOISE[n])
            for n in (0, 1)
        }

    with pytest.raises(InputError, match="two blades are not supported"):
        rotorwatch.analyze(TURNING | gauges(np.pi))
    finding = rotorwatch.analyze(TURNING | gauges(2 * np.pi / 3)).findings.load_sensor
    assert "two blades are not supported. If this one has three" in finding.advice
    (path := tmp_path / "t.toml").write_text("[turbine]\nblades = 2\n")
    with pytest.raises(InputError, match=r"line 2: turbine\.blades: rotors with two blades"):
        load_config(path)


@pytest.mark.parametrize(
    "entry", ["scale = 2e9", 'scale = 2e9, unit = "V/V"', 'scale = 2e6, unit = "kNm"']
)
def test_raw_gauge_units_take_a_scale(tmp_path, entry):
    path = table(tmp_path / "a.csv", TURNING | {"M1 [V/V]": np.full(len(TIME), 0.002)})
    (tmp_path / "t.toml").write_text(f'[signals]\nblade1_flap_moment = {{column = "M1", {entry}}}')
    signals = rotorwatch.read(path, config=tmp_path / "t.toml")
    assert signals["blade1_flap_moment"] == pytest.approx(4e6)


@pytest.mark.parametrize(
    ("text", "what"),
    [
        ('{"turbine": {"name": "a"}}', "this is JSON"),
        ('{\n  "format": 1,\n  "sections": {}\n}', "goes with --calibration"),
        ("turbine:\n  name: a\n", "this is YAML"),
        ("time,power\n0,1\n", "this is a table"),
    ],
)
def test_another_kind_of_file_as_the_config_is_named(tmp_path, text, what):
    (tmp_path / "c").write_text(text)
    with pytest.raises(InputError, match=f"{what}.*a config is TOML"):
        load_config(tmp_path / "c")


def test_a_report_is_not_written_under_the_name_of_a_pdf(tmp_path, capsys):
    write_csv(tmp_path / "a.csv", TURNING)
    assert main(["analyze", "--report", str(tmp_path / "r.pdf"), str(tmp_path / "*.csv")]) == 2
    assert "name it r.html, and print it to PDF" in capsys.readouterr().err
    assert main(["analyze", "--report", str(tmp_path / "r.html"), str(tmp_path / "*.csv")]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "r.html"}


@pytest.mark.parametrize("module", ["argparse", "numpy"])
def test_ctrl_c_during_start_up_is_quiet(module):
    code = f"""
import signal, sys
sys.addaudithook(lambda event, about: event == "import" and about[0] == "{module}"
                 and signal.raise_signal(signal.SIGINT))
from edge.cli import main
sys.exit(main(["analyze", "x"]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def test_two_loggers_give_the_findings_of_one_or_name_no_blade(shared, tmp_path):
    config = shared / "openfast/turbine.toml"
    for case, state in [("pitch_all", "fault"), ("healthy_a", "unknown")]:
        signals = nacelle_set(shared / "openfast" / case / "u13.0.outb")
        write_split(tmp_path, signals, SPLITS[0], 0.0, 0)
        whole = rotorwatch.analyze(signals, config=config).findings
        assert are_same(whole, rotorwatch.analyze(tmp_path, config=config).findings)
        sideways = {name: signals[name] for name in ("time", "side_side_acceleration")}
        np.savez(tmp_path / "vibration.npz", **sideways)
        findings = rotorwatch.analyze(tmp_path, config=config).findings
        assert findings.rotor_imbalance.state == state
        assert findings.pitch_misalignment.blade is findings.mass_imbalance.blade is None
        assert "same_clock" in findings.rotor_imbalance.advice

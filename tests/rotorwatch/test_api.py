import json

import numpy as np
import pytest

import rotorwatch
from sim_harness.cli import main as simulate


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    options = "--wind 16 --misalignment 2 0 0 --sensors full"
    simulate(["record", "--out", str(folder), *options.split()])
    return next(folder.glob("*.csv"))


def test_a_file_and_its_arrays_give_the_same_findings(recording):
    config = recording.parent / "turbine.toml"
    from_file = rotorwatch.analyze(recording, config=config)
    from_arrays = rotorwatch.analyze(rotorwatch.read(recording), config=str(config))
    assert isinstance(from_file.findings.rotor_imbalance, rotorwatch.RotorImbalance)
    assert from_file.findings.rotor_imbalance.state == "fault"
    assert from_arrays.findings == from_file.findings
    assert json.loads(from_file.to_json())["findings"][0]["state"] == "fault"


def test_it_writes_the_report_if_asked(recording, tmp_path):
    rotorwatch.analyze(recording, report=tmp_path / "r.html")
    assert "<h1>Pitch misalignment on blade 1" in (tmp_path / "r.html").read_text("utf-8")


def test_arrays_may_come_in_other_units():
    time = np.arange(6000) / 10
    arrays = {
        "time": time,
        "rotor_speed": np.full_like(time, 12.0),
        "blade1_flap_moment": 900 + 40 * np.cos(2 * np.pi * time / 5),
    }
    result = rotorwatch.analyze(arrays, units={"rotor_speed": "rpm", "blade1_flap_moment": "kN*m"})
    assert result.orders["blade1_flap_moment"]["1"]["amplitude"] == pytest.approx(40e3, rel=0.01)


def test_bad_input_raises_one_kind_of_error(tmp_path):
    with pytest.raises(rotorwatch.InputError, match="absent"):
        rotorwatch.analyze(tmp_path / "absent.csv")


def test_rebalance_and_calibrate_take_files_or_arrays(recording):
    config = recording.parent / "turbine.toml"
    advice = rotorwatch.rebalance([rotorwatch.read(recording)], config=config)
    assert advice.moves_deg == pytest.approx((-2, 0, 0), abs=0.7)
    with pytest.warns(UserWarning, match="not healthy"):
        calibration = rotorwatch.calibrate(healthy=recording, config=config)
    assert calibration.sections
    assert len(repr(calibration)) < 200
    with pytest.raises(rotorwatch.InputError, match="one entry for each"):
        rotorwatch.rebalance([recording], moved_deg=[])


def test_a_result_prints_in_a_line(recording):
    text = repr(rotorwatch.analyze(recording))
    assert len(text) < 200
    assert "10 min" in text

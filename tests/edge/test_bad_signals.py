"""What users are told of a bad signal, from the samples to each output."""

import json
import math
from functools import cache

import pytest

import rotorwatch
from edge.calibration import Calibration
from edge.cli import main
from edge.outputs.metrics import metrics_text
from edge.outputs.report.pages import analysis_report, status_page
from edge.outputs.status import Status
from edge.outputs.status_text import describe
from edge.outputs.terminal import print_verdict
from edge.pipeline import Pipeline
from firmware_io.block import Block
from sim_harness.source import turbine_config
from sim_harness.spoiling import AXES, FORE_AFT
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Turbine, Wind

SCENARIO = Scenario(
    wind=Wind(speed=15),
    faults=(PitchMisalignment(offsets_deg=(0, 2, 0)),),
    sensors=Sensors(sets=("shaft",), add=tuple(f"blade{b}_flap_moment" for b in (1, 2, 3))),
)
CONFIG = turbine_config(SCENARIO)


@cache
def signals():
    return Turbine(SCENARIO).advance(900)


def nacelle():
    left_out = ("moment", "nod_", "yaw_")
    return {n: x for n, x in signals().items() if not any(word in n for word in left_out)}


def test_a_dead_gauge_is_told_everywhere_and_hides_no_imbalance(capsys):
    dead = signals() | {"blade3_flap_moment": 0 * signals()["time"]}
    analysis = rotorwatch.analyze(dead, config=CONFIG)
    gauge, pitch = analysis.findings.load_sensor, analysis.findings.pitch_misalignment
    assert (gauge.fault, gauge.blade, pitch.state, pitch.blade) == ("frozen", 3, "fault", 2)

    told = "blade3_flap_moment reads 0 while the rotor turns, and is set aside from the start on"
    assert told in json.loads(analysis.to_json())["notes"][0]
    assert told in analysis_report(analysis, CONFIG, Calibration())
    print_verdict(analysis, CONFIG)
    assert "SIGNAL   blade3_flap_moment" in "".join(capsys.readouterr().out.splitlines()[:6])
    status = Status(utc="2026-01-01T00:00:00+00:00", bad_signals=analysis.bad_signals)
    assert told in describe(status)
    assert told in status_page(status, CONFIG)
    assert b'kind="dead",signal="blade3_flap_moment",turbine=""} 1.0' in metrics_text(status, 0)


@pytest.mark.parametrize("names", [AXES, ("azimuth", "rotor_speed", "generator_speed")])
def test_an_unknown_names_the_signals_behind_it(names):
    dead = {name: x for name, x in nacelle().items() if name not in names[1:]}
    dead[names[0]] = abs(dead[names[0]]) * (1 if names == AXES else math.nan)
    found = rotorwatch.analyze(dead, config=CONFIG).findings
    for finding in (found.rotor_imbalance, found.pitch_misalignment, found.mass_imbalance):
        assert finding.state == "unknown"
        assert finding.reason.startswith(names[0])
        assert "steady" not in finding.reason
    assert "set aside" not in found.load_sensor.reason


def test_the_service_forgets_what_a_reversed_sensor_taught_it():
    flipped = nacelle() | {FORE_AFT: -signals()[FORE_AFT]}
    pipeline = Pipeline(CONFIG, Calibration())
    outcome = pipeline.step(Block(flipped.pop("time"), flipped))
    (bad,) = outcome.state.bad_signals
    assert len(outcome.block) == len(outcome.state.steady) > 8990
    assert (pipeline.finish().rotor_imbalance.first_detected_s or math.inf) > bad.found_s


@pytest.mark.parametrize(
    ("case", "signal", "imbalance"),
    [
        ("blade-accelerometer", "side_side_acceleration", "unknown"),
        ("dead-gauge-hides-imbalance", "blade3_flap_moment", "fault"),
        ("dead-pitch-false-alarm", "blade3_pitch", "ok"),
        ("gauge-dropout", "blade2_flap_moment", "unknown"),
        ("interpolated-azimuth", "azimuth", "fault"),
        ("negative-power", "power", "fault"),
        ("rectified-acceleration", "fore_aft_acceleration", "unknown"),
    ],
)
def test_the_reference_cases(shared, capsys, case, signal, imbalance):
    folder = shared / "cases" / "files" / case
    options = [f"--config={path}" for path in folder.glob("turbine.toml")]
    (source,) = (*folder.glob("rec.csv"), *folder.glob("logs"))
    assert main(["analyze", "--json", *options, str(source)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["notes"][0].startswith(signal)
    assert found["findings"][0]["state"] == imbalance

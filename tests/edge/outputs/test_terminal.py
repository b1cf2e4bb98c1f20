import io
import json
import math
import os
import sys

import pytest
from msgspec.structs import replace

from edge.cli import main
from edge.config import Config
from edge.config.turbine import Turbine
from edge.findings import Findings, LoadSensor, PitchMisalignment, RotorImbalance
from edge.outputs.analysis import Analysis
from edge.outputs.terminal import print_verdict
from edge.outputs.verdict import verdict_of
from firmware_io.recordings import FileMapping
from firmware_io.recordings.notes import MappedSignal
from sim_harness.cli import main as simulate


@pytest.fixture
def shown(capsys):
    def show(findings, config=None, files=()):
        parts = {"orders": {}, "spectra": {}, "signals": {}, "files": files}
        print_verdict(Analysis(minutes=10, findings=findings, **parts), config or Config())
        return capsys.readouterr().out

    return show


def test_a_fault_says_what_where_how_much_how_sure_and_what_to_do(shown, faulty):
    text = shown(faulty())
    pitch = " ".join(text.split("\n\n")[1].split())
    assert pitch.startswith("ALARM Pitch misalignment on blade 2")
    assert "off by -0.30°, +0.60°, -0.30°, each ± 0.06°" in pitch
    assert "How sure Certain; noise would do this less than once in 10 years" in pitch
    assert pitch.endswith("Work order Act.")
    assert "Bearing fault in hs (inner race)" in text
    assert max(map(len, text.splitlines())) <= 100


def test_an_unknown_says_what_would_settle_it(shown):
    text = shown(Findings(RotorImbalance(reason="too short", advice="record more")))
    assert "Too short.\n         To settle it  Record more." in text


@pytest.mark.parametrize(
    ("findings", "tone", "headline"),
    [
        (Findings(), "unknown", "Nothing could be judged yet"),
        (Findings(RotorImbalance(state="ok")), "ok", "No fault found"),
        (
            Findings(load_sensor=LoadSensor(state="ok")),
            "unknown",
            "No fault found, but the rotor's balance is not judged",
        ),
        (Findings(RotorImbalance(state="fault")), "fault", "Rotor imbalance, size not yet known"),
        (
            Findings(
                RotorImbalance(state="fault", level="alarm"),
                PitchMisalignment(state="fault", level="alarm", blade=3),
                load_sensor=LoadSensor(state="fault", level="note"),
            ),
            "alarm",
            "Pitch misalignment on blade 3",
        ),
    ],
)
def test_the_headline_claims_no_more_than_was_seen(findings, tone, headline):
    verdict = verdict_of(findings, Config())
    assert (verdict.tone, verdict.headline) == (tone, headline)


def test_names_are_neither_markup_nor_escapes(shown, faulty):
    name = "[/b][red]:smile:\x1b[2J\n"
    file = FileMapping(name, "text", name, 10.0, (MappedSignal("power", name, "kW", "config"),), ())
    text = shown(faulty(name), Config(turbine=Turbine(name=name)), (file, replace(file, path="b")))
    assert text.startswith("[/b][red]:smile: [2J")
    assert "power = [/b][red]:smile: [2J" in text
    assert "and 1 more file" in text
    assert "\x1b" not in text


@pytest.mark.parametrize("x", [math.nan, math.inf])
def test_numbers_that_are_not_finite_are_left_out(shown, faulty, x):
    assert not {"nan", "inf"} & set(shown(faulty(x=x)).replace("°", " ").split())


def test_the_command_copes_with_ascii_and_with_a_file_name_that_is_not_utf8(tmp_path, monkeypatch):
    simulate(["record", "--out", str(tmp_path), "--wind", "16", "--misalignment", "2", "0", "0"])
    path = tmp_path / os.fsdecode(b"\xe4 \xe9\xa3\x8e.csv")
    path.write_bytes(next(tmp_path.glob("*.csv")).read_bytes()[:-40])  # cut short: a warning

    def run(*options):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
        assert main(["analyze", *options, str(path)]) == 0
        sys.stdout.flush()
        return sys.stdout.buffer.getvalue().decode()

    assert " +/- " in run("--report", str(tmp_path / "r.html"))
    assert "风.csv" in (tmp_path / "r.html").read_text("utf-8")
    assert "风.csv" in json.loads(run("--json"))["notes"][0]


def test_one_root_cause_counts_as_one_alarm():
    alarm = {"state": "fault", "level": "alarm"}
    findings = Findings(RotorImbalance(**alarm), PitchMisalignment(**alarm, blade=3))
    assert verdict_of(findings, Config()).tally == "1 alarm, 5 unknown"

"""What the release stored opens, whole.

0.1.0/files.tar.xz holds files that release 0.1.0 wrote for the simulated turbine. Beside each
NAME.toml are the store that the service left and its last status:

| halted  | a trim by approval, its commit, then an operator's halt; a bearing; both models |
| faults  | a lying gauge and a biased pitch sensor                                        |
| papers  | the papers' methods                                                            |
| alarm   | raw files and a snapshot                                                       |
| trial   | killed in mid-probe, with a learned calibration                                |
| reserve | halted on a full disk, so that only the audit reserve has it                   |
"""

import csv
import json

import pytest

import rotorwatch
from tests.release.surface import Service, edit, run

STORES = ("halted", "faults", "papers", "alarm", "trial", "reserve")


def last_status(files, store):
    return json.loads((files / f"{store}.status.json").read_text("utf-8"))


def exported(files, store, table):
    text = run("rotorwatch", "export", table, "--store", files / f"{store}.store")
    return list(csv.DictReader(text.splitlines()))


def verdicts(status, states=("fault",)):
    return {
        each["kind"]: (
            each["state"],
            each.get("blade"),
            each.get("fault"),
            each["first_detected_s"],
        )
        for each in status["findings"]
        if each["state"] in states
    }


def test_configs_and_scenarios_load(files):
    for name in (*STORES, "starting", "deploy_advise", "deploy_observe"):
        assert rotorwatch.load_config(files / f"{name}.toml").format == 1
    words = ("--scenario", files / "scenario.toml", "--minutes", 1, "--out", files / "out")
    run("rotorwatch-sim", "record", *words)
    assert len(rotorwatch.read(files / "out")["time"]) == 20 * 60


def test_the_bearing_model_names_a_fault(files):
    bearing = rotorwatch.analyze(
        files / "outer_race.npz", config=files / "halted.toml"
    ).findings.bearing
    (reading,) = (each for each in bearing.readings if each.method == "classifier")
    assert (reading.state, reading.fault) == ("fault", "outer_race")


def test_the_history_exports(files):
    audit = exported(files, "halted", "audit")
    commands = [row["kind"] for row in audit if row["event"] == "applied"]
    assert commands == ["trial", "trial", "commit", "revert"]
    commit = next(row for row in audit if (row["event"], row["kind"]) == ("applied", "commit"))
    assert [float(commit[f"plc_committed{blade}_deg"]) for blade in "123"] == [0.33, -0.66, 0.33]
    assert "halted" in [row["event"] for row in exported(files, "reserve", "audit")]
    assert [row["rotor_rpm"] for row in exported(files, "halted", "trends")][9:] == ["12.1168"]
    faults = {row["fault"] for row in exported(files, "faults", "findings")}
    assert faults >= {"gain", "sensor_bias"}


def test_the_raw_files_and_the_learned_calibration_can_be_analyzed(files):
    raw, learned = files / "raw.csv", files / "learned.json"
    run("rotorwatch", "export", "raw", "--store", files / "alarm.store", "--out", raw)
    run("rotorwatch", "export", "calibration", "--store", files / "trial.store", "--out", learned)
    analysis = rotorwatch.analyze(raw, config=files / "alarm.toml", calibration=learned)
    assert analysis.minutes == pytest.approx(last_status(files, "alarm")["minutes"], abs=0.05)
    assert analysis.findings.rotor_imbalance.state == "fault"
    assert analysis.findings.pitch_misalignment.spread_deg > 0.5


def test_a_snapshot_replays_to_its_alarm(files):
    (snapshot,) = (files / "alarm.store" / "snapshots").iterdir()
    text = run("rotorwatch", "analyze", "--json", "--config", files / "alarm.toml", snapshot)
    assert verdicts(json.loads(text)).keys() >= verdicts(last_status(files, "alarm")).keys()


@pytest.mark.parametrize("store", STORES)
def test_a_store_resumes_with_its_evidence_and_its_halt(files, dead_port, store):
    before, audit = last_status(files, store), exported(files, store, "audit")
    config = files / f"{store}.toml"
    if store in ("halted", "trial"):
        edit(config, '[turbine]\nname = "T01"', '[tolerances]\nyaw_deg = 5\n[turbine]\nname = "N7"')
    with Service(config, dead_port) as service:
        after = service.status()
    assert verdicts(after).items() >= verdicts(before).items()
    assert after["trim"]["halted"] == before["trim"]["halted"]
    assert after["calibrated"] >= before["calibrated"]
    assert after["store"]["problem"] is None
    assert after["store"]["snapshots"] == ["000001-rotor_imbalance"] * (store == "alarm")
    assert after["trends"][-1:] == before["trends"][-1:]
    kept = exported(files, store, "audit")
    assert [{key: row[key] for key in audit[0]} for row in kept[: len(audit)]] == audit
    assert not [row for row in kept if row["event"] in ("dropped", "unreadable")]
    assert not [row["reason"] for row in kept[len(audit) :] if "afresh" in row["reason"]]
    if store == "trial":  # it has no calibration file, so only its probe can size the error
        assert verdicts(after)["pitch_misalignment"][:2] == ("fault", 3)
    if store == "halted":
        assert verdicts(after, ["ok"]) == verdicts(before, ["ok"])
        assert after["trim"]["progress"]["steps"][-1]["offsets_deg"] == [0.33, -0.66, 0.33]

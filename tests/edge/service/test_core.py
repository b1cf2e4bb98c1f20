"""The service with its real pipeline and store, in memory and on simulated time."""

import json
import logging

import pytest
from msgspec.structs import replace

from edge.calibration import Calibration
from edge.cli import main
from edge.config.service import StoreSettings
from edge.outputs.status_text import describe
from edge.service.core import Service
from edge.service.requests import Approve, Resume, Revert
from edge.service.store import export
from edge.service.store.history import History
from edge.trim.approvals import Refused
from sim_harness.deployment import config_text
from sim_harness.live_trials import ERROR_DEG, misaligned
from sim_harness.loop import breaches, spread, trimming
from sim_harness.plc import PlcLimits, VirtualPlc
from sim_harness.source import turbine_config
from sim_harness.turbine import GaugeFault, PitchMisalignment, Sensors, Turbine
from sim_harness.turbine.actuator_settings import ActuatorFault, ActuatorParameters

ZERO = (0.0, 0.0, 0.0)
STEP_S = 20.0


class Nacelle:
    def __init__(self, folder, mode="auto", scenario=None):
        scenario = scenario or misaligned(2)
        self.folder, self.wall_s = folder, 1e9
        self.config = replace(
            trimming(turbine_config(scenario), mode),
            store=StoreSettings(trend_s=120.0, snapshot_after_s=60.0),
        )
        self.plc = VirtualPlc(Turbine(scenario), PlcLimits(heartbeat_s=STEP_S + 4))
        self.start()

    def start(self):
        self.history = History(self.folder, self.config.store, lambda: self.wall_s, lambda: 0.0)
        self.service = Service(self.config, Calibration(), self.history, self.plc)
        self.is_new = True

    def stop(self):
        self.service.stop("test")
        self.history.close()

    def run(self, minutes, until=lambda status: False):
        for _ in range(round(minutes * 60 / STEP_S)):
            block = self.plc.advance(STEP_S)
            self.service.step(type(block)(block.time, block.signals, restart=self.is_new))
            self.is_new = False
            if until(self.service.status):
                break
        return self.service.status

    def until_probing(self):
        assert self.run(60, lambda status: status.trim.heartbeat).trim.heartbeat
        return self.run(1)

    def until_done(self):
        status = self.run(400, lambda status: status.trim.progress.phase == "done")
        assert spread(ERROR_DEG, self.plc.read().committed_deg) <= 0.15
        return status

    def audit(self, event):
        return [row for row in export.audit(self.folder, "") if row[2] == event]


@pytest.fixture
def nacelle(tmp_path):
    made = []

    def make(*arguments, **options):
        made.append(Nacelle(tmp_path, *arguments, **options))
        return made[-1]

    yield make
    made[-1].history.close()


def test_a_trim_by_approval_is_kept_over_restarts_until_it_is_voided(nacelle):
    site = nacelle("advise")
    for _ in range(8):
        status = site.run(200, lambda s: s.trim.pending or s.trim.progress.phase == "done")
        if status.trim.pending is None:
            break
        printed = f"`rotorwatch approve {status.trim.pending.number} --store {status.store.folder}`"
        assert printed in describe(status)
        site.service.obey(Approve(status.trim.pending.number), "ann")
        site.run(1)
    site.until_done()
    assert not breaches(site.plc.log, site.config.limits)
    actors = ["rotorwatch" if command.kind == "revert" else "ann" for command in site.plc.applied]
    assert [row[3] for row in site.audit("applied")] == actors
    assert "Move blades 1, 2 and 3 by -1.6" in describe(site.run(1))

    site.stop()
    site.start()
    after = site.run(1)
    assert "saved state" in site.audit("started")[-1][4]
    assert after.minutes > status.minutes
    assert after.findings_by_kind.pitch_misalignment.offsets_deg is not None

    site.stop()
    site.config = replace(site.config, tolerances=replace(site.config.tolerances, yaw_deg=5.0))
    site.start()
    assert site.run(1).findings_by_kind.pitch_misalignment.offsets_deg is not None
    assert not site.audit("dropped")

    site.service.obey(Revert(void=True, reason="blade 2 was replaced"), "bob")
    assert site.plc.read().committed_deg == ZERO
    assert site.audit("voided")[0][3:5] == ("bob", "blade 2 was replaced")
    site.stop()
    site.start()
    status = site.run(15)
    assert (status.calibrated, status.trim.progress.phase) == (False, "halted")
    assert status.findings_by_kind.pitch_misalignment.basis == "model"
    site.service.obey(Resume(), "bob")
    step = site.run(60, lambda status: status.trim.pending).trim.pending
    assert "teaches the response" in step.reason
    assert step.number == len(site.audit("approved")) + 1


@pytest.mark.parametrize("fault", ["gauge", "sensor_bias", "slit_lock"])
def test_a_fault_in_mid_probe_withdraws_the_trial_and_ends_the_trim(nacelle, fault):
    sensors = Sensors(sets=("full", "pitch_system", "status"), rate_hz=20)
    scenario = replace(misaligned(2), sensors=sensors, wind=replace(misaligned(2).wind, speed=16.0))
    site = nacelle(scenario=replace(scenario, actuator=ActuatorParameters()))
    site.until_probing()
    turbine, now_s = site.plc.plant, site.plc.time_s
    if fault == "gauge":
        turbine.add(GaugeFault(blade=2, gain=0.85, start_s=now_s))
    else:
        size = {"sensor_bias": 2.0, "slit_lock": 0.0}[fault]
        turbine.set_pitch_fault(ActuatorFault(kind=fault, size=size, blade=2, start_s=now_s))
    status = site.run(20)
    assert [command.kind for command in site.plc.applied] == ["trial", "revert"]
    assert "fault" in {objection.check for objection in status.trim.objections}
    assert site.plc.read().committed_deg == ZERO


@pytest.fixture
def analyze(tmp_path, capsys):
    def analyze(config, path):
        (tmp_path / "t.toml").write_text(config_text(config))
        assert main(["analyze", "--json", "--config", str(tmp_path / "t.toml"), str(path)]) == 0
        out, err = capsys.readouterr()
        return json.loads(out)["findings"], err

    return analyze


def is_alarm(status):
    return status.findings_by_kind.rotor_imbalance.state == "fault"


def test_analyze_replays_a_snapshots_samples_to_the_same_findings(nacelle, analyze, tmp_path):
    site = nacelle("observe")
    site.run(30, is_alarm)
    live = site.run(1)
    site.stop()
    (snapshot,) = (tmp_path / "snapshots").iterdir()
    other = replace(site.config, conventions=replace(site.config.conventions, blade1_up_deg=1.0))
    replayed, remarks = analyze(other, snapshot)
    assert "samples alone" in remarks
    assert [found.state for found in live.findings] == [found["state"] for found in replayed]
    assert replayed[0]["first_detected_s"] == pytest.approx(live.findings[0].first_detected_s)


def test_analyze_replays_an_alarm_whose_evidence_is_older_than_its_snapshot(
    nacelle, analyze, tmp_path
):
    slip = PitchMisalignment(offsets_deg=(0.0, 1.0, 0.0), start_s=2700.0)
    site = nacelle("observe", replace(misaligned(2), faults=(slip,)))
    site.config = replace(site.config, store=replace(site.config.store, snapshot_before_s=60.0))
    site.run(10)
    site.stop()
    site.start()
    site.run(90, is_alarm)
    live = site.run(1).findings[0]
    site.stop()
    (snapshot,) = (tmp_path / "snapshots").iterdir()
    (replayed, *_), _ = analyze(site.config, snapshot)
    assert live.first_detected_s > 2700
    assert (replayed["state"], replayed["signal"]) == ("fault", live.signal)
    assert replayed["first_detected_s"] == pytest.approx(live.first_detected_s)


def test_a_full_disk_stops_commands_but_not_monitoring_nor_a_revert(nacelle, caplog):
    site = nacelle()
    before = site.until_probing()
    database = site.history.records.database
    database.query("PRAGMA query_only = 1")
    status = site.run(15)
    assert status.minutes == pytest.approx(before.minutes + 15)
    assert (len(site.plc.log), site.plc.read().trial_deg) == (1, None)
    assert "COMMANDS ARE STOPPED" in describe(status)
    assert sum(record.levelno == logging.ERROR for record in caplog.records) == 1

    site.service.obey(Revert(), "ann")
    assert site.audit("applied")[-1][3] == "ann"
    with pytest.raises(Refused, match="stays halted"):
        site.service.obey(Resume(), "ann")
    database.query("PRAGMA query_only = 0")
    site.run(2)
    site.service.obey(Resume(), "ann")
    site.until_probing()


def test_a_damaged_database_at_the_start_does_the_same(nacelle, tmp_path):
    (tmp_path / "store.sqlite").write_bytes(b"rubbish" * 999)
    site = nacelle()
    status = site.run(20)
    assert status.findings_by_kind.rotor_imbalance.state == "fault"
    assert (status.store.stops_commands, site.plc.write_requests) == (True, 0)
    site.stop()
    assert (tmp_path / "store.sqlite").read_bytes() == b"rubbish" * 999


def test_a_jump_of_the_wall_clock_is_noted_and_changes_nothing(nacelle):
    site = nacelle()
    site.until_probing()
    for jump_s in (-9e8, 9e8):
        site.wall_s += jump_s
        assert site.run(2).trim.heartbeat
    assert len(site.audit("clock")) == 2
    elapsed = [row[1] for row in export.trends(site.folder, "")][1:]
    assert len(elapsed) > 3
    assert elapsed == sorted(elapsed)


def test_state_that_keeps_crashing_the_service_is_left_behind(nacelle):
    site = nacelle()
    site.run(1)
    for _ in range(2):
        site.service.crash(ValueError("a bug"))
        site.history.close()
        site.start()
    first, second = (row[4] for row in site.audit("started")[1:])
    assert ("saved state" in first, "repeated crashes" in second) == (True, True)


def test_observe_mode_can_void_but_not_revert(nacelle):
    site = nacelle("observe")
    site.run(10)
    with pytest.raises(Refused, match="never writes"):
        site.service.obey(Revert(), "ann")
    site.service.obey(Revert(void=True), "ann")
    assert site.run(0.34).findings_by_kind.rotor_imbalance.state == "unknown"
    assert site.plc.write_requests == 0


def test_the_orders_on_show_are_of_the_trimmed_rotor(tmp_path):
    nacelle = Nacelle(tmp_path)
    before = nacelle.run(5).orders["shaft_yaw_moment"]["1"]["amplitude"]
    trimmed = nacelle.run(120, lambda status: status.trim.progress.phase == "done")
    nacelle.stop()
    assert trimmed.orders["shaft_yaw_moment"]["1"]["amplitude"] < before / 20

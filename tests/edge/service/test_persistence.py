"""Restarts of the service on stores that release 0.1.0 wrote, as they are and once upgraded."""

import shutil
import sqlite3
import zlib
from contextlib import closing

import msgspec
import pytest

from edge.calibration import load_calibration
from edge.config import load_config
from edge.service.core import Service
from edge.service.persistence import Persistence
from edge.service.store import export
from edge.service.store.history import History
from edge.service.store.replay import Replay, find_replay
from edge.trim.audit import AuditEntry
from tests.release.surface import FIRST_RELEASE, edit, unpack

ROTOR = {"imbalance", "yaw", "load_sensor", "orders", "rebalancer"}
ANOTHER_DEVICE = """[[devices]]
name = "vane"
protocol = "modbus_tcp"
host = "127.0.0.1"
rate_hz = 1
time_scale = 100.0
counter = {address = 2, type = "uint32", tick_s = 0.1, synchronized = true}
signals = {vane = {address = 0, type = "int16"}}
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpack(FIRST_RELEASE, tmp_path_factory.mktemp("release"))


class Site:
    def __init__(self, files, name):
        self.config, self.store = files / f"{name}.toml", files / f"{name}.store"

    def add(self, text):
        self.config.write_text(f"{self.config.read_text()}\n{text}\n")

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.store / "store.sqlite")) as connection, connection:
            return connection.execute(statement, values).fetchall()

    def spoil_state(self, change):
        ((memory,),) = self.sql("SELECT memory FROM state")
        saved = msgspec.msgpack.decode(memory)
        change(saved["stages"])
        memory = msgspec.msgpack.encode(saved)
        self.sql("UPDATE state SET memory = ?, checksum = ?", memory, zlib.crc32(memory))
        return memory

    def restart(self):
        config = load_config(self.config)
        before = len(list(export.audit(self.store, "")))
        with closing(History(self.store, config.store)) as history:
            persistence = Persistence(config, load_calibration(config.service.calibration), history)
            self.pipeline, self.how = persistence.resume()
            persistence.save(self.pipeline)
            last_word = history.records.latest("halted", "resumed")
        self.halt = last_word.reason if last_word and last_word.event == "halted" else None
        self.news = [(row[2], row[4]) for row in list(export.audit(self.store, ""))[before:]]
        self.dropped = dict(
            reason.removeprefix("the saved state of ").split(": ", 1)
            for event, reason in self.news
            if event == "dropped"
        )
        return self

    def memory(self, stage):
        return self.pipeline.stages()[stage].memory


@pytest.fixture
def site(release, tmp_path):
    def site(name, upgraded=False):
        others = {path.name for path in release.glob("*.store")} - {f"{name}.store"}
        shutil.copytree(release, tmp_path, ignore=lambda *_: others, dirs_exist_ok=True)
        return Site(tmp_path, name).restart() if upgraded else Site(tmp_path, name)

    return site


@pytest.mark.parametrize("name", ["halted", "faults", "papers", "alarm", "trial"])
def test_an_upgrade_loses_nothing(site, name):
    it = site(name).restart()
    assert (it.how, it.dropped) == ("from its saved state", {})
    assert "unreadable" not in dict(it.news)
    assert it.memory("imbalance").evidence.batches > 0


@pytest.mark.parametrize("upgraded", [False, True])
def test_nor_does_a_name_a_tolerance_or_an_address(site, upgraded):
    it = site("halted", upgraded)
    edit(it.config, '"T01"', '"North 7"')
    edit(it.config, "port = 5502", "port = 5503")
    edit(it.config, '"plc"', '"controller"')
    edit(it.config, "rotor_mass_kg = 112000.0", "rotor_mass_kg = 113000.0")
    edit(it.config, "[vibration]", "[vibration]\ntrend_db = [4, 8]")
    it.add("[tolerances]\npitch_spread_deg = 0.5\n[detection]\nyears_between_false_alarms = 3")
    it.restart()
    assert it.dropped == {}
    assert it.memory("bearing").watches["hs"].frames > 0
    assert it.pipeline.learned_calibration() is not None
    assert "inspection" in it.halt


@pytest.mark.parametrize("upgraded", [False, True])
@pytest.mark.parametrize("name", ["halted", "faults"])
def test_a_new_blade_order_drops_what_rests_on_it_and_keeps_a_halt(site, name, upgraded):
    it = site(name, upgraded)
    it.add('[conventions]\nblade2 = "behind"\n[tolerances]\nyaw_deg = 5')
    it.restart()
    assert it.dropped.keys() >= ROTOR
    assert not {"pitch_system", "bearing", "bearing hs", "cleaner"} & it.dropped.keys()
    assert it.dropped["imbalance"] == 'conventions.blade2 has changed from "ahead" to "behind"'
    assert it.memory("imbalance").evidence.batches == 0
    assert it.pipeline.learned_calibration() is None
    assert (it.halt is not None) == (name == "halted")
    assert it.restart().dropped == {}


@pytest.mark.parametrize(
    ("old", "new", "stages"),
    [
        ("position = 62,", "position = 62, scale = 0.5,", {"pitch_system"}),
        ("position = 62,", "position = 62, range = [-2, 2],", set()),
        ("shaft_ratio = 97.0", "shaft_ratio = 96.0", {"bearing hs"}),
        ('name = "hs"', 'name = "hs, new"', {"bearing hs"}),
        (
            "[service]",
            '[signals]\nhs_radial = "CH2"\n[service]',
            {"bearing hs", "bearing classifier"},
        ),
        ('model = "pitch_model.npz"', "", {"pitch_system"}),
        ("[service]", '[load_sensor]\nmethod = "paper"\n[service]', {"load_sensor"}),
        ("[plc]", f"{ANOTHER_DEVICE}[plc]", set()),
    ],
)
def test_a_change_costs_only_the_stages_that_learned_from_it(site, old, new, stages):
    it = site("halted", upgraded=True)
    edit(it.config, old, new)
    assert it.restart().dropped.keys() == stages


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_new_section_in_the_calibration_costs_only_its_monitor(site, upgraded):
    it = site("halted", upgraded)
    file = it.config.with_name("calibration.json")
    calibration = msgspec.json.decode(file.read_bytes())
    calibration["turbine"] = "North 7"
    del calibration["sections"]["yaw"]
    file.write_bytes(msgspec.json.encode(calibration))
    assert it.restart().dropped == {"yaw": "the calibration's section yaw has changed"}


def test_a_learned_calibration_comes_back_when_a_wrong_edit_is_undone(site):
    it = site("trial", upgraded=True)
    right = it.config.read_text()
    it.add('[conventions]\nrotation = "anticlockwise"')
    assert not it.restart().pipeline.calibration.sections
    it.config.write_text(right)
    assert "with the calibration that it had learned" in it.restart().how
    assert it.restart().pipeline.calibration.sections["imbalance"]["surveys"]


def test_rewiring_during_the_upgrade_is_seen_from_a_learned_calibration(site):
    it = site("trial")
    edit(it.config, "position = 24,", "position = 24, scale = -1,")
    assert "imbalance" in it.restart().dropped
    assert not it.pipeline.calibration.sections


def test_what_that_release_did_not_record_is_said_to_be_assumed(site):
    it = site("alarm")
    edit(it.config, '"T01"', '"North 7"')
    assert "assumed" in it.restart().how
    assert "assumed" not in it.restart().how


def test_a_halt_that_only_its_rebalancer_knew_is_audited(site):
    it = site("alarm")
    it.spoil_state(lambda stages: stages["rebalancer"].update(phase="halted", reason="blade order"))
    it.add('[conventions]\nblade2 = "behind"')
    assert it.restart().halt == "blade order"


def test_a_stage_that_cannot_be_read_is_an_error_and_halts_the_trim(site):
    it = site("trial", upgraded=True)
    memory = it.spoil_state(lambda stages: stages["imbalance"].pop("evidence"))
    it.restart()
    reason = "the saved state of imbalance cannot be read: `evidence` is missing"
    assert (it.news, it.halt) == ([("unreadable", reason), ("halted", reason)], reason)
    assert it.pipeline.calibration.sections["imbalance"]["surveys"]
    assert it.memory("orders").names
    assert (it.store / "unreadable-state.msgpack").read_bytes() == memory


@pytest.mark.parametrize(
    "damage",
    [
        "checksum = 1",
        "fingerprint = '{}'",
        "calibration = replace(calibration, 'sections', 'parts')",
        "memory = x'c1', checksum = " + str(zlib.crc32(b"\xc1")),
    ],
)
def test_so_is_state_that_cannot_be_read_at_all(site, damage):
    it = site("trial", upgraded=True)
    it.sql(f"UPDATE state SET {damage}")
    assert it.restart().how == "afresh, with the calibration that it had learned"
    assert "every stage cannot be read" in it.halt


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"reason"', '"why"'),
        ('"event"', '"what"'),
        ('"actor":"operator",', ""),
        ('"halted"', '"resumed"'),
        ('"enabled"', '"on"'),
        ("{", '{"format":99,'),
        ("}", ""),
    ],
)
@pytest.mark.parametrize("name", ["halted", "reserve"])
def test_a_halt_that_cannot_be_read_holds_until_an_operator_ends_it(site, name, old, new):
    it = site(name)
    if name == "halted":
        it.sql("UPDATE audit SET entry = replace(entry, ?, ?) WHERE event = 'halted'", old, new)
    else:
        reserve = it.store / "audit-reserve.jsonl"
        lines = reserve.read_text().split("\n")
        spoiled = [line.replace(old, new) if '"halted"' in line else line for line in lines]
        if new == '"resumed"':  # a line has no column to disagree with
            spoiled = [line.replace(new, '"halt"') for line in spoiled]
        reserve.write_text("\n".join(spoiled))
    config = load_config(it.config)
    for run, is_halted in enumerate((True, True, False)):
        with closing(History(it.store, config.store)) as history:
            last_word = history.records.latest("halted", "resumed")
            assert (last_word.event == "halted") == is_halted
            assert not is_halted or "cannot be read" in last_word.reason
            if run == 1:
                history.records.record(AuditEntry(event="resumed"))


def test_repeated_crashes_halt_the_trim(site):
    it = site("alarm")
    config = load_config(it.config)
    for _ in range(3):
        with closing(History(it.store, config.store)) as history:
            assert history.records.latest("halted") is None
            service = Service(config, load_calibration(None), history, None)
            service.crash(ValueError("a bug"))
    assert "repeated crashes" in it.restart().halt


def test_that_releases_snapshot_goes_on_from_its_state(site):
    it = site("alarm")
    it.add("[tolerances]\npitch_spread_deg = 0.5")
    snapshot = list((it.store / "snapshots").iterdir())
    assert isinstance(find_replay(snapshot, load_config(it.config), None), Replay)

import json
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from edge.calibration import Calibration
from edge.findings import LoadSensor
from edge.service.store import database, export, schema
from edge.service.store.records import Records, SavedState
from edge.trim.audit import AuditEntry
from firmware_io.errors import InputError

INTENT = AuditEntry(event="intent", kind="trial", offsets_deg=(1.0, -0.5, -0.5), sequence=3)
NOTE = AuditEntry(event="halted", reason="x" * 6000)


@pytest.fixture
def reopen(tmp_path):
    opened = []

    def reopen(max_bytes=10**6, **options):
        for records in opened:
            records.close()
        opened.append(Records(tmp_path, max_bytes, **options))
        return opened[-1]

    yield reopen
    opened[-1].close()


@pytest.fixture
def path(tmp_path):
    return tmp_path / schema.DATABASE


def events(folder):
    return [row[2] for row in export.audit(folder, "")][1:]


def test_what_was_stored_is_there_after_a_restart(reopen):
    records = reopen()
    state = SavedState("abc", Calibration(sections={"a": 1}), 5.0, b"\0memory")
    assert records.record(INTENT)
    assert records.save_state(state)
    records.add_trend({"wind_m_s": 8.123456789, "lost": float("nan")})
    records = reopen()
    assert records.latest("intent", "applied").sequence == 3
    assert records.saved_state() == state
    assert records.recent_trends[-1].values == {"wind_m_s": 8.12346}


def test_saved_state_with_a_flipped_bit_is_not_used(reopen):
    records = reopen()
    records.save_state(SavedState("abc", Calibration(), 0.0, b"\0memory"))
    records.database.write(("UPDATE state SET memory = ?", (b"\1memory",)))
    with pytest.raises(InputError, match="checksum"):
        records.saved_state()


def test_a_voided_calibration_is_kept_but_not_used(reopen):
    records, learned = reopen(), Calibration(sections={"a": 1})
    for _ in range(2):
        records.add_calibration("basis", learned)
    assert records.calibration_setups() == [(1, "basis")]
    assert records.learned_calibration(1) == learned
    records.void()
    assert records.calibration_setups() == []
    assert records.database.query("SELECT count(*) FROM calibrations") == [(1,)]


def test_order_does_not_follow_the_wall_clock(reopen, tmp_path):
    clock = [2e9]
    records = reopen(wall=lambda: clock[0])
    records.record(AuditEntry(event="halted"))
    clock[0] = 0.0
    records.record(AuditEntry(event="resumed"))
    assert records.latest("halted", "resumed").event == "resumed"
    assert events(tmp_path) == ["halted", "resumed"]


def test_a_full_disk_is_said_kept_in_the_reserve_and_recovered_from(reopen, tmp_path):
    records = reopen()
    records.record(INTENT)
    records.database.query("PRAGMA max_page_count = 1")
    assert not records.record(NOTE)
    assert "full" in records.problem
    assert records.latest("halted").reason == NOTE.reason
    assert events(tmp_path) == ["intent", "halted"]

    records.maintain()
    assert records.problem  # though a small row would fit

    records.database.query("PRAGMA max_page_count = 100000")
    records.maintain()
    assert records.problem is None
    assert records.record(AuditEntry(event="resumed"))
    assert events(tmp_path) == ["intent", "halted", "resumed"]


def test_the_last_megabytes_of_a_disk_count_as_full(reopen, monkeypatch):
    records = reopen()
    records.record(NOTE)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    assert not records.record(INTENT)
    records = reopen()
    assert "disk is full" in records.problem
    assert records.latest("halted").reason == NOTE.reason  # it can still be read


def test_the_reserve_is_copied_once_though_a_crash_left_it(reopen, tmp_path):
    records = reopen()
    records.database.query("PRAGMA max_page_count = 1")
    records.record(NOTE)
    reserve = tmp_path / "audit-reserve.jsonl"
    content = reserve.read_bytes()
    reopen()
    reserve.write_bytes(content)
    reopen()
    assert events(tmp_path) == ["halted"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"rubbish" * 999,
        lambda data: data[: len(data) // 2],
        lambda data: data[:8192] + b"\xff" * (len(data) - 8192),
    ],
    ids=["overwritten", "cut short", "bad pages"],
)
def test_a_damaged_database_is_said_and_left_as_it_is(reopen, path, damage):
    records = reopen()
    records.record(NOTE)
    records.close()
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    records = reopen()
    records.maintain()
    records.add_trend({"wind_m_s": 1.0})
    assert not records.record(INTENT)
    assert "move it aside" in records.problem
    records.close()
    assert path.read_bytes() == damaged


def test_damage_while_it_is_open_is_seen_before_the_next_command(reopen, path):
    reopen().record(NOTE)
    records = reopen()
    assert records.latest("halted")
    with path.open("r+b") as file:
        file.seek(8192)
        file.write(b"\xff" * 8192)
    assert not records.record(INTENT)


def test_so_is_its_deletion(reopen, path):
    records = reopen()
    path.unlink()
    assert not records.record(INTENT)


@pytest.mark.parametrize(
    ("pragma", "said"), [("user_version = 99", "newer release"), ("application_id = 1", "another")]
)
def test_a_database_that_is_not_ours_is_not_touched(reopen, path, pragma, said):
    reopen().close()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA {pragma}")
    before = path.read_bytes()
    assert said in reopen().problem
    assert path.read_bytes() == before


def test_a_migration_keeps_the_rows_and_is_all_or_nothing(reopen, monkeypatch):
    reopen().record(INTENT)
    column = "ALTER TABLE audit ADD COLUMN extra"
    monkeypatch.setattr(database, "MIGRATIONS", (*schema.MIGRATIONS, (column, "NONSENSE")))
    assert reopen().problem
    monkeypatch.setattr(database, "MIGRATIONS", (*schema.MIGRATIONS, (column,)))
    records = reopen()
    assert records.database.query("SELECT event, extra FROM audit") == [("intent", None)]
    assert records.database.query("PRAGMA user_version") == [(len(schema.MIGRATIONS) + 1,)]


def test_the_cap_drops_old_history_but_never_a_command(reopen, path):
    records = reopen(100_000)
    records.record(INTENT)
    for number in range(150):
        records.add_trend({f"name {index}": number for index in range(150)})
        records.add_findings([LoadSensor(reason=f"{number:900}")])
        records.maintain()
    assert records.latest("intent")
    assert int(records.last_findings()[0]["reason"]) == 149
    records.close()
    assert path.stat().st_size < 110_000


def test_trend_rows_in_memory_share_their_names(reopen):
    records = reopen()
    for blade in (1, 1):
        records.add_trend({f"trim_deg.{blade}": 0.5})
    (first,), (second,) = (point.values for point in records.recent_trends)
    assert first is second


def test_a_resume_that_could_not_be_stored_does_not_count_later(reopen):
    records = reopen()
    records.record(NOTE)
    records.database.query("PRAGMA query_only = 1")
    assert not records.record(AuditEntry(event="resumed"))
    assert reopen().latest("halted", "resumed").event == "halted"


def test_a_command_that_cannot_be_read_halts_the_trim(reopen, tmp_path):
    records = reopen()
    records.record(INTENT)
    records.database.write(("UPDATE audit SET entry = replace(entry, 'sequence', 'number')", ()))
    assert "`number` is unknown, `sequence` is missing" in reopen().latest("halted").reason
    reopen()
    assert events(tmp_path) == [None, "halted"]


def test_every_row_and_reserve_line_has_a_format(reopen, tmp_path):
    records = reopen()
    records.record(INTENT)
    records.add_findings([LoadSensor()])
    records.add_trend({"wind_m_s": 8.0})
    records.database.query("PRAGMA query_only = 1")
    records.record(NOTE)
    sql = " UNION SELECT ".join(
        ("SELECT entry FROM audit", "finding FROM findings", "readings FROM trends")
    )
    texts = [text for (text,) in records.database.query(sql)]
    texts.append((tmp_path / "audit-reserve.jsonl").read_text())
    assert [json.loads(text)["format"] >= 1 for text in texts] == [True] * 4
    assert "format" not in next(export.trends(tmp_path, ""))

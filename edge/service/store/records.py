"""The database's rows as structs, and its size cap."""

import itertools
import logging
import math
import sys
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from edge.calibration import Calibration
from edge.findings import AnyFinding
from edge.outputs.json_text import to_json
from edge.outputs.summaries import TrendPoint
from edge.service.store import rows
from edge.service.store.database import Database, Statement
from edge.service.store.reserve import RESERVE, Reserve
from edge.service.store.schema import DATABASE, UNREADABLE_STATE
from edge.trim.audit import PERMISSIONS, AuditEntry
from firmware_io.errors import InputError

RECENT_AUDIT = 50
RECENT_TRENDS = 288
_ROUTINE = "event IN ('unexpected', 'clock', 'started', 'stopped', 'crashed')"
_VALID = "voided_utc IS NULL ORDER BY id DESC"
log = logging.getLogger(__name__)


class SavedState(msgspec.Struct, frozen=True):
    setup: str  # a `Setup` as JSON, or the digest that release 0.1.0 stored
    calibration: Calibration  # that the pipeline was built with
    evidence_from_s: float  # where its evidence begins, in the raw ring's time
    memory: bytes


def utc_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _readable(form: rows.RowFormat[rows.Row], text: str, table: str) -> list[rows.Row]:
    """For history that no decision rests on."""
    try:
        return [form.decode(text)]
    except InputError as error:
        log.error("a row of %s cannot be read: %s", table, error)
        return []


class Records:
    """The commander's `Trail`, among other things. No method raises for a bad disk."""

    def __init__(self, folder: Path, max_bytes: int, wall: Callable[[], float] = time.time) -> None:
        self._reserve = Reserve(folder / RESERVE)
        self.database = Database(folder / DATABASE)
        self.elapsed_s = 0.0  # the pipeline's time, for the rows to come
        self._max_bytes, self._wall = max_bytes, wall
        self._aside = folder / UNREADABLE_STATE
        self._drain_reserve()
        entries = self._audit("1 ORDER BY id DESC LIMIT ?", RECENT_AUDIT)[::-1]
        self.recent_audit: deque[AuditEntry] = deque(entries + self._reserve.entries, RECENT_AUDIT)
        self.recent_trends: deque[TrendPoint] = deque(maxlen=RECENT_TRENDS)
        sql = "SELECT utc, elapsed_s, readings FROM trends ORDER BY id DESC LIMIT ?"
        for utc, elapsed_s, text in reversed(self.database.query(sql, RECENT_TRENDS)):
            for values in _readable(rows.TREND, text, "trends"):
                self.recent_trends.append(TrendPoint(utc, elapsed_s, values))
        self._halt_if_unreadable()

    @property
    def problem(self) -> str | None:
        return self.database.problem

    def utc(self) -> str:
        return utc_text(self._wall())

    def record(self, entry: AuditEntry) -> bool:
        entry = msgspec.structs.replace(entry, utc=self.utc(), elapsed_s=self.elapsed_s or None)
        if entry.event == "intent":
            self.database.verify()
        stored = self.database.write(_audit_row(entry))
        if not stored and entry.event in PERMISSIONS:  # refused, so it must not count later
            return False
        if not stored:
            self._reserve.add(entry)
        self.recent_audit.append(entry)
        log.log(logging.WARNING if entry.is_trouble else logging.INFO, "%s", entry)
        if entry.event == "unreadable":
            self.halt(entry.reason)
        return stored

    def halt(self, reason: str) -> None:
        """Unless trimming is halted already. Call it before the trim reads the trail."""
        last_word = self.latest("halted", "resumed")
        if last_word is None or last_word.event != "halted":
            self.record(AuditEntry(event="halted", reason=reason))

    def latest(self, *events: str) -> AuditEntry | None:
        """It passes over a row that cannot be read, which has halted the trim."""
        found = [entry for entry in self._reserve.entries if entry.event in events]
        where = f"event IN ({', '.join('?' * len(events))}) ORDER BY id DESC LIMIT 1 OFFSET ?"
        for skipped in itertools.count():
            if found or not (row := self._audit(where, *events, skipped)):
                break
            found = [entry for entry in row if entry.event in events]
        return found[-1] if found else None

    def history(self, *events: str) -> list[AuditEntry]:
        stored = self._audit(f"event IN ({', '.join('?' * len(events))}) ORDER BY id", *events)
        return [entry for entry in (*stored, *self._reserve.entries) if entry.event in events]

    def add_findings(self, findings: Iterable[AnyFinding]) -> bool:
        sql = "INSERT INTO findings (utc, elapsed_s, kind, finding) VALUES (?, ?, ?, ?)"
        when = (self.utc(), self.elapsed_s)
        return self.database.write(
            *((sql, (*when, finding.kind, rows.FINDING.encode(finding))) for finding in findings)
        )

    def last_findings(self) -> list[dict[str, Any]]:
        sql = (
            "SELECT finding FROM findings WHERE id IN (SELECT max(id) FROM findings GROUP BY kind)"
        )
        texts = [text for (text,) in self.database.query(sql)]
        return [row for text in texts for row in _readable(rows.FINDING, text, "findings")]

    def add_trend(self, values: dict[str, float]) -> None:
        # The rows that stay in memory share one copy of each name.
        rounded = {sys.intern(k): float(f"{x:.6g}") for k, x in values.items() if math.isfinite(x)}
        point = TrendPoint(self.utc(), self.elapsed_s, rounded)
        self.recent_trends.append(point)
        sql = "INSERT INTO trends (utc, elapsed_s, readings) VALUES (?, ?, ?)"
        self.database.write((sql, (point.utc, point.elapsed_s, rows.TREND.encode(rounded))))

    def save_state(self, state: SavedState) -> bool:
        calibration = to_json(state.calibration).decode()
        row = (state.setup, calibration, state.evidence_from_s, state.memory)
        sql = "REPLACE INTO state VALUES (1, ?, ?, ?, ?, ?, ?)"
        return self.database.write((sql, (self.utc(), *row, zlib.crc32(state.memory))))

    def saved_state(self) -> SavedState | None:
        """Raises InputError if there is one that cannot be read."""
        sql = "SELECT fingerprint, calibration, evidence_from_s, memory, checksum FROM state"
        for setup, text, from_s, memory, checksum in self.database.query(sql):
            if not isinstance(memory, bytes) or zlib.crc32(memory) != checksum:
                raise InputError("its checksum is wrong")
            return SavedState(str(setup), rows.calibration(text), from_s, memory)
        return None

    def set_state_aside(self) -> None:
        """Before the next save replaces it."""
        for (memory,) in self.database.query("SELECT CAST(memory AS BLOB) FROM state"):
            with suppress(OSError):
                self._aside.write_bytes(memory)

    def add_calibration(self, setup: str, calibration: Calibration) -> None:
        row = (setup, to_json(calibration).decode())
        newest = f"SELECT basis, calibration FROM calibrations WHERE {_VALID} LIMIT 1"
        if self.database.query(newest) != [row]:
            sql = "INSERT INTO calibrations (utc, basis, calibration) VALUES (?, ?, ?)"
            self.database.write((sql, (self.utc(), *row)))

    def calibration_setups(self) -> list[tuple[int, str]]:
        """Each learned calibration's number and what it was learned under, newest first."""
        return self.database.query(f"SELECT id, basis FROM calibrations WHERE {_VALID}")

    def learned_calibration(self, number: int) -> Calibration:
        """Raises InputError."""
        found = self.database.query("SELECT calibration FROM calibrations WHERE id = ?", number)
        return rows.calibration(found[0][0] if found else "")

    def void(self) -> bool:
        """Calibrations are marked, not deleted."""
        return self.database.write(
            ("UPDATE calibrations SET voided_utc = ? WHERE voided_utc IS NULL", (self.utc(),)),
            ("DELETE FROM state", ()),
        )

    def maintain(self) -> None:
        if self.problem is not None:
            self.database.recover()
            self._halt_if_unreadable()  # in what could not be reached before
        self.database.verify()
        self._drain_reserve()
        if self.database.used_bytes() > self._max_bytes:
            self._prune()

    def close(self) -> None:
        self.database.close()

    def _audit(self, where: str, *parameters: Any) -> list[AuditEntry]:
        found = self.database.query(
            f"SELECT id, event, entry FROM audit WHERE {where}", *parameters
        )
        return [rows.audit_entry(text, f"audit row {row}", event) for row, event, text in found]

    def _halt_if_unreadable(self) -> None:
        """Such an entry may be a halt or a command. An operator's `resumed` answers for it."""
        last_word = "SELECT ifnull(max(id), 0) FROM audit WHERE event IN ('halted', 'resumed')"
        since = self._audit(f"id >= ({last_word}) AND NOT {_ROUTINE} ORDER BY id")
        since += self._reserve.entries
        unreadable = [entry for entry in since if entry.event == "unreadable"]
        if unreadable and all(entry.event != "halted" for entry in since):
            self.record(AuditEntry(event="halted", reason=unreadable[0].reason))

    def _prune(self) -> None:
        """The oldest rows of the bulkiest history go. Commands and operators' acts never do."""
        spare = {
            "trends": ("readings", "1"),
            "findings": ("finding", "id NOT IN (SELECT max(id) FROM findings GROUP BY kind)"),
            "calibrations": ("calibration", "id < (SELECT max(id) FROM calibrations)"),
            "audit": ("entry", _ROUTINE),
        }
        sizes = [
            (size, count, table)
            for table, (column, where) in spare.items()
            for size, count in self.database.query(
                f"SELECT total(length({column})), count(*) FROM {table} WHERE {where}"
            )
        ]
        _, count, table = max(sizes, default=(0, 0, ""))
        if count:
            oldest = f"SELECT id FROM {table} WHERE {spare[table][1]} ORDER BY id LIMIT ?"
            batch = min(count // 4 + 1, 2000)  # short enough not to hold up a heartbeat
            self.database.write((f"DELETE FROM {table} WHERE id IN ({oldest})", (batch,)))

    def _drain_reserve(self) -> None:
        entries = self._reserve.entries
        if entries and self.database.write(*(_audit_row(entry, once=True) for entry in entries)):
            self._reserve.clear()


def _audit_row(entry: AuditEntry, *, once: bool = False) -> Statement:
    """`once`: a crash may have come between copying the reserve and clearing it."""
    sql = "INSERT INTO audit (utc, event, entry) SELECT ?1, ?2, ?3"
    if once:
        sql += " WHERE NOT EXISTS (SELECT 1 FROM audit WHERE event = ?2 AND entry = ?3)"
    return sql, (entry.utc, entry.event, rows.AUDIT.encode(entry))

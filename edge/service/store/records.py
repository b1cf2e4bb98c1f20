"""The database's rows as structs, and its size cap."""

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
from edge.service.store.database import Database, Statement
from edge.service.store.reserve import RESERVE, Reserve
from edge.service.store.schema import DATABASE
from edge.trim.audit import AuditEntry

RECENT_AUDIT = 50
RECENT_TRENDS = 288
log = logging.getLogger(__name__)


class SavedState(msgspec.Struct, frozen=True):
    fingerprint: str  # of all that shapes the memory
    calibration: Calibration  # that the pipeline was built with
    evidence_from_s: float  # where its evidence begins, in the raw ring's time
    memory: bytes


def utc_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _decoded(texts: Iterable[str], kind: Any) -> list[Any]:
    rows = []
    for text in texts:
        with suppress(msgspec.DecodeError):
            rows.append(msgspec.json.decode(text, type=kind))
    return rows


class Records:
    """The commander's `Trail`, among other things. No method raises for a bad disk."""

    def __init__(self, folder: Path, max_bytes: int, wall: Callable[[], float] = time.time) -> None:
        self._reserve = Reserve(folder / RESERVE)
        self.database = Database(folder / DATABASE)
        self.elapsed_s = 0.0  # the pipeline's time, for the rows to come
        self._max_bytes, self._wall = max_bytes, wall
        self._drain_reserve()
        rows = self.database.query("SELECT entry FROM audit ORDER BY id DESC LIMIT ?", RECENT_AUDIT)
        entries = _decoded((entry for (entry,) in reversed(rows)), AuditEntry)
        self.recent_audit: deque[AuditEntry] = deque(entries + self._reserve.entries, RECENT_AUDIT)
        self.recent_trends: deque[TrendPoint] = deque(maxlen=RECENT_TRENDS)
        sql = "SELECT utc, elapsed_s, readings FROM trends ORDER BY id DESC LIMIT ?"
        for utc, elapsed_s, text in reversed(self.database.query(sql, RECENT_TRENDS)):
            for values in _decoded([text], dict[str, float]):
                self.recent_trends.append(TrendPoint(utc, elapsed_s, values))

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
        if not stored:
            self._reserve.add(entry)
        self.recent_audit.append(entry)
        log.log(logging.WARNING if entry.is_trouble else logging.INFO, "%s", entry)
        return stored

    def latest(self, *events: str) -> AuditEntry | None:
        marks = ", ".join("?" * len(events))
        sql = f"SELECT entry FROM audit WHERE event IN ({marks}) ORDER BY id DESC LIMIT 1"
        entries = _decoded((text for (text,) in self.database.query(sql, *events)), AuditEntry)
        entries += [entry for entry in self._reserve.entries if entry.event in events]
        return entries[-1] if entries else None

    def add_findings(self, findings: Iterable[AnyFinding]) -> bool:
        sql = "INSERT INTO findings (utc, elapsed_s, kind, finding) VALUES (?, ?, ?, ?)"
        when = (self.utc(), self.elapsed_s)
        return self.database.write(
            *((sql, (*when, finding.kind, to_json(finding).decode())) for finding in findings)
        )

    def last_findings(self) -> list[dict[str, Any]]:
        sql = (
            "SELECT finding FROM findings WHERE id IN (SELECT max(id) FROM findings GROUP BY kind)"
        )
        return _decoded((text for (text,) in self.database.query(sql)), dict[str, Any])

    def add_trend(self, values: dict[str, float]) -> None:
        # The rows that stay in memory share one copy of each name.
        rounded = {sys.intern(k): float(f"{x:.6g}") for k, x in values.items() if math.isfinite(x)}
        point = TrendPoint(self.utc(), self.elapsed_s, rounded)
        self.recent_trends.append(point)
        sql = "INSERT INTO trends (utc, elapsed_s, readings) VALUES (?, ?, ?)"
        self.database.write((sql, (point.utc, point.elapsed_s, to_json(rounded).decode())))

    def save_state(self, state: SavedState) -> bool:
        calibration = to_json(state.calibration).decode()
        row = (state.fingerprint, calibration, state.evidence_from_s, state.memory)
        sql = "REPLACE INTO state VALUES (1, ?, ?, ?, ?, ?, ?)"
        return self.database.write((sql, (self.utc(), *row, zlib.crc32(state.memory))))

    def saved_state(self) -> SavedState | None:
        sql = "SELECT fingerprint, calibration, evidence_from_s, memory, checksum FROM state"
        for fingerprint, text, from_s, memory, checksum in self.database.query(sql):
            for calibration in _decoded([text], Calibration):
                if zlib.crc32(memory) == checksum:
                    return SavedState(fingerprint, calibration, from_s, memory)
            log.warning("the saved state is damaged")
        return None

    def add_calibration(self, basis: str, calibration: Calibration) -> None:
        """`basis` names the turbine, its conventions and the calibration that this one extends."""
        text = to_json(calibration).decode()
        sql = "INSERT INTO calibrations (utc, basis, calibration) VALUES (?, ?, ?)"
        if text != self._calibration_text(basis):
            self.database.write((sql, (self.utc(), basis, text)))

    def learned_calibration(self, basis: str) -> Calibration | None:
        found: list[Calibration] = _decoded([self._calibration_text(basis)], Calibration)
        return found[0] if found else None

    def void(self) -> bool:
        """Calibrations are marked, not deleted."""
        return self.database.write(
            ("UPDATE calibrations SET voided_utc = ? WHERE voided_utc IS NULL", (self.utc(),)),
            ("DELETE FROM state", ()),
        )

    def maintain(self) -> None:
        if self.problem is not None:
            self.database.recover()
        self.database.verify()
        self._drain_reserve()
        if self.database.used_bytes() > self._max_bytes:
            self._prune()

    def close(self) -> None:
        self.database.close()

    def _calibration_text(self, basis: str) -> str:
        sql = (
            "SELECT calibration FROM calibrations WHERE basis = ? AND voided_utc IS NULL"
            " ORDER BY id DESC LIMIT 1"
        )
        return next((str(text) for (text,) in self.database.query(sql, basis)), "")

    def _prune(self) -> None:
        """The oldest rows of the bulkiest history go. Commands and operators' acts never do."""
        spare = {
            "trends": ("readings", "1"),
            "findings": ("finding", "id NOT IN (SELECT max(id) FROM findings GROUP BY kind)"),
            "calibrations": ("calibration", "id < (SELECT max(id) FROM calibrations)"),
            "audit": ("entry", "event IN ('unexpected', 'clock', 'started', 'stopped', 'crashed')"),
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
    return sql, (entry.utc, entry.event, to_json(entry).decode())

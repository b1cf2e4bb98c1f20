"""Decides what of each step is kept, and shares the size cap out."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from edge.calibration import Calibration
from edge.config.service import StoreSettings
from edge.findings import AnyFinding, Findings
from edge.outputs.json_text import to_json
from edge.outputs.status import StoreHealth
from edge.pipeline import Outcome
from edge.service.store.bursts import RecentBursts
from edge.service.store.records import Records
from edge.service.store.replay import Checkpoint
from edge.service.store.ring import Ring
from edge.service.store.schema import CHECKPOINT, RAW, SNAPSHOTS
from edge.service.store.setup import Setup
from edge.service.store.snapshots import Alarm, Snapshots
from edge.service.store.trends import TrendWindow
from edge.trim.audit import AuditEntry
from edge.trim.gate import Readings
from firmware_io.block import Block
from firmware_io.commands import PlcState

RAW_SHARE, SNAPSHOT_SHARE, DATABASE_SHARE = 0.45, 0.3, 0.1  # the rest: journals and slack
UPKEEP_S = 60.0
CLOCK_JUMP_S = 5.0
SNAPSHOT_REST_S = 3600.0  # an alarm that comes and goes must not push out the other snapshots
_IDENTITY = ("state", "level", "blade", "fault", "component")
log = logging.getLogger(__name__)


class History:
    def __init__(
        self,
        folder: Path,
        settings: StoreSettings,
        wall: Callable[[], float] = time.time,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._folder, self._settings = folder, settings
        self._wall, self._monotonic = wall, monotonic
        cap = settings.max_megabytes * 1e6
        self.records = Records(folder, int(cap * DATABASE_SHARE), wall)
        self.ring = Ring(folder / RAW, int(cap * RAW_SHARE), wall)
        self.snapshots = Snapshots(folder / SNAPSHOTS, self.ring.folder, int(cap * SNAPSHOT_SHARE))
        self.evidence_from_s = self.ring.end_s  # where the pipeline began, in the ring's time
        self._stored = {row.get("kind"): _identity(row) for row in self.records.last_findings()}
        self._told = dict(self._stored)
        self._snapshot_s: dict[str, float] = {}
        self._window = TrendWindow()
        self._bursts = RecentBursts()
        self._checkpoints: deque[Checkpoint] = deque(maxlen=2)
        self._upkeep_s = 0.0
        self._clock_offset_s = wall() - monotonic()
        self._database_bytes = self.records.database.used_bytes()

    def keep(
        self, now_s: float, block: Block, outcome: Outcome, readings: Readings, plc: PlcState | None
    ) -> None:
        before_s = self.ring.end_s
        self.ring.add(block)
        for burst in block.bursts:
            self._bursts.add(burst, readings.rotor_hz)
        if len(outcome.block):
            self.records.elapsed_s = float(outcome.block.time[-1])
        self._watch_clock()
        if now_s >= self._upkeep_s:
            self._upkeep_s = now_s + UPKEEP_S
            self.records.maintain()
            self._database_bytes = self.records.database.used_bytes()
        self._keep_findings(outcome.findings)
        self._window.add(self.ring.end_s - before_s, readings, outcome.state)
        if self._window.seconds >= self._settings.trend_s:
            self.records.add_trend(self._window.values(outcome.findings, plc))
            self._window = TrendWindow()
        if self.snapshots.is_due(self.ring.end_s):
            self.ring.flush()
            self.snapshots.finish(self.ring.end_s)

    def checkpoint(self, setup: Setup, calibration: Calibration, memory: bytes) -> None:
        """The pipeline's state after the last block. Snapshots get the last but one."""
        if self.ring.offset_s is not None:
            self._checkpoints.append(
                Checkpoint(
                    setup=setup,
                    calibration=calibration,
                    memory=memory,
                    at_s=self.ring.end_s,
                    offset_s=self.ring.offset_s,
                    bursts=self._bursts.count,
                )
            )

    def forget(self) -> None:
        """The pipeline has: later snapshots must not reach back beyond this."""
        self.ring.flush()
        self.evidence_from_s = self.ring.end_s
        self._checkpoints.clear()

    def health(self) -> StoreHealth:
        used = self._database_bytes + self.ring.used_bytes + self.snapshots.used_bytes
        return StoreHealth(
            folder=str(self._folder.absolute()),
            problem=self.records.problem or self.ring.problem,
            stops_commands=self.records.problem is not None,
            used_megabytes=used / 1e6,
            max_megabytes=self._settings.max_megabytes,
            snapshots=self.snapshots.names,
        )

    def close(self) -> None:
        self.ring.flush()
        self.snapshots.close()
        self.records.close()

    def _replay_files(self, with_bursts: bool) -> dict[str, bytes]:
        files = {}
        if self._checkpoints:
            files["calibration.json"] = to_json(self._checkpoints[0].calibration)
            files[CHECKPOINT] = to_json(self._checkpoints[0])
        return files | self._bursts.files() if with_bursts else files

    def _keep_findings(self, findings: Findings) -> None:
        """A row is written when a finding changes its state, level, blade or kind of fault."""
        now = {f.kind: tuple(getattr(f, key, None) for key in _IDENTITY) for f in findings.all()}
        news = [f for f in findings.all() if now[f.kind] != self._told.get(f.kind)]
        self._told.update(now)
        for finding in news:
            level = logging.WARNING if _is_alarm(finding) else logging.INFO
            log.log(level, "%s: %s: %s", finding.kind, finding.severity, finding.reason)
        unsaved = [f for f in findings.all() if now[f.kind] != self._stored.get(f.kind)]
        if unsaved and self.records.problem is None and self.records.add_findings(unsaved):
            self._stored.update(now)

        now_s = self.ring.end_s
        kinds = tuple(
            finding.kind
            for finding in news
            if _is_alarm(finding) and now_s >= self._snapshot_s.get(finding.kind, 0.0)
        )
        if kinds:
            self._snapshot_s |= dict.fromkeys(kinds, now_s + SNAPSHOT_REST_S)
            starts_s = [now_s - self._settings.snapshot_before_s]
            starts_s += [checkpoint.at_s for checkpoint in self._checkpoints]
            alarm = Alarm(
                utc=self.records.utc(),
                kinds=kinds,
                from_s=max(self.evidence_from_s, min(starts_s)),
                alarm_s=now_s,
                until_s=now_s + self._settings.snapshot_after_s,
                findings=msgspec.json.decode(to_json(findings.all())),
            )
            self.snapshots.begin(alarm, self._replay_files("bearing" in kinds))

    def _watch_clock(self) -> None:
        offset_s = self._wall() - self._monotonic()
        jump_s, self._clock_offset_s = offset_s - self._clock_offset_s, offset_s
        if abs(jump_s) > CLOCK_JUMP_S:
            reason = f"the wall clock jumped by {jump_s:+.0f} s"
            self.records.record(AuditEntry(event="clock", reason=reason))


def _identity(finding: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(finding.get(key) for key in _IDENTITY)


def _is_alarm(finding: AnyFinding) -> bool:
    """A fault of unknown size counts: it may be large."""
    return finding.severity in ("alarm", "fault")

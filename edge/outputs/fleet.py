"""A fleet's result: one row for each turbine, worst first."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import msgspec

from edge.config import Config
from edge.findings import Finding
from edge.outputs.analysis import Analysis
from edge.outputs.episodes import CAUSES, FaultEpisode, to_tell
from edge.outputs.verdict import size_text, title_of, verdict_of
from edge.words import number

FORMAT = 1
REPORTS, STATES = "reports", "state"  # folders beside the page

# Worst first, each with its tone and its words in a tally.
STANDINGS = {
    "alarm": ("alarm", "in alarm"),
    "fault": ("fault", "with a fault of unknown size"),
    "ended": ("note", "with a fault that has ended"),
    "shared": ("note", "with only their type's 1P"),
    "note": ("note", "with a fault not clearly beyond tolerance"),
    "signal": ("note", "with a bad signal"),
    "error": ("fault", "not read"),
    "unknown": ("unknown", "not judged"),
    "ok": ("ok", "ok"),
}
_STALE_DAYS = 7  # an old `ok` must not pass for today's
_COLUMNS = (
    "name", "state", "cause", "blade", "size", "size_unit", "tolerance", "start_time", "end_time",
    "start_s", "end_s", "hours_judged", "hours", "bad_signals", "warnings", "error", "report",
)  # fmt: skip


class ScreenedTurbine(msgspec.Struct, frozen=True, kw_only=True):
    """What a worker gives back: an analysis or an error."""

    name: str
    analysis: Analysis | None = None  # without what only its report needs
    error: str | None = None
    report: str | None = None  # relative to the fleet's page
    design: str = ""  # the same for all turbines of a type
    shared_1p: str | None = None  # a note, if its 1P is that of its type
    files: int = 0
    files_read: int = 0  # in this run
    why_again: str = ""  # why its saved state was not used


@dataclass(frozen=True, slots=True)
class FleetRow:
    turbine: ScreenedTurbine
    state: str  # one of STANDINGS
    episode: FaultEpisode | None = None  # the one that decides it
    stopped: date | None = None  # its last day of data, if the fleet's is much later

    @property
    def rank(self) -> tuple[int, float]:
        return list(STANDINGS).index(self.state), -self.episode.excess if self.episode else 0.0

    @property
    def tone(self) -> str:
        return STANDINGS[self.state][0]

    @property
    def cause(self) -> str:
        if self.episode:
            return title_of(self.episode.finding, with_blade=False)
        return ""

    @property
    def size(self) -> str:
        return size_text(self.episode) if self.episode else ""

    @property
    def excess(self) -> str:
        times = self.episode.excess if self.episode else 0.0
        return f"{number(times, 2)} × tolerance" if times else ""

    @property
    def remark(self) -> str:
        """Why there is no verdict."""
        analysis = self.turbine.analysis
        if analysis is None:
            return self.turbine.error or ""
        imbalance: Finding = analysis.findings.rotor_imbalance
        return imbalance.reason if not self.episode and imbalance.state == "unknown" else ""

    @property
    def hours_judged(self) -> float:
        return round(self.turbine.analysis.judged_minutes / 60, 1) if self.turbine.analysis else 0.0

    @property
    def bad_signals(self) -> list[str]:
        found = self.turbine.analysis.bad_signals if self.turbine.analysis else ()
        return list(dict.fromkeys(bad.signal for bad in found))

    @property
    def warnings(self) -> list[str]:
        notes = self.turbine.analysis.notes if self.turbine.analysis else ()
        texts = (str(note) for note in notes if note.level == "warning")
        return [text.encode(errors="replace").decode() for text in texts]


def ranked(turbines: Iterable[ScreenedTurbine]) -> list[FleetRow]:
    """Equals keep their order."""
    rows = sorted(map(_row, turbines), key=lambda row: row.rank)
    days = [_last_day(row.turbine) for row in rows]
    latest = max(filter(None, days), default=date.min)
    return [
        replace(row, stopped=day) if day and (latest - day).days > _STALE_DAYS else row
        for row, day in zip(rows, days, strict=True)
    ]


def _last_day(turbine: ScreenedTurbine) -> date | None:
    end_time = turbine.analysis.end_time if turbine.analysis else None
    return date.fromisoformat(end_time[:10]) if end_time else None


def _row(turbine: ScreenedTurbine) -> FleetRow:
    analysis = turbine.analysis
    if analysis is None:
        return FleetRow(turbine, "error")
    rows = [
        FleetRow(turbine, _standing(each, turbine), each) for each in to_tell(analysis.episodes)
    ]
    if any(bad.end_s is None for bad in analysis.bad_signals):
        rows.append(FleetRow(turbine, "signal"))
    rows.append(FleetRow(turbine, "ok" if _is_cleared(analysis) else "unknown"))
    return min(rows, key=lambda row: row.rank)


def _is_cleared(analysis: Analysis) -> bool:
    return verdict_of(analysis.findings, Config()).tone == "ok"


def _standing(episode: FaultEpisode, turbine: ScreenedTurbine) -> str:
    if episode.level == "note":
        return "note"
    if episode.end_s is not None:
        return "ended"
    is_shared = turbine.shared_1p and episode.kind in ("rotor_imbalance", *CAUSES)
    return "shared" if is_shared else episode.severity


def tally(rows: Sequence[FleetRow]) -> list[str]:
    states = [row.state for row in rows]
    return [
        f"{states.count(key):,} {text}" for key, (_, text) in STANDINGS.items() if key in states
    ]


def fleet_json(rows: Sequence[FleetRow]) -> bytes:
    document = {"format": FORMAT, "turbines": [_as_json(row) for row in rows]}
    return msgspec.json.encode(document, enc_hook=float)


def _as_json(row: FleetRow) -> dict[str, Any]:
    turbine, analysis = row.turbine, row.turbine.analysis
    return {
        "name": turbine.name,
        "state": row.state,
        "minutes": analysis.minutes if analysis else 0.0,
        "judged_minutes": analysis.judged_minutes if analysis else 0.0,
        "start_time": analysis and analysis.start_time,
        "end_time": analysis and analysis.end_time,
        "findings": analysis.findings.all() if analysis else [],
        "episodes": [each.as_json() for each in analysis.episodes] if analysis else [],
        "notes": [*filter(None, [turbine.shared_1p]), *(analysis.note_texts if analysis else ())],
        "bad_signals": analysis.bad_signals if analysis else [],
        "error": turbine.error,
        "report": turbine.report,
    }


def fleet_table(rows: Sequence[FleetRow]) -> Iterator[Sequence[Any]]:
    """For the CSV file. The header comes first."""
    yield _COLUMNS
    for row in rows:
        turbine = row.turbine
        cells = (row.episode.as_json() if row.episode else {}) | {
            "name": turbine.name,
            "state": row.state,
            "cause": row.episode and row.episode.kind,
            "hours_judged": row.hours_judged,
            "hours": round(turbine.analysis.minutes / 60, 1) if turbine.analysis else 0.0,
            "bad_signals": " ".join(row.bad_signals),
            "warnings": len(row.warnings),
            "error": turbine.error,
            "report": turbine.report,
        }
        yield [cells.get(column) for column in _COLUMNS]

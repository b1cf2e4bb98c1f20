"""The halt, the budget, the step numbers and the PLC's last known state.

All are sums over the audit trail, so they last as long as it does and cannot disagree with it.
"""

from edge.trim.audit import OUTCOMES, PERMISSIONS, SELF, AuditEntry, Trail
from edge.trim.gate import Request
from firmware_io.commands import Offsets, PlcState

_COUNTED = (
    "proposed", "intent", *OUTCOMES, "halted", "resumed", "renewed", "unexpected", "ended",
)  # fmt: skip
_REMEMBERED = 8  # unconfirmed commands, which a gateway may yet deliver


class Ledger:
    def __init__(self, trail: Trail) -> None:
        self.trail = trail
        self.halted: str | None = None
        self.last_step = self.sequence = self.spent = 0
        self._is_whole = False
        self._add_up()

    def record(self, entry: AuditEntry) -> bool:
        stored = self.trail.record(entry)
        if stored or entry.event not in PERMISSIONS:
            self._count(entry)
        return stored

    def halt(self, reason: str, actor: str = SELF) -> None:
        """The first cause stands, unless an operator gives another."""
        if self.halted is None or actor != SELF:
            self.record(AuditEntry(event="halted", actor=actor, reason=reason))

    def refresh(self) -> None:
        """The store can halt too, and a database that was lost must be told of the halt again."""
        if self.trail.problem is not None:
            return
        if not self._is_whole:
            halted, spent = self.halted, self.spent
            self._add_up()
            self.halted, self.spent = halted or self.halted, max(spent, self.spent)
        last = self.trail.latest("halted", "resumed")
        if last is not None and last.event == "halted":
            self.halted = last.reason
        elif self.halted is not None:
            self.record(AuditEntry(event="halted", reason=self.halted))

    def _add_up(self) -> None:
        self.spent = self.carried_out = 0
        self.offered: Request | None = None
        self.plc: PlcState | None = None
        self.own_commit_deg: Offsets | None = None
        self.open: dict[int, AuditEntry] = {}  # intents without an outcome, by sequence
        self.unconfirmed: dict[int, AuditEntry] = {}
        for entry in self.trail.history(*_COUNTED):
            self._count(entry)
        self._is_whole = self.trail.problem is None  # else it is read again once it is well

    def _count(self, entry: AuditEntry) -> None:
        event, sequence = entry.event, entry.sequence or 0
        if event in _COUNTED:
            self.plc = entry.plc or self.plc
        self.last_step = max(self.last_step, entry.step or 0)
        if event == "halted":
            self.halted = entry.reason
        elif event == "resumed":
            self.halted, self.spent = None, 0
        elif event == "renewed":
            self.spent = 0
        elif event == "proposed" and entry.step and entry.kind and entry.offsets_deg:
            self.offered = Request(entry.step, entry.kind, entry.offsets_deg)
        elif event == "intent":
            self.sequence, self.open[sequence] = sequence, entry
            self.spent += entry.kind != "revert"  # a retreat is paid for by the trial that it ends
        elif event in OUTCOMES:
            self.open.pop(sequence, None)
            self.unconfirmed.pop(sequence, None)
            self._count_outcome(entry, sequence)

    def _count_outcome(self, entry: AuditEntry, sequence: int) -> None:
        if entry.event == "unconfirmed":
            self.unconfirmed = dict([*self.unconfirmed.items(), (sequence, entry)][-_REMEMBERED:])
        elif entry.event == "withheld" and entry.kind != "revert":
            self.spent = max(self.spent - 1, 0)  # it was never sent
        elif entry.event == "applied":
            self.carried_out = max(self.carried_out, entry.step or 0)
            if self.offered and self.offered.number == entry.step:
                self.offered = None
            if entry.kind == "commit":
                self.own_commit_deg = entry.offsets_deg
                # So is the commit that ends it. Release 0.1.0 left no trace of a renewed budget.
                self.spent = max(self.spent - 1, 0) if entry.step else 0

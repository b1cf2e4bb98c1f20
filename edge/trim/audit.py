"""The audit trail, as the commander sees it."""

from collections.abc import Sequence
from typing import Literal, Protocol, get_args

import msgspec

from firmware_io.commands import CommandKind, Offsets, PlcState

# Each intent is followed by one of the five outcomes.
Outcome = Literal["applied", "refused", "mismatch", "unconfirmed", "withheld"]
OUTCOMES: tuple[str, ...] = get_args(Outcome)
Note = Literal[
    "approved", "withdrawn", "ended", "unexpected", "halted", "resumed", "voided",
    "started", "stopped", "crashed", "clock", "dropped", "unreadable",
    "proposed", "overdue", "renewed",
]  # fmt: skip
_TROUBLE = (
    "refused", "mismatch", "unconfirmed", "withheld", "unexpected", "halted", "crashed",
    "dropped", "unreadable", "overdue",
)  # fmt: skip
PERMISSIONS = ("proposed", "approved", "resumed", "renewed")  # void unless they are on disk
SELF = "rotorwatch"


class AuditEntry(msgspec.Struct, frozen=True, kw_only=True):
    """Offsets are positive towards feather."""

    event: Literal["intent"] | Outcome | Note
    actor: str = SELF  # who allowed it
    reason: str = ""
    kind: CommandKind | None = None
    offsets_deg: Offsets | None = None
    sequence: int | None = None
    plc: PlcState | None = None  # before an intent; read back for an outcome
    utc: str = ""  # the store fills in these two
    elapsed_s: float | None = None
    step: int | None = None  # the number that an operator approves

    @property
    def is_trouble(self) -> bool:
        return self.event in _TROUBLE

    def __str__(self) -> str:
        words: list[str] = [self.event]
        if self.step is not None and self.kind is not None:
            words.append(f"step {self.step},")
        if self.kind is not None and self.offsets_deg is not None:
            words += [self.kind, offsets_text(self.offsets_deg)]
        if self.sequence is not None:
            words.append(f"#{self.sequence}")
        if self.actor != SELF:
            words.append(f"by {self.actor}")
        return " ".join(words) + (f": {self.reason}" if self.reason else "")


def offsets_text(offsets: Offsets) -> str:
    return "[" + ", ".join(f"{offset:+z.2f}" for offset in offsets) + "]°"


class Trail(Protocol):
    @property
    def problem(self) -> str | None:
        """Why entries cannot be kept now."""

    def record(self, entry: AuditEntry) -> bool:
        """True once the entry would survive a power failure."""

    def latest(self, *events: str) -> AuditEntry | None:
        """The newest entry with one of these events, from this run or an earlier one."""

    def history(self, *events: str) -> Sequence[AuditEntry]:
        """All entries with these events, oldest first."""


class MemoryTrail:
    """A trail for simulations."""

    def __init__(self) -> None:
        self.entries: list[AuditEntry] = []
        self.problem: str | None = None

    def record(self, entry: AuditEntry) -> bool:
        if self.problem is None:
            self.entries.append(entry)
        return self.problem is None

    def latest(self, *events: str) -> AuditEntry | None:
        return next((entry for entry in reversed(self.entries) if entry.event in events), None)

    def history(self, *events: str) -> Sequence[AuditEntry]:
        return [entry for entry in self.entries if entry.event in events]

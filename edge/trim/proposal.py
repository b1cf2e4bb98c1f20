"""What the rebalancer asks for, and how far it has come."""

from typing import Literal

import msgspec

from firmware_io.commands import CommandKind, Offsets

Phase = Literal[
    "watching", "measuring", "probing", "correcting", "committing", "undoing", "done", "halted"
]


class Proposal(msgspec.Struct, frozen=True):
    """Repeated on every step until the PLC's state shows that it was carried out.

    A `revert` from the rebalancer withdraws the trial: its offsets are the committed ones.
    """

    number: int  # a new number is a new request; an approval covers one number
    kind: CommandKind
    offsets_deg: Offsets  # absolute, positive towards feather
    reason: str


class TrimStep(msgspec.Struct, frozen=True):
    """One setting of a rebalancing run, for people to read."""

    purpose: Literal["baseline", "probe", "correction", "commit", "undo"]
    start_s: float
    offsets_deg: Offsets
    minutes: float = 0.0  # of evidence
    spread_deg: float | None = None  # the error that was estimated at this setting
    uncertainty_deg: float | None = None


class TrimProgress(msgspec.Struct, frozen=True):
    phase: Phase = "watching"
    reason: str = ""
    steps: tuple[TrimStep, ...] = ()

"""What passes between the rebalancer and the commander, and how far the trim has come."""

from typing import Literal

import msgspec

from edge.trim.states import Phase
from firmware_io.commands import CommandKind, Offsets


class Standing(msgspec.Struct, frozen=True, kw_only=True):
    """What the audit trail says. The rebalancer keeps no halt and no budget of its own."""

    may_trim: bool = False  # the mode allows it
    halted: str | None = None
    spent: int = 0  # of the budget
    last_step: int = 0  # the highest number that was ever offered
    carried_out: int = 0  # the latest step that the PLC applied
    is_own_commit: bool = False  # the PLC's committed offsets came from this service


class Proposal(msgspec.Struct, frozen=True):
    """Repeated on every step until it is carried out, or no longer wanted."""

    number: int  # never used for another vector; 0 for a revert, which withdraws the trial
    kind: CommandKind
    offsets_deg: Offsets  # absolute, positive towards feather
    reason: str


class Decision(msgspec.Struct, frozen=True):
    """The rebalancer's word after one block."""

    proposal: Proposal | None = None
    halt: str | None = None  # why
    take_out: str | None = None  # why the committed offsets must go back to zero
    is_quiet: bool = False  # for so long that a new fault gets a new budget
    only_trusted_trim: complex | None = None  # a run failed: forget its other settings


class TrimStep(msgspec.Struct, frozen=True):
    """One setting of a rebalancing run, for people to read."""

    purpose: Literal["baseline", "probe", "correction", "commit", "undo"]
    start_s: float
    offsets_deg: Offsets
    minutes: float = 0.0  # of evidence
    spread_deg: float | None = None  # the error that was estimated at this setting
    uncertainty_deg: float | None = None
    number: int | None = None  # as in `approve`; a baseline and a retreat have none


class TrimProgress(msgspec.Struct, frozen=True):
    phase: Phase = "watching"
    reason: str = ""
    steps: tuple[TrimStep, ...] = ()
    # While offsets are committed: each blade's own error, as it would be without them.
    mechanical_error_deg: Offsets | None = None

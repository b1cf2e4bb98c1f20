"""An operator's approval: one vector, one use, a limited time, and gone after a restart."""

import msgspec

from firmware_io.commands import CommandKind, Offsets, same_offsets


class Refused(Exception):
    """An operator's request cannot be met. The message says why, in one line."""


class Pending(msgspec.Struct, frozen=True, kw_only=True):
    """The step that is next, as the gate would send it."""

    number: int
    kind: CommandKind
    offsets_deg: Offsets
    reason: str
    needs_approval: bool
    approved_by: str | None = None
    approval_left_s: float | None = None


class Approval(msgspec.Struct, frozen=True):
    step: Pending
    actor: str
    until_s: float

    def covers(self, step: Pending, now_s: float) -> bool:
        return (
            now_s < self.until_s
            and (step.number, step.kind) == (self.step.number, self.step.kind)
            and same_offsets(step.offsets_deg, self.step.offsets_deg)
        )

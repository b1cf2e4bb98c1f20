"""A step as an operator sees it."""

import msgspec

from firmware_io.commands import CommandKind, Offsets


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

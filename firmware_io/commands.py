"""What passes between the service and the PLC. Offsets are absolute, in degrees."""

from typing import Literal, Protocol

import msgspec

Offsets = tuple[float, float, float]
CommandKind = Literal["trial", "commit", "revert"]
WIRE_DEG = 0.001  # the resolution of an offset register


def distance_deg(first: Offsets, second: Offsets) -> float:
    """The largest difference on any blade."""
    return max(abs(a - b) for a, b in zip(first, second, strict=True))


def same_offsets(first: Offsets | None, second: Offsets | None) -> bool:
    """Equal, as far as the wire can tell. None, for no trial, equals only None."""
    if first is None or second is None:
        return first is second
    return all(abs(a - b) <= WIRE_DEG for a, b in zip(first, second, strict=True))


class Command(msgspec.Struct, frozen=True):
    """A trial lives with the heartbeat. A commit stores the running trial's offsets.

    A revert ends any trial and goes back to its offsets: the committed ones, or zero.
    """

    kind: CommandKind
    offsets_deg: Offsets
    sequence: int


class PlcState(msgspec.Struct, frozen=True):
    """The PLC's own account of the trim, which is always the truth."""

    enabled: bool
    sequence: int  # of the last command that it judged
    refusal: str | None  # why it refused that command
    committed_deg: Offsets
    trial_deg: Offsets | None
    applied_deg: Offsets  # now, after its ramp and its minimum pitch
    ramp_deg_s: float = 0.2  # how fast it moves an offset
    # Both stay set until it next applies a command. A PLC need not report either.
    cleared: bool = False  # a crew has cleared the committed offsets at the PLC
    memory_lost: bool = False  # it started without its retained offsets


class LinkError(Exception):
    """A device did not answer properly. A write may or may not have been applied."""


class PlcLink(Protocol):
    """The write path. Every method may raise LinkError, and none retries."""

    def read(self) -> PlcState: ...

    def write(self, command: Command) -> None: ...

    def beat(self) -> None: ...

"""The registers of the trim handshake, both ways. docs/plc-handshake.md is their manual."""

import math
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from firmware_io.checksums import crc16_modbus
from firmware_io.commands import Command, CommandKind, LinkError, Offsets, PlcState

SIGNATURE = 0x5257  # "RW"
VERSION = 1

# Holding registers, counted from `[plc] address`.
STATUS, STATUS_COUNT = 0, 17
COMMAND, COMMAND_COUNT = 20, 7
HEARTBEAT = 30
SPAN = 31

LAST_SEQUENCE = 2**32 - 1
_LOW_SEQUENCES = range(1, 2**31)  # which may follow the last

_STATUS = struct.Struct(">4HIH9hH")
_COMMAND = struct.Struct(">H3hI")
KINDS: dict[CommandKind, int] = {"trial": 1, "commit": 2, "revert": 3}
_ENABLED, _TRIAL_RUNS, _CLEARED, _MEMORY_LOST = 1, 2, 4, 8
_PER_DEGREE = 1000


class Refusal(IntEnum):
    DISABLED = 1
    FEATHERED = 2
    TOO_LARGE = 3
    SUM = 4
    STEP = 5
    NO_SUCH_TRIAL = 6
    NOT_A_RETREAT = 7
    UNKNOWN_KIND = 8
    CLEARING = 9

    @property
    def text(self) -> str:
        return _REFUSAL_TEXTS[self]


_REFUSAL_TEXTS: dict[int, str] = {
    Refusal.DISABLED: "the enable switch is off",
    Refusal.FEATHERED: "the turbine is feathered",
    Refusal.TOO_LARGE: "an offset is too large",
    Refusal.SUM: "the offsets do not sum to zero",
    Refusal.STEP: "the step is too large",
    Refusal.NO_SUCH_TRIAL: "no trial runs with these offsets",
    Refusal.NOT_A_RETREAT: "a revert goes to the committed offsets or to zero",
    Refusal.UNKNOWN_KIND: "the kind of command is unknown",
    Refusal.CLEARING: "the crew's clear input is on",
}
_REFUSAL_CODES = {text: code for code, text in _REFUSAL_TEXTS.items()}


class UnknownCommand(NamedTuple):
    """A whole frame of a kind that this version lacks. The PLC refuses it by its number."""

    sequence: int


def is_newer(sequence: int, judged: int) -> bool:
    """Whether a PLC that last judged `judged` takes up a command with this number."""
    return sequence in _LOW_SEQUENCES if judged == LAST_SEQUENCE else sequence > judged


def next_sequence(sent: int, judged: int) -> int:
    """The number after the master's last, `sent`. It never equals the one that the PLC shows.

    It counts on through a restart of the PLC, so that a frame that comes late is known to be old.
    """
    following = sent % LAST_SEQUENCE + 1
    return following if is_newer(following, judged) else judged % LAST_SEQUENCE + 1


def encode_command(command: Command) -> bytes:
    """Raises LinkError for what the registers cannot hold, NaN included."""
    if not 0 < command.sequence <= LAST_SEQUENCE:
        raise LinkError(f"not sent: the sequence number {command.sequence} does not fit 32 bits")
    if not all(abs(offset) < 32 for offset in command.offsets_deg):
        raise LinkError(f"not sent: the offsets {command.offsets_deg} are not pitch offsets")
    return command_frame(KINDS[command.kind], _counts(command.offsets_deg), command.sequence)


def command_frame(kind: int, counts: Sequence[int], sequence: int) -> bytes:
    """The seven registers for any values, sensible or not."""
    body = _COMMAND.pack(kind, *counts, sequence)
    return body + crc16_modbus(body).to_bytes(2)


def decode_command(data: bytes) -> Command | UnknownCommand | None:
    """None unless the registers hold one whole command."""
    body, check = data[:-2], int.from_bytes(data[-2:])
    if len(body) != _COMMAND.size or check != crc16_modbus(body):
        return None
    code, *counts, sequence = _COMMAND.unpack(body)
    kind = next((kind for kind, known in KINDS.items() if known == code), None)
    return UnknownCommand(sequence) if kind is None else Command(kind, _degrees(counts), sequence)


def encode_status(state: PlcState, scans: int) -> bytes:
    return _STATUS.pack(
        SIGNATURE,
        VERSION,
        scans % 65536,
        _ENABLED * state.enabled
        | _TRIAL_RUNS * (state.trial_deg is not None)
        | _CLEARED * state.cleared
        | _MEMORY_LOST * state.memory_lost,
        state.sequence,
        _REFUSAL_CODES[state.refusal] if state.refusal else 0,
        *_counts(state.committed_deg),
        *_counts(state.trial_deg or (0.0, 0.0, 0.0)),
        *_counts(state.applied_deg),
        round(state.ramp_deg_s * _PER_DEGREE),
    )


def decode_status(data: bytes) -> tuple[PlcState, int]:
    """The state and the scan counter."""
    signature, version, scans, flags, sequence, refusal, *counts, ramp = _STATUS.unpack(data)
    if signature != SIGNATURE:
        swapped = signature.to_bytes(2, "little") == SIGNATURE.to_bytes(2)
        fix = "the PLC swaps the bytes of a register" if swapped else "check plc.address"
        raise LinkError(f"the handshake begins with {signature:#06x}, not {SIGNATURE:#06x}: {fix}")
    if version != VERSION:
        raise LinkError(f"the PLC has handshake version {version}; this release knows {VERSION}")
    state = PlcState(
        enabled=bool(flags & _ENABLED),
        sequence=sequence,
        refusal=_REFUSAL_TEXTS.get(refusal, f"the PLC's own reason {refusal}") if refusal else None,
        committed_deg=_degrees(counts[0:3]),
        trial_deg=_degrees(counts[3:6]) if flags & _TRIAL_RUNS else None,
        applied_deg=_degrees(counts[6:9]),
        ramp_deg_s=ramp / _PER_DEGREE,
        cleared=bool(flags & _CLEARED),
        memory_lost=bool(flags & _MEMORY_LOST),
    )
    return state, scans


def _counts(offsets: Offsets) -> list[int]:
    """Halves round away from zero, as on a PLC."""
    return [int(offset * _PER_DEGREE + math.copysign(0.5, offset)) for offset in offsets]


def _degrees(counts: list[int]) -> Offsets:
    one, two, three = (count / _PER_DEGREE for count in counts)
    return (one, two, three)

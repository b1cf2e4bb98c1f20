"""The registers of the trim handshake, both ways. docs/plc-handshake.md is their manual."""

import struct
from enum import IntEnum

from firmware_io.checksums import crc16_modbus
from firmware_io.commands import Command, CommandKind, LinkError, Offsets, PlcState

SIGNATURE = 0x5257  # "RW"
VERSION = 1

# Holding registers, counted from `[plc] address`.
STATUS, STATUS_COUNT = 0, 17
COMMAND, COMMAND_COUNT = 20, 7
HEARTBEAT = 30
SPAN = 31

_STATUS = struct.Struct(">4HIH9hH")
_COMMAND = struct.Struct(">H3hI")
_KINDS: dict[CommandKind, int] = {"trial": 1, "commit": 2, "revert": 3}
_ENABLED, _TRIAL_RUNS = 1, 2
_PER_DEGREE = 1000


class Refusal(IntEnum):
    DISABLED = 1
    FEATHERED = 2
    TOO_LARGE = 3
    SUM = 4
    STEP = 5
    NO_SUCH_TRIAL = 6
    NOT_A_RETREAT = 7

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
}
_REFUSAL_CODES = {text: code for code, text in _REFUSAL_TEXTS.items()}


def encode_command(command: Command) -> bytes:
    """Raises LinkError for what the registers cannot hold, NaN included."""
    if not 0 < command.sequence < 2**32:
        raise LinkError(f"not sent: the sequence number {command.sequence} does not fit 32 bits")
    if not all(abs(offset) < 32 for offset in command.offsets_deg):
        raise LinkError(f"not sent: the offsets {command.offsets_deg} are not pitch offsets")
    body = _COMMAND.pack(_KINDS[command.kind], *_counts(command.offsets_deg), command.sequence)
    return body + crc16_modbus(body).to_bytes(2)


def decode_command(data: bytes) -> Command | None:
    """None unless the registers hold one whole command."""
    body, check = data[:-2], int.from_bytes(data[-2:])
    if len(body) != _COMMAND.size or check != crc16_modbus(body):
        return None
    code, *counts, sequence = _COMMAND.unpack(body)
    kind = next((kind for kind, known in _KINDS.items() if known == code), None)
    return None if kind is None else Command(kind, _degrees(counts), sequence)


def encode_status(state: PlcState, scans: int) -> bytes:
    return _STATUS.pack(
        SIGNATURE,
        VERSION,
        scans % 65536,
        _ENABLED * state.enabled | _TRIAL_RUNS * (state.trial_deg is not None),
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
    )
    return state, scans


def _counts(offsets: Offsets) -> list[int]:
    return [round(offset * _PER_DEGREE) for offset in offsets]


def _degrees(counts: list[int]) -> Offsets:
    one, two, three = (count / _PER_DEGREE for count in counts)
    return (one, two, three)

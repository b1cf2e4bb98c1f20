"""The register map, as data. docs/scada.md lists it.

Within one version, no address or code changes its meaning. New ones take spare registers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from edge.findings import Findings
from firmware_io.codec import encode
from firmware_io.commands import PlcState
from firmware_io.fields import ByteOrder, NumberType

VERSION = 1
FINDINGS_AT, BLOCK = 40, 20
OTHER = 99  # a code for a word that this version of the map lacks

MODES = ("observe", "advise", "auto")
PHASES = (
    "watching", "measuring", "probing", "correcting", "committing", "undoing", "done", "halted",
)  # fmt: skip
FAULTS = (
    "gain", "offset", "shift", "drift", "frozen",
    "sensor_bias", "sensor_fixed", "valve_friction", "slit_lock", "wrong_voltage", "short_circuit",
    "inner_race", "outer_race", "ball", "cage",
)  # fmt: skip

# Each kind's figures, as float32 from the seventh register of its block.
_VERDICTS = ("unknown", "ok", "note", "fault", "alarm")  # a register holds the index
FIGURES = {
    "rotor_imbalance": ("statistic", "threshold"),
    "pitch_misalignment": ("offsets_deg", "uncertainty_deg", "spread_deg"),
    "mass_imbalance": ("imbalance_kgm", "uncertainty_kgm", "angle_deg", "grade"),
    "yaw_misalignment": ("angle_deg", "uncertainty_deg", "energy_loss_percent"),
    "load_sensor": ("gain", "offset_nm", "drift_nm_per_hour"),
    "pitch_system": ("confidence", "virtual_pitch_deg"),
    "bearing": ("statistic", "threshold"),
}
REGISTERS = FINDINGS_AT + BLOCK * len(FIGURES)


class ScadaStatus(msgspec.Struct, frozen=True, kw_only=True):
    mode: str = "observe"
    data_fresh: bool = False
    store_ok: bool = False
    approval_pending: bool = False
    phase: str = "watching"
    plc: PlcState | None = None


class Entry(NamedTuple):
    address: int
    name: str
    type: NumberType
    value: float


def entries(findings: Findings, status: ScadaStatus, alive: int) -> list[Entry]:
    plc = status.plc
    verdicts = {kind: _VERDICTS.index(getattr(findings, kind).severity) for kind in FIGURES}
    flags = (
        status.data_fresh,
        status.store_ok,
        status.approval_pending,
        plc is not None,
        plc is not None and plc.enabled,
        plc is not None and plc.trial_deg is not None,
        findings.pitch_system.stop_advised,
    )
    words = {
        "version": VERSION,
        "alive": alive,
        "worst_verdict": max(verdicts.values()),
        "alarms": _bits([verdict == 4 for verdict in verdicts.values()]),
        "faults": _bits([verdict >= 2 for verdict in verdicts.values()]),
        "unknowns": _bits([verdict == 0 for verdict in verdicts.values()]),
        "flags": _bits(flags),
        "mode": _code(status.mode, MODES),
        "phase": _code(status.phase, PHASES),
    }
    found = [Entry(at, name, "uint16", value) for at, (name, value) in enumerate(words.items())]
    found += _floats(20, plc, ("applied_deg", "committed_deg"))
    for index, (kind, figures) in enumerate(FIGURES.items()):
        finding, at = getattr(findings, kind), FINDINGS_AT + BLOCK * index
        found += [
            Entry(at, f"{kind}.verdict", "uint16", verdicts[kind]),
            Entry(at + 1, f"{kind}.blade", "uint16", getattr(finding, "blade", None) or 0),
            Entry(
                at + 2, f"{kind}.fault", "uint16", _code(getattr(finding, "fault", None), FAULTS)
            ),
            *_floats(at + 4, finding, ("first_detected_s", *figures), f"{kind}."),
        ]
    return found


def encode_registers(
    findings: Findings, status: ScadaStatus, alive: int, order: ByteOrder
) -> bytes:
    registers = bytearray(2 * REGISTERS)
    for address, _, kind, value in entries(findings, status, alive):
        data = encode(value, kind, "ABCD" if kind == "uint16" else order)
        registers[2 * address : 2 * address + len(data)] = data
    return bytes(registers)


def _bits(flags: Sequence[bool]) -> int:
    return sum(bool(flag) << bit for bit, flag in enumerate(flags))


def _code(word: str | None, words: Sequence[str]) -> int:
    return 0 if word is None else words.index(word) + 1 if word in words else OTHER


def _floats(at: int, source: object, names: Sequence[str], prefix: str = "") -> list[Entry]:
    values: dict[str, float | None] = {}
    for name in names:
        value = getattr(source, name) if source else None
        if name in ("offsets_deg", "applied_deg", "committed_deg"):
            values |= {f"{name}[{blade + 1}]": value and value[blade] for blade in range(3)}
        else:
            values[name] = value
    return [
        Entry(at + 2 * index, prefix + name, "float32", math.nan if value is None else value)
        for index, (name, value) in enumerate(values.items())
    ]

"""The safety gate. Every command passes `judge` on its way to the PLC.

It is pure, and knows nothing of how a command was found. Each comparison asks whether a value is
good, so a NaN fails it, and default readings keep the gate shut.
"""

import math
from collections.abc import Iterator

import msgspec

from edge.config.trim import Limits
from firmware_io.commands import CommandKind, Offsets, PlcState

ZERO: Offsets = (0.0, 0.0, 0.0)
ROUNDING_DEG = 1e-6  # of a float on the wire


class Readings(msgspec.Struct, frozen=True, kw_only=True):
    """None: the turbine has no such signal or datum. NaN: it has, but there is no value."""

    data_age_s: float = math.inf
    oldest_signal: str = "every signal"
    producing: bool = False
    rotor_hz: float = math.nan
    tower_hz: float | None = None
    wind: float | None = math.nan  # m/s
    vibration: float | None = math.nan  # m/s², RMS
    service_mode: float | None = math.nan
    curtailed: float | None = math.nan
    iced: float | None = math.nan
    faults: tuple[str, ...] = ()  # open sensor and actuator faults


class Objection(msgspec.Struct, frozen=True):
    check: str
    reason: str
    passing: bool = False  # it delays the next command, but a running trial may stay


class Clearance(msgspec.Struct, frozen=True):
    """Send `offsets_deg` only if there is no objection."""

    offsets_deg: Offsets
    objections: tuple[Objection, ...]


def judge(
    kind: CommandKind,
    wanted: Offsets,
    plc: PlcState,
    readings: Readings,
    rested_s: float,
    limits: Limits,
) -> Clearance:
    """`rested_s` is the time since the PLC's last ramp ended."""
    if kind == "revert" and _finite(wanted):
        if wanted in (ZERO, plc.committed_deg):
            return Clearance(wanted, ())
        return Clearance(wanted, (Objection("retreat", "a revert goes to committed or to zero"),))

    origin = plc.trial_deg or plc.committed_deg
    if not _finite(wanted + origin):
        return Clearance(wanted, (Objection("finite", "the offsets are not finite"),))
    bounded = _towards(ZERO, wanted, limits.max_offset_deg)
    offsets = _towards(origin, bounded, limits.max_step_deg)
    objections = [*check_turbine(readings, limits), *check_plc(plc, limits)]
    if kind == "commit":
        offsets = origin
        if plc.trial_deg is None or not _within(wanted, origin, limits.pitch_resolution_deg / 2):
            objections.append(Objection("commit", "only the running trial can be committed"))
    if not (_sums_to_zero(wanted, limits) and _sums_to_zero(offsets, limits)):
        objections.append(Objection("sum", "the offsets do not sum to zero"))
    if not _within(offsets, ZERO, limits.max_offset_deg):
        objections.append(Objection("offset", "the PLC's offsets exceed limits.max_offset_deg"))
    if not _within(offsets, origin, limits.max_rate_deg_s * rested_s):
        objections.append(Objection("rate", "too soon after the last move", passing=True))
    return Clearance(offsets, tuple(objections))


def check_plc(plc: PlcState, limits: Limits) -> Iterator[Objection]:
    if not plc.enabled:
        yield Objection("enabled", "the PLC's enable switch is off")
    if not 0 < plc.ramp_deg_s <= limits.max_rate_deg_s + ROUNDING_DEG:
        yield Objection("ramp", f"the PLC ramps at {plc.ramp_deg_s:g}°/s: limits.max_rate_deg_s")


def check_turbine(now: Readings, limits: Limits) -> Iterator[Objection]:
    if not now.data_age_s <= limits.max_data_age_s:
        yield Objection("fresh", f"{now.oldest_signal} is stale")
    for fault in now.faults:
        yield Objection("fault", fault)
    if not now.producing:
        yield Objection("producing", "the turbine is not producing", passing=True)

    flags = {"service_mode": now.service_mode, "curtailed": now.curtailed, "iced": now.iced}
    others = {"wind": now.wind, "vibration": now.vibration, "tower_frequency": now.tower_hz}
    for name, value in (flags | others).items():
        if value is None and name not in limits.unmeasured:
            yield Objection(name, f'supply {name}, or list "{name}" in limits.unmeasured')
    for name, flag in flags.items():
        if flag is not None and flag != 0:
            yield Objection(name, f"the {name} flag is not clear")

    if now.vibration is not None and not now.vibration <= limits.max_vibration_m_s2:
        yield Objection("vibration", f"vibration is {now.vibration:.2f} m/s²")
    if now.wind is not None and not limits.min_wind_m_s <= now.wind <= limits.max_wind_m_s:
        yield Objection("wind", f"the wind is out of range, at {now.wind:.1f} m/s", passing=True)
    if now.tower_hz is not None and not abs(now.rotor_hz / now.tower_hz - 1) >= limits.tower_margin:
        yield Objection("tower_frequency", "1P is not clear of the tower frequency", passing=True)


def _towards(start: Offsets, end: Offsets, reach: float) -> Offsets:
    """As far along the straight line as no blade moves more than `reach`."""
    if _within(start, end, reach):
        return end
    longest = max(abs(b - a) for a, b in zip(start, end, strict=True))
    one, two, three = (a + (b - a) / longest * reach for a, b in zip(start, end, strict=True))
    return (one, two, three)


def _within(first: Offsets, second: Offsets, reach: float) -> bool:
    return all(abs(a - b) <= reach + ROUNDING_DEG for a, b in zip(first, second, strict=True))


def _sums_to_zero(offsets: Offsets, limits: Limits) -> bool:
    return abs(sum(offsets)) <= limits.pitch_resolution_deg + ROUNDING_DEG


def _finite(offsets: tuple[float, ...]) -> bool:
    return all(math.isfinite(offset) for offset in offsets)

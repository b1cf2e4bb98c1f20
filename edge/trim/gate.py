"""The safety gate: all the rules for writing. Each command passes `judge`, each beat `hazards`.

It is pure, and knows nothing of how a command was found. Each comparison asks whether a value is
good, so a NaN fails it, and the defaults keep the gate shut.
"""

import math
from collections.abc import Iterator

import msgspec

from edge.config.trim import Limits
from firmware_io.commands import CommandKind, Offsets, PlcState, same_offsets

ZERO: Offsets = (0.0, 0.0, 0.0)
ROUNDING_DEG = 1e-6  # of a float on the wire
APPLIED_DEG = 0.02  # how near the PLC's applied offsets must be to those that it commits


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
    faults: tuple[str, ...] = ()  # findings that forbid a trim


class Request(msgspec.Struct, frozen=True):
    number: int
    kind: CommandKind
    offsets_deg: Offsets


class Situation(msgspec.Struct, frozen=True, kw_only=True):
    """All that the gate knows."""

    mode: str = "observe"
    method: str = ""  # detection.imbalance_method
    halted: str | None = None
    store_problem: str | None = None
    readings: Readings = Readings()
    plc: PlcState | None = None  # None if the last read failed
    plc_problem: str = "it has not been read yet"
    plc_age_s: float = math.inf  # of the last state that was read
    steps_left: int = -1
    offered: Request | None = None  # on record under its number, and not yet carried out
    approved: Request | None = None
    approval_left_s: float = 0.0
    in_flight: bool = False  # a command awaits its read-back
    owns_trial: bool = False
    calm_s: float = 0.0  # since the last hazard or failed command
    rested_s: float = 0.0  # since the PLC's last ramp ended
    trial_s: float = 0.0  # at this setting
    paused_s: float = 0.0  # all pauses of the running trial together


class Objection(msgspec.Struct, frozen=True):
    check: str
    reason: str
    passing: bool = False  # it delays the next command, but a running trial may stay


class Clearance(msgspec.Struct, frozen=True):
    """Send `offsets_deg` only if there is no objection."""

    offsets_deg: Offsets
    objections: tuple[Objection, ...]


def judge(request: Request, now: Situation, limits: Limits) -> Clearance:
    kind, wanted, plc = request.kind, request.offsets_deg, now.plc
    if plc is None:
        return Clearance(wanted, (*check_mode(now), *survey(now, limits)))
    if kind == "revert" and _finite(wanted):
        if wanted in (ZERO, plc.committed_deg):
            return Clearance(wanted, tuple(check_mode(now)))
        return Clearance(wanted, (Objection("retreat", "a revert goes to committed or to zero"),))

    origin = plc.trial_deg or plc.committed_deg
    if not _finite(wanted + origin):
        return Clearance(wanted, (Objection("finite", "the offsets are not finite"),))
    bounded = _towards(ZERO, wanted, limits.max_offset_deg)
    offsets = _towards(origin, bounded, limits.max_step_deg)
    objections = [*check_mode(now), *survey(now, limits)]
    if kind == "commit":
        offsets = origin
        if plc.trial_deg is None or not _within(wanted, origin, limits.pitch_resolution_deg / 2):
            objections.append(Objection("commit", "only the running trial can be committed"))
        if not _within(plc.applied_deg, origin, APPLIED_DEG):
            objections.append(Objection("applied", "the blades do not have these offsets", True))
    if plc.trial_deg is not None and not now.owns_trial:
        objections.append(Objection("orphan", "the PLC runs a trial that is not ours", True))
    if not (_sums_to_zero(wanted, limits) and _sums_to_zero(offsets, limits)):
        objections.append(Objection("sum", "the offsets do not sum to zero"))
    if not _within(offsets, ZERO, limits.max_offset_deg):
        objections.append(Objection("offset", "the PLC's offsets exceed limits.max_offset_deg"))
    if not _within(offsets, origin, limits.max_rate_deg_s * now.rested_s):
        objections.append(Objection("rate", "too soon after the last move", passing=True))
    objections += _check_leave(Request(request.number, kind, offsets), now)
    return Clearance(offsets, tuple(objections))


def hazards(now: Situation, limits: Limits) -> list[Objection]:
    """A trial may be kept alive only while there is none."""
    return [found for found in (*check_mode(now), *survey(now, limits)) if not found.passing]


def check_mode(now: Situation) -> Iterator[Objection]:
    if now.mode not in ("advise", "auto"):
        yield Objection("mode", 'observe mode never writes to the PLC: set service.mode = "advise"')


def survey(now: Situation, limits: Limits) -> Iterator[Objection]:
    """What stands against any trial or commit, in any mode."""
    if now.halted is not None:
        yield Objection("halted", f"trimming is halted: {now.halted}")
    if now.method != "phasor":
        yield Objection("method", 'only detection.imbalance_method = "phasor" trims')
    if now.store_problem is not None:
        yield Objection("store", now.store_problem)
    yield from check_turbine(now.readings, limits)
    yield from _check_plc(now, limits)
    if not now.trial_s <= limits.max_trial_s:
        yield Objection("max_trial_s", "the trial outlasted limits.max_trial_s")
    if not now.paused_s <= limits.max_pause_s:
        yield Objection("max_pause_s", "the trial's pauses outlasted limits.max_pause_s")
    if not now.calm_s >= limits.calm_s:
        yield Objection("calm", "waiting for limits.calm_s to pass", passing=True)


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


def _check_plc(now: Situation, limits: Limits) -> Iterator[Objection]:
    plc, is_fresh = now.plc, now.plc_age_s <= limits.max_data_age_s
    if plc is None:
        yield Objection("plc", f"the PLC is silent: {now.plc_problem}", passing=is_fresh)
        return
    if not is_fresh:
        yield Objection("plc", "the PLC's state is stale")
    if not plc.enabled:
        yield Objection("enabled", "the PLC's enable switch is off")
    if not 0 < plc.ramp_deg_s <= limits.max_rate_deg_s + ROUNDING_DEG:
        yield Objection("ramp", f"the PLC ramps at {plc.ramp_deg_s:g}°/s: limits.max_rate_deg_s")


def _check_leave(request: Request, now: Situation) -> Iterator[Objection]:
    """`request` is as it would be sent. The last trial of the budget may still be committed."""
    if not now.steps_left >= (1 if request.kind == "trial" else 0):
        yield Objection("budget", "rebalancing.max_steps are used up")
    if now.in_flight:
        yield Objection("in_flight", "the last command is not confirmed yet", passing=True)
    if not is_same(request, now.offered):
        yield Objection("step", f"step {request.number} is not on record with these offsets")
    if now.mode != "auto" and not (is_same(request, now.approved) and now.approval_left_s > 0):
        yield Objection("approval", f"step {request.number} awaits approval", passing=True)


def is_same(request: Request, other: Request | None) -> bool:
    return (
        other is not None
        and (request.number, request.kind) == (other.number, other.kind)
        and same_offsets(request.offsets_deg, other.offsets_deg)
    )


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

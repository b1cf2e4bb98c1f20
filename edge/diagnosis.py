"""Joins the monitors' findings, so that one root cause is reported once.

A gauge fault moves a blade's mean load and leaves the nacelle still; a true misalignment moves
both; a failing actuator shows in its own residual. The first two are told apart by the load
sensor monitor. What is left to do here is to keep a fault's echoes from counting as faults, and
to name the bad signal behind a finding that is unknown.
"""

from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from edge.bad_signals import BadSignal
from edge.findings import AnyFinding, Finding, Findings
from edge.monitors.base import Monitor
from edge.operating_state import OperatingState
from edge.words import sentence
from firmware_io.block import Block
from firmware_io.signals import per_blade

# A failing actuator really unbalances the rotor, by enough to leak into the mass estimate. A lying
# gauge misleads the yaw estimate, and unbalances the rotor through individual pitch control.
_ECHOES = {
    "pitch_system": (
        "rotor_imbalance",
        "pitch_misalignment",
        "mass_imbalance",
        "yaw_misalignment",
        "load_sensor",
    ),
    "load_sensor": ("rotor_imbalance", "pitch_misalignment", "yaw_misalignment"),
}
_LEAD_S = 300.0  # an echo may be noticed this long before its cause is
_MOTION = ("azimuth", "azimuth_counts", "azimuth_pulse", "rotor_speed", "generator_speed")
_MISLEADING = ("unit", "sign", "rectified", "axes", "rotating")
_MUCH = 0.25  # of all the time: a spell this long still matters when it is over


def diagnose(found: Iterable[AnyFinding], individual_pitch: bool | None = None) -> Findings:
    """Of several findings of one kind, the last counts."""
    latest: dict[str, Any] = {finding.kind: finding for finding in found}
    for kind, echoes in _ECHOES.items():
        cause = latest.get(kind)
        if cause is None or cause.state != "fault":
            continue
        for echo in (latest[name] for name in echoes if name in latest):
            if _follows(echo, cause) and _could_cause(cause, echo, latest, individual_pitch):
                latest[echo.kind] = _explained(echo, cause)
    return Findings(**latest)


def _follows(echo: Finding, cause: Finding) -> bool:
    """A fault that was there well before the cause began is a fault of its own."""
    began_s = cause.first_detected_s if cause.onset_s is None else cause.onset_s
    return echo.state == "fault" and (echo.first_detected_s or 0.0) >= (began_s or 0.0) - _LEAD_S


def _could_cause(
    cause: Finding, echo: Finding, latest: dict[str, Any], individual_pitch: bool | None
) -> bool:
    if cause.kind == "pitch_system":
        # No pitch silences a gauge, and an error inside the tolerance raises no alarm.
        is_too_slight = cause.level == "note" and echo.level == "alarm"
        return getattr(echo, "fault", None) != "frozen" and not is_too_slight
    if echo.kind == "yaw_misalignment":
        return True
    mass = latest.get("mass_imbalance")
    is_mass = echo.kind == "rotor_imbalance" and mass is not None and mass.state == "fault"
    return individual_pitch is not False and not is_mass


def _explained(echo: Finding, cause: Any) -> Finding:
    name = cause.kind.replace("_", " ")
    where = f" on blade {cause.blade}" if cause.blade else ""
    return replace(
        type(echo)(),
        reason=f"the {name} fault{where} would explain it: {echo.reason}",
        advice=f"Repair the {name} first.",
        statistic=echo.statistic,
        threshold=echo.threshold,
    )


def misled(monitor: Monitor, bad: BadSignal) -> bool:
    """Whether what a monitor has gathered from this signal would put the blame elsewhere."""
    if bad.signal == "azimuth":
        uses_phase = any(name.endswith("_moment") for name in monitor.measures)
        return bad.kind in ("zero", "axes") and uses_phase
    return bad.kind in _MISLEADING and bad.signal in monitor.measures


def with_bad_signals(
    found: Iterable[Finding], monitor: Monitor, block: Block, state: OperatingState
) -> list[Finding]:
    """Each of a monitor's unknowns names the signals that it needs and was denied."""
    if not state.bad_signals:
        return list(found)
    recorded = {name for name in monitor.measures if name in block.signals}
    denied = {
        bad.signal: bad
        for bad in state.bad_signals
        if bad.signal in (*monitor.needs, *_MOTION) and _is_felt(bad, state)
    }
    if not (recorded and denied):
        return list(found)
    # Where it was left with nothing, its own reason is only a symptom.
    motion = {name for name in _MOTION if name in block.signals}
    is_blind = recorded <= denied.keys() or bool(motion and motion <= denied.keys())
    vital = (*recorded, *_MOTION, *per_blade("pitch"))
    causes = sorted(denied.values(), key=lambda bad: (bad.signal not in vital, bool(bad.end_s)))
    leads = causes[0].signal in vital and causes[0].end_s is None
    return [
        _naming(finding, causes, is_blind, leads) if finding.state == "unknown" else finding
        for finding in found
    ]


def _is_felt(bad: BadSignal, state: OperatingState) -> bool:
    if bad.end_s is None:
        return bad.signal not in state.stood_in
    return bad.end_s - bad.start_s > _MUCH * state.now_s


def _naming(finding: Finding, causes: list[BadSignal], is_blind: bool, leads: bool) -> Finding:
    first, *others = causes
    reason = first.summary
    if others:
        reason += f"; so {'are' if others[1:] else 'is'} {', '.join(b.signal for b in others)}"
    advice = f"For {first.signal}: {first.advice}."
    if is_blind:
        return replace(finding, reason=reason, advice=advice)
    if not leads:
        return replace(finding, reason=f"{finding.reason}; {reason}")
    own_advice = None if first.signal in _MOTION else finding.advice
    return replace(
        finding,
        reason=f"{reason}; {finding.reason}",
        advice=f"{advice} {sentence(own_advice)}" if own_advice else advice,
    )

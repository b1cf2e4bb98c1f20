"""Joins the monitors' findings, so that one root cause is reported once.

A gauge fault moves a blade's mean load and leaves the nacelle still; a true misalignment moves
both; a failing actuator shows in its own residual. The first two are told apart by the load
sensor monitor. What is left to do here is to keep a fault's echoes from counting as faults.
"""

from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from edge.findings import AnyFinding, Finding, Findings

# A failing actuator really unbalances the rotor. A lying gauge does so only through individual
# pitch control, and cannot move mass.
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


def diagnose(found: Iterable[AnyFinding]) -> Findings:
    """Of several findings of one kind, the last counts."""
    latest: dict[str, Any] = {finding.kind: finding for finding in found}
    for kind, echoes in _ECHOES.items():
        cause = latest.get(kind)
        if cause is None or cause.state != "fault":
            continue
        for echo in (latest[name] for name in echoes if name in latest):
            if _follows(echo, cause) and not _stands_alone(echo, cause, latest):
                latest[echo.kind] = _explained(echo, cause)
    return Findings(**latest)


def _follows(echo: Finding, cause: Finding) -> bool:
    """A fault that was there well before the cause began is a fault of its own."""
    began_s = cause.first_detected_s if cause.onset_s is None else cause.onset_s
    return echo.state == "fault" and (echo.first_detected_s or 0.0) >= (began_s or 0.0) - _LEAD_S


def _stands_alone(echo: Finding, cause: Finding, latest: dict[str, Any]) -> bool:
    mass = latest.get("mass_imbalance")
    return (
        (echo.kind, cause.kind) == ("rotor_imbalance", "load_sensor")
        and mass is not None
        and mass.state == "fault"
    )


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

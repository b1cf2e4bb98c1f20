"""Puts what the watch knows into a finding."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from edge.monitors.pitch_system.cases import Case
from edge.monitors.pitch_system.finding import PitchSystem
from edge.monitors.pitch_system.frames import NEEDED_RATE_HZ
from edge.monitors.pitch_system.network import SENSOR_FAULTS, UNKNOWN, VALVE_FAULTS
from edge.monitors.pitch_system.watch import BLIND_BEYOND_DEG, NEVER, Memory, Watch

_VALVE_EVIDENCE = {
    "valve_friction": "the valve's spool moves only when dragged: excessive friction",
    "slit_lock": "the valve's spool is locked away from its centre: slit lock",
    "wrong_voltage": "the valve's spool stands off from its command: a wrong voltage",
    "short_circuit": "the valve's spool has lost its drive and rests near centre: a short circuit",
}
_HINDRANCES = {
    "still": (
        "the pitch stands still or is held at a limit, so a stuck valve or sensor would not show",
        "wait for wind above rated, when the pitch moves",
    ),
    "data": ("the pitch or its demand has too many gaps, or too few samples so far", None),
    "service": ("the turbine is in service mode", None),
    "misfit": (
        "all blades depart from their demand together, so none can be blamed",
        "check the unit, sign and column of the demand, the hydraulic supply, and that the "
        "calibration is of this turbine type",
    ),
}


def verdict(
    watch: Watch, memory: Memory, cases: Sequence[Case | None], alarm_deg: float
) -> PitchSystem:
    """An unnamed fault that moves the blade by less than `alarm_deg` is a note."""
    faults = [
        _fault(watch, memory, blade, case, alarm_deg)
        for blade, case in enumerate(cases)
        if case is not None
    ]
    if not faults:
        finding = _no_fault(watch, memory)
        past = [
            f"blade {blade}'s fault ({case.fault}), found at {case.detected_s:.0f} s, has cleared"
            for blade, case in enumerate(memory.last_cleared, 1)
            if case is not None
        ]
        return replace(finding, reason="; ".join([finding.reason, *past]))
    first, *others = sorted(
        faults, key=lambda f: (f.level != "alarm", not f.stop_advised, f.first_detected_s)
    )
    return replace(
        first,
        reason="; ".join(fault.reason for fault in (first, *others)),
        suspect_signals=tuple(name for fault in faults for name in fault.suspect_signals),
    )


def _fault(watch: Watch, memory: Memory, blade: int, case: Case, alarm_deg: float) -> PitchSystem:
    serious = case.in_valve or case.worst_error_deg > alarm_deg
    alarm = serious or case.jump_deg != 0 or case.fault not in (None, UNKNOWN)
    stop = case.fault in VALVE_FAULTS or (case.fault == UNKNOWN and serious)
    virtual = _virtual_pitch(memory, blade, case)
    suspects = ["pitch_demand"] if case.fault in VALVE_FAULTS else ["pitch"]
    if case.earlier is not None and "pitch" not in suspects:
        suspects.append("pitch")
    return PitchSystem(
        state="fault",
        level="alarm" if alarm else "note",
        blade=blade + 1,
        fault=case.fault,
        reason=f"blade {blade + 1}: {_evidence(case)}",
        advice=_advice(case, blade + 1, stop),
        first_detected_s=case.detected_s,
        onset_s=case.onset_s,
        first_named_s=case.named_s,
        confidence=case.confidence,
        statistic=round(float(memory.energy[blade]) * watch.threshold, 2),
        threshold=round(watch.threshold, 2),
        virtual_pitch_deg=round(virtual, 3) if math.isfinite(virtual) else None,
        stop_advised=stop,
        suspect_signals=tuple(f"blade{blade + 1}_{name}" for name in suspects),
    )


def _virtual_pitch(memory: Memory, blade: int, case: Case) -> float:
    if case.fault == "sensor_bias":
        if case.hidden:
            return float(memory.pitch_deg[blade]) - case.jump_deg
        return float(memory.expected_deg[blade])
    if case.fault == "sensor_fixed":
        return case.virtual.pitch_deg if case.virtual else float(memory.expected_deg[blade])
    return math.nan


def _evidence(case: Case) -> str:
    if case.fault in _VALVE_EVIDENCE:
        return _VALVE_EVIDENCE[case.fault]
    if case.fault == "sensor_fixed":
        return "the pitch sensor's reading is fixed while the demand moves"
    if case.fault == "sensor_bias":
        if case.hidden:
            return (
                f"the pitch sensor's reading jumped by {case.jump_deg:+.2f}°, and the loop has "
                "turned the blade as far the other way"
            )
        if case.jump_deg:
            return f"the pitch sensor reads {case.jump_deg:+.2f}° from the demand that it follows"
        return "the pitch sensor's reading has jumped back; waiting to see that it stays right"
    if case.in_valve:
        symptom = "the valve does not follow its command"
    elif case.jump_deg:
        symptom = f"the pitch reading jumped by {case.jump_deg:+.2f}°"
    else:
        symptom = f"the pitch is up to {case.worst_error_deg:.2f}° from its demand"
    if case.fault is None:
        return f"{symptom}; the cause is not named yet"
    if case.still and not case.in_valve:
        return f"{symptom} and stands still: a fixed sensor or a jammed drive"
    return f"{symptom}, in a way that fits none of the known faults"


def _advice(case: Case, blade: int, stop: bool) -> str:
    if case.fault in SENSOR_FAULTS:
        return (
            f"control blade {blade} from the virtual pitch or a second encoder, or else stop; "
            "have its pitch sensor repaired"
        )
    if stop:
        part = "valve" if case.in_valve or case.fault in VALVE_FAULTS else "drive and sensor"
        return f"stop the turbine and inspect the pitch {part} of blade {blade}"
    return f"have the pitch system of blade {blade} inspected"


def _no_fault(watch: Watch, memory: Memory) -> PitchSystem:
    if memory.lack is not None:
        return _lacking(memory)
    lapse_s = memory.now_s - watch.settings.still_after_s
    last_s = float(memory.exercised_s.min())
    if last_s < lapse_s or last_s == NEVER:
        reason, advice = _HINDRANCES[memory.hindrance]
        if last_s > NEVER:
            reason += f"; no fault was open when it was last seen to move, at {last_s:.0f} s"
        return PitchSystem(reason=reason, advice=advice)
    if np.isnan(memory.offsets[0]).all():
        return PitchSystem(reason="learning the actuator, which takes some 20 s of movement")
    smallest = watch.smallest_error_deg(watch.model_in_use(memory))
    if smallest > BLIND_BEYOND_DEG:
        reason, advice = _HINDRANCES["misfit"]
        return PitchSystem(reason=reason, advice=advice)
    reason = f"every blade follows its demand (an error of {smallest:.2f}° would show)"
    if memory.valve_watched_s.min() >= lapse_s:
        reason += ", and every valve its command"
    else:
        reason += "; the valves are not watched, for want of their command and position at 10 Hz"
    if memory.framer.samples == 1:
        reason += "; below 15 Hz a small sensor bias can pass unseen"
    return PitchSystem(
        state="ok",
        reason=reason,
        statistic=round(float(memory.energy.max()) * watch.threshold, 2),
        threshold=round(watch.threshold, 2),
    )


def _lacking(memory: Memory) -> PitchSystem:
    if memory.slow_rate_hz:
        return PitchSystem(
            reason=f"{memory.lack} is sampled at {memory.slow_rate_hz:.3g} Hz; "
            f"the pitch system needs {NEEDED_RATE_HZ:g} Hz",
            advice=f"sample the pitch and its demand at {NEEDED_RATE_HZ:g} Hz or faster",
        )
    return PitchSystem(
        reason=f"needs each blade's pitch and pitch demand; there is no {memory.lack}",
        advice="map the missing signal in the config",
    )

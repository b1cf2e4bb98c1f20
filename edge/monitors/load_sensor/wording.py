"""Turns the comparison's verdicts into findings."""

from collections.abc import Sequence

from msgspec.structs import replace

from edge.bad_signals import STANDING_STILL, BadSignal
from edge.monitors.load_sensor.changes import ONE_BLADE, SURE
from edge.monitors.load_sensor.evidence import Asymmetries, PhasorEstimate
from edge.monitors.load_sensor.finding import LoadSensor
from edge.monitors.load_sensor.standing import Standing, gain_of, one_gauge
from edge.monitors.load_sensor.steps import Kind, Step
from edge.preprocessing.turns import FLAPS
from firmware_io.block import Complexes

GATHERING = LoadSensor(reason="needs a few more minutes of steady production")
REPAIRED = LoadSensor(state="ok", reason="the gauges agree again")
_TOLD_S = 86400.0  # after a dropout
ADVICE = "check the gauge's bonding, wiring and scaling; keep it out of individual pitch control"


def healthy(evidence: Asymmetries, found: Standing, axes: Complexes, score: float) -> LoadSensor:
    reason = f"the gauges agree within {abs(one_gauge(found.size, axes)[1]):.1%}"
    if evidence.has_shaft:
        reason += ", allowing for what the shaft feels"
    if not found.departure:
        return _ok(reason + ", and none has changed", score)
    blade, error, _ = one_gauge(found.departure, axes)
    reason += f", but blade {blade + 1}'s reads {gain_of(error):.3f} times as in the calibration"
    advice = "if that was made with these very gauges, set load_sensor.own_calibration"
    return replace(_ok(reason, score), advice=advice)


def explained(evidence: Asymmetries, score: float) -> LoadSensor:
    if evidence.has_shaft:
        return _ok("the gauges agree with each other; the shaft shows a 1P that they do not", score)
    return _ok("the blades' loads differ, but the nacelle feels it: the rotor is uneven", score)


def _ok(reason: str, score: float) -> LoadSensor:
    return LoadSensor(state="ok", reason=reason, statistic=score, threshold=1.0)


def unsettled(evidence: Asymmetries, size: complex, axes: Complexes, score: float) -> LoadSensor:
    blade, error, _ = one_gauge(size, axes)
    if evidence.has_shaft:
        reason = "the gauges and the shaft disagree, and it is not yet clear which is wrong"
        advice = "keep recording; if this lasts, check the shaft's sensors too"
    elif evidence.has_reference:
        reason = "neither the gusts nor the nacelle have shown whether gauge or rotor is at fault"
        advice = "keep recording; both shaft moments would settle it in minutes"
    else:
        reason = "nothing yet tells a gauge fault from a misaligned or iced blade"
        advice = (
            "record the azimuth and both shaft moments, and check their signs; "
            "or calibrate with a nacelle accelerometer"
        )
    return LoadSensor(
        reason=f"blade {blade + 1}'s flap moment is off by {error:+.1%}; {reason}",
        advice=advice,
        statistic=score,
        threshold=1.0,
    )


def changed(
    evidence: Asymmetries, step: Step, axes: Complexes, now_s: float, score: float
) -> LoadSensor:
    onset_s = float(evidence.history.start_s[step.index])
    return refined(_opened(now_s, onset_s, score), evidence, step, axes)


def standing(evidence: Asymmetries, found: Standing, axes: Complexes, now_s: float) -> LoadSensor:
    estimate = PhasorEstimate(found.size, found.sigma)
    opened = _opened(now_s, None, found.score)
    return _sized(opened, evidence, found.kind, estimate, found.size, found.size, axes)


def refined(finding: LoadSensor, evidence: Asymmetries, step: Step, axes: Complexes) -> LoadSensor:
    if step.kind != "drift":
        return _sized(
            finding, evidence, step.kind, step.estimate, step.as_gain, step.as_offset, axes
        )
    onset_s = float(evidence.history.start_s[step.index])
    finding = _sized(finding, evidence, "drift", step.estimate, step.as_gain, step.as_offset, axes)
    rate = 3600 * (finding.offset_nm or 0.0) / (float(evidence.time_s[-1]) - onset_s)
    return replace(
        finding,
        onset_s=onset_s,
        gain=finding.gain if step.follows_load else None,
        drift_nm_per_hour=rate,
        reason=f"{finding.reason}; it drifts by {rate / 1e3:+.3g} kN·m an hour",
    )


def resized(
    finding: LoadSensor, evidence: Asymmetries, size: complex, axes: Complexes
) -> LoadSensor:
    return _sized(finding, evidence, "shift", PhasorEstimate(size, 0.0), size, size, axes)


def _opened(now_s: float, onset_s: float | None, score: float) -> LoadSensor:
    return LoadSensor(
        state="fault",
        level="alarm",
        advice=ADVICE,
        first_detected_s=now_s,
        onset_s=onset_s,
        statistic=score,
        threshold=1.0,
    )


def _sized(
    finding: LoadSensor,
    evidence: Asymmetries,
    kind: Kind,
    estimate: PhasorEstimate,
    as_gain: complex,
    as_offset: complex,
    axes: Complexes,
) -> LoadSensor:
    blade, error, aside = one_gauge(estimate.size, axes)
    gain, offset = (ONE_BLADE * float((size / axes[blade]).real) for size in (as_gain, as_offset))
    gain, offset = gain_of(gain), offset * evidence.usual_load
    size = {
        "gain": f"has a gain of {gain:.3f}",
        "offset": f"has an offset of {offset / 1e3:+.4g} kN·m",
        "shift": f"has a gain of {gain:.3f} or an offset of {offset / 1e3:+.4g} kN·m",
        "drift": f"is off by {offset / 1e3:+.4g} kN·m",
    }[kind]
    proof = "the shaft is still" if evidence.has_shaft else "no other signal shares the change"
    reason = f"blade {blade + 1}'s gauge {size} against the others, and {proof}"
    suspects = FLAPS[blade : blade + 1]
    if aside > 0.25 * abs(error) + SURE * ONE_BLADE * estimate.sigma:
        reason += "; one gauge does not explain it all, so a second is wrong too"
        suspects = FLAPS
    return replace(
        finding,
        reason=reason,
        suspect_signals=suspects,
        blade=blade + 1,
        fault=kind,
        gain=None if kind == "offset" else gain,
        offset_nm=None if kind == "gain" else offset,
        drift_nm_per_hour=None,
    )


def with_bad_gauges(finding: LoadSensor, spells: Sequence[BadSignal], now_s: float) -> LoadSensor:
    """Adds what the signal checks found. A fault that was open already keeps its gauge suspect."""
    spells = [bad for bad in spells if bad.signal in FLAPS and bad.kind != "missing"]
    aside = sorted((bad for bad in spells if bad.end_s is None), key=lambda bad: bad.found_s)
    is_frozen = bool(aside) and aside[0].kind in STANDING_STILL
    if not (is_frozen or 0 < len(aside) < len(FLAPS)):  # all three share a mistake of the config
        past = [bad for bad in spells if bad.end_s is not None and bad.end_s > now_s - _TOLD_S]
        if past and finding.state == "ok":
            return replace(finding, reason=f"the gauges agree now, but {past[-1].summary}")
        return finding
    first, names = aside[0], [bad.signal for bad in aside]
    earlier_s = finding.first_detected_s if finding.state == "fault" else None
    return LoadSensor(
        state="fault",
        level="alarm",
        reason=" and ".join(f"{bad.signal} {bad.reason}" for bad in aside),
        advice=ADVICE,
        first_detected_s=first.found_s if earlier_s is None else min(first.found_s, earlier_s),
        onset_s=first.start_s,
        suspect_signals=tuple(sorted({*names, *finding.suspect_signals})),
        blade=FLAPS.index(first.signal) + 1 if len(aside) < len(FLAPS) else None,
        fault="frozen" if is_frozen else "gain",
    )

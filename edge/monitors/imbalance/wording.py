"""Turns evidence and estimates into findings."""

import cmath
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from edge.config import Config
from edge.monitors.finding import Finding, Level, State
from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.channels import BY_NAME, FORE_AFT, PITCH, SIDE_SIDE
from edge.monitors.imbalance.detector import TESTED
from edge.monitors.imbalance.estimator import ImbalanceEstimate
from edge.monitors.imbalance.evidence import RotorEvidence
from edge.monitors.imbalance.finding import MassImbalance, Phasor, PitchMisalignment, RotorImbalance
from edge.monitors.imbalance.rotor import HALF_WIDTH, SPREAD_PER_SIZE, Rotor
from edge.monitors.thresholds import phasor_threshold, risk_per_test

Cause = TypeVar("Cause", PitchMisalignment, MassImbalance)

FEWEST_TURNS_FOR_OK = 48
_ALARM_MARGIN = 0.85  # of the 95 % half-width: one-sided 95 %
_TOLERANCE_MM = 3.2  # of tower-top eccentricity: about grade G16, where that cannot be worked out
_RECORD_MORE = "Record more steady production."


def rounded(value: float) -> float:
    """Five digits are more than any result carries, and hide the order of summation."""
    return float(f"{value:.5g}") + 0.0


def _degrees(point: complex) -> float:
    return round(math.degrees(cmath.phase(point)), 1) + 0.0


def _in_words(signal: str) -> str:
    return (
        signal.replace("fore_aft", "fore-aft").replace("side_side", "side-side").replace("_", " ")
    )


def _is_fault(before: Finding, statistic: float, threshold: float) -> bool:
    return statistic > (threshold / 2 if before.state == "fault" else threshold)


def _since(before: Finding, now_s: float) -> float:
    return round(now_s, 1) if before.first_detected_s is None else before.first_detected_s


def _onset(before: Finding, evidence: RotorEvidence) -> float | None:
    """The rotor's latest change, if the fault showed with it."""
    if before.state == "fault":
        return before.onset_s
    fresh = evidence.onset_s is not None and evidence.recent[0].start_s <= evidence.onset_s
    return round(evidence.onset_s or 0.0, 1) if fresh else None


def presence(before: RotorImbalance, evidence: RotorEvidence, can_place: bool) -> RotorImbalance:
    """The 1P test's own word. Its level comes from the causes."""
    reading, current = evidence.reading, evidence.current
    turns, signal = sum(batch.turns for batch in current), TESTED[reading.row]
    finding = RotorImbalance(
        statistic=rounded(reading.statistic),
        threshold=rounded(reading.threshold),
        signal=signal,
        phasors=_phasors(current, can_place),
    )
    too_soon = turns < FEWEST_TURNS_FOR_OK
    if _is_fault(before, reading.statistic, reading.threshold):
        return replace(
            finding,
            state="fault",
            reason=f"the {_in_words(signal)} has a steady once-per-revolution component",
            first_detected_s=_since(before, current[-1].end_s),
            onset_s=_onset(before, evidence),
        )
    if too_soon and before.state == "fault":
        return before
    if too_soon:
        reason = f"only {turns} of {FEWEST_TURNS_FOR_OK} steady revolutions so far"
        return replace(finding, reason=reason, advice=_RECORD_MORE)
    return replace(finding, state="ok", reason="no once-per-revolution component above the noise")


def _phasors(batches: Sequence[Batch], can_place: bool) -> dict[str, Phasor]:
    phasors = {}
    batches = [batch for batch in batches if batch.channels == batches[-1].channels]
    speeds = np.array([[batch.conditions.speed_rad_s] for batch in batches])
    scale = speeds ** np.array([BY_NAME[name].speed_exponent for name in batches[-1].channels])
    means = (np.array([batch.phasors for batch in batches]) * scale).mean(axis=0)
    noise = np.array([(np.abs(batch.neighbours) ** 2).mean(axis=0) for batch in batches])
    deviations = np.sqrt((noise * scale**2).sum(axis=0)) / len(batches)
    for name, mean, deviation in zip(batches[-1].channels, means, deviations, strict=True):
        if name != PITCH and deviation > 0:
            phase = _degrees(mean) if can_place else None
            phasors[name] = Phasor(rounded(abs(mean)), phase, rounded(HALF_WIDTH * deviation))
    return phasors


def with_dead_sensors(imbalance: RotorImbalance, latest: Batch) -> RotorImbalance:
    """The gate needs one live accelerometer, so they are suspect only if all are dead."""
    if not latest.dead:
        return imbalance
    which = " and the ".join(map(_in_words, latest.dead))
    problem = f"there is only noise, with no tower motion and no 3P, in the {which}"
    is_felt = {FORE_AFT, SIDE_SIDE} & set(latest.channels)
    suspects = tuple(n for n in latest.dead if n in (FORE_AFT, SIDE_SIDE) and not is_felt)
    if imbalance.state == "fault" or set(latest.channels) & set(TESTED):
        return replace(imbalance, reason=f"{imbalance.reason}; {problem}", suspect_signals=suspects)
    advice = "Check the sensor, its cable and its mounting."
    return RotorImbalance(reason=problem, advice=advice, suspect_signals=suspects)


def with_causes(
    imbalance: RotorImbalance, pitch: PitchMisalignment, mass: MassImbalance
) -> RotorImbalance:
    """A sized cause is a fault of the rotor too, and gives it its level."""
    causes = [cause for cause in (pitch, mass) if cause.state == "fault"]
    if causes and imbalance.state != "fault":
        first = min(causes, key=lambda cause: cause.first_detected_s or 0.0)
        imbalance = replace(
            imbalance,
            state="fault",
            reason="the signals together show a once-per-revolution component",
            first_detected_s=first.first_detected_s,
            onset_s=first.onset_s,
        )
    if imbalance.state != "fault":
        return imbalance
    if any(cause.level == "alarm" for cause in causes):
        return replace(imbalance, level="alarm", advice="See the pitch and mass findings.")
    if all(cause.state == "ok" or cause.level == "note" for cause in (pitch, mass)):
        return replace(imbalance, level="note", advice="None: it is inside the tolerances.")
    return replace(imbalance, advice=(pitch if pitch.state == "unknown" else mass).advice)


def cause_threshold(config: Config, seconds: float) -> float:
    """A test on growing evidence is a new test only once a good share of it is new."""
    return phasor_threshold(risk_per_test(config.detection, seconds / 8))


def _judge(
    before: Finding,
    statistic: float,
    threshold: float,
    size: float,
    uncertainty: float,
    limit: float,
) -> tuple[State, Level | None]:
    if _is_fault(before, statistic, threshold):
        margin = 0.0 if before.level == "alarm" else _ALARM_MARGIN * uncertainty
        return "fault", "alarm" if size - margin > limit else "note"
    return ("ok" if max(size, uncertainty) <= limit else "unknown"), None


def pitch(
    before: PitchMisalignment, estimate: ImbalanceEstimate, evidence: RotorEvidence, config: Config
) -> PitchMisalignment:
    rotor, error = Rotor(config.conventions), estimate.present
    spread, uncertainty = rotor.spread(error), HALF_WIDTH * estimate.pitch_deviation
    limit, threshold = config.tolerances.pitch_spread_deg, cause_threshold(config, estimate.seconds)
    state, level = _judge(
        before, estimate.pitch_evidence, threshold, spread, SPREAD_PER_SIZE * uncertainty, limit
    )
    first, second, third = (round(offset, 3) + 0.0 for offset in rotor.offsets(error))
    finding = PitchMisalignment(
        state=state,
        level=level,
        reason=f"the blades are {spread:.2f}° ± {SPREAD_PER_SIZE * uncertainty:.2f}° apart",
        statistic=rounded(estimate.pitch_evidence),
        threshold=rounded(threshold),
        offsets_deg=(first, second, third),
        uncertainty_deg=round(uncertainty, 3),
        spread_deg=round(spread, 3),
        angle_deg=_degrees(error),
    )
    if state == "unknown":
        return _unsettled(finding, estimate, f"the tolerance of {limit:g}°")
    if state == "ok":
        return finding
    setting = ", ".join(f"{-offset + 0.0:+.2f}°" for offset in (first, second, third))
    return replace(
        finding,
        blade=rotor.odd_blade(error),
        advice=f"Move blades 1, 2 and 3 by {setting} (positive is towards feather)."
        if level == "alarm"
        else f"None yet: it is not clearly beyond the tolerance of {limit:g}°.",
        first_detected_s=_since(before, evidence.recent[-1].end_s),
        onset_s=_onset(before, evidence),
    )


def mass(
    before: MassImbalance, estimate: ImbalanceEstimate, evidence: RotorEvidence, config: Config
) -> MassImbalance:
    if SIDE_SIDE not in estimate.channels and "rotor_speed" not in estimate.channels:
        return MassImbalance(
            reason="none of the signals answers to mass",
            advice="Add a side-side accelerometer.",
        )
    rotor, turbine = Rotor(config.conventions), config.turbine
    size, uncertainty = abs(estimate.mass), HALF_WIDTH * estimate.mass_deviation
    limit, grade_per_kgm = _TOLERANCE_MM * estimate.kgm_per_mm, None
    if turbine.rotor_mass_kg and estimate.mass_has_size:
        fastest = max(batch.conditions.speed_rad_s for batch in evidence.recent)
        speed = (turbine.rated_speed_rpm or 0) * math.pi / 30 or fastest
        grade_per_kgm = 1000 * speed / turbine.rotor_mass_kg
        limit = config.tolerances.balance_grade / grade_per_kgm
    threshold = cause_threshold(config, estimate.seconds)
    state, level = _judge(before, estimate.mass_evidence, threshold, size, uncertainty, limit)
    finding = MassImbalance(
        state=state,
        level=level if grade_per_kgm else None,
        reason=f"{'a' if state == 'fault' else 'no clear'} 1P that follows the centrifugal force",
        statistic=rounded(estimate.mass_evidence),
        threshold=rounded(threshold),
        angle_deg=_degrees(estimate.mass) if estimate.mass_has_angle else None,
    )
    if estimate.mass_has_size:
        digits = max(1 - math.floor(math.log10(uncertainty)), 0)
        finding = replace(
            finding,
            reason=f"{size:,.{digits}f} ± {uncertainty:,.{digits}f} kg·m",
            imbalance_kgm=rounded(size),
            uncertainty_kgm=rounded(uncertainty),
            grade=round(size * grade_per_kgm, 1) if grade_per_kgm else None,
        )
    if state != "fault" and turbine.floating and not estimate.mass_has_size:
        reason = "how a floating turbine answers to mass is not known"
        return MassImbalance(reason=reason, advice="Calibrate with a trial weight (--weighted).")
    if state == "unknown":
        return _unsettled(finding, estimate, "the tolerance")
    if state == "ok":
        return finding
    first, second, third = map(rounded, rotor.counterweights(estimate.mass))
    blade = rotor.nearest_blade(estimate.mass) if estimate.mass_has_angle else None
    return replace(
        finding,
        blade=blade,
        counterweights_kgm=(first, second, third) if estimate.mass_has_size else None,
        advice=_mass_advice(finding.level, estimate, blade),
        first_detected_s=_since(before, evidence.recent[-1].end_s),
        onset_s=_onset(before, evidence),
    )


def _mass_advice(level: Level | None, estimate: ImbalanceEstimate, blade: int | None) -> str:
    if level == "alarm":
        return (
            f"Check blade {blade} for ice or water; else fit the counterweights. "
            "Pitch cannot cancel this part of the imbalance."
        )
    if level == "note":
        return "None yet: it is not clearly beyond the balance grade."
    if estimate.mass_has_size:
        return "Give turbine.rotor_mass_kg to grade it."
    return (
        "To size it, give turbine.tower_frequency_hz and turbine.tower_modal_mass_kg, "
        "or calibrate with a trial weight."
    )


def _unsettled(finding: Cause, estimate: ImbalanceEstimate, limit: str) -> Cause:
    sensors = set(estimate.channels) - {"rotor_speed"}
    if sensors == {SIDE_SIDE}:
        advice = "Add a fore-aft accelerometer or the shaft moments, to tell pitch from mass."
    elif sensors <= {FORE_AFT, "nod_acceleration"}:
        advice = "Add a side-side accelerometer, to tell pitch from mass."
    else:
        advice = "Record more steady production, over a range of wind speeds."
    reason = f"{finding.reason}, which does not settle whether it is inside {limit}"
    return replace(finding, reason=reason, advice=advice)

"""Turns the evidence into the finding on the rotor as a whole."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from edge.config import Config
from edge.monitors.finding import Finding
from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.channels import BY_NAME, FORE_AFT, PITCH, SIDE_SIDE
from edge.monitors.imbalance.detector import TESTED
from edge.monitors.imbalance.estimator import ImbalanceEstimate
from edge.monitors.imbalance.evidence import RotorEvidence
from edge.monitors.imbalance.finding import MassImbalance, Phasor, PitchMisalignment, RotorImbalance
from edge.monitors.imbalance.limits import Limits, joint_threshold, more_data
from edge.monitors.imbalance.rotor import HALF_WIDTH

FEWEST_TURNS_FOR_OK = 48
_TOGETHER = "the signals together show a once-per-revolution component"
_NONE_SEEN = "no once-per-revolution component above the noise"


def rounded(value: float) -> float:
    """Five digits are more than any result carries, and hide the order of summation."""
    return float(f"{value:.5g}") + 0.0


def degrees(point: complex) -> float:
    return round(math.degrees(cmath.phase(point)), 1) + 0.0


def _in_words(signal: str) -> str:
    return (
        signal.replace("fore_aft", "fore-aft").replace("side_side", "side-side").replace("_", " ")
    )


def is_fault(before: Finding, statistic: float, threshold: float) -> bool:
    return statistic > (threshold / 2 if before.state == "fault" else threshold)


def since(before: Finding, now_s: float) -> float:
    return round(now_s, 1) if before.first_detected_s is None else before.first_detected_s


def onset(before: Finding, evidence: RotorEvidence) -> float | None:
    """The rotor's latest change, if the fault showed with it."""
    if before.state == "fault":
        return before.onset_s
    fresh = evidence.onset_s is not None and evidence.recent[0].start_s <= evidence.onset_s
    return round(evidence.onset_s or 0.0, 1) if fresh else None


def presence(
    before: RotorImbalance,
    evidence: RotorEvidence,
    estimate: ImbalanceEstimate | None,
    limits: Limits | None,
    config: Config,
) -> RotorImbalance:
    """From the tests for a 1P, in each signal and in all. Its level comes from the causes."""
    reading, current = evidence.reading, evidence.current
    turns, signal = sum(batch.turns for batch in current), TESTED[reading.row]
    statistic, threshold = reading.statistic, reading.threshold
    reason = f"the {_in_words(signal)} has a steady once-per-revolution component"
    # What was found at another pitch setting must be shown afresh at this one.
    is_new = 0 < evidence.at_setting == len(current) < evidence.batches
    standing = (
        RotorImbalance() if is_new and since(before, math.inf) < current[0].start_s else before
    )
    if estimate is not None and estimate.is_placed and not reading.tripped:
        joint = estimate.joint_evidence, joint_threshold(config, estimate.seconds)
        if is_fault(standing, *joint):
            (statistic, threshold), reason = joint, _TOGETHER
    finding = RotorImbalance(
        statistic=rounded(statistic),
        threshold=rounded(threshold),
        signal=signal,
        phasors=_phasors(current, current[-1].is_placed),
        detectable_deg=_if_finite(limits.detectable_deg) if limits else None,
        detectable_kgm=_if_finite(limits.detectable_kgm) if limits else None,
        assumed=limits.assumed if limits else {},
    )
    too_soon = turns < FEWEST_TURNS_FOR_OK
    if is_fault(standing, statistic, threshold):
        return replace(
            finding,
            state="fault",
            reason=reason,
            first_detected_s=since(before, current[-1].end_s),
            onset_s=onset(before, evidence),
        )
    if too_soon and before.state == "fault":
        return before
    if too_soon:
        reason = f"only {turns} of {FEWEST_TURNS_FOR_OK} steady revolutions so far"
        return replace(finding, reason=reason, advice="Record more steady production.")
    if limits is not None and limits.shortfall <= 1:
        return replace(finding, state="ok", reason=_NONE_SEEN)
    return _too_weak(finding, limits)


def _if_finite(value: float) -> float | None:
    return float(f"{value:.3g}") if value < 1e12 else None


def _too_weak(finding: RotorImbalance, limits: Limits | None) -> RotorImbalance:
    spread_deg, size_kgm = finding.detectable_deg, finding.detectable_kgm
    if limits is None or spread_deg is None:
        hidden = "what a pitch error would look like in these signals is not known"
        advice = "Add a fore-aft accelerometer or the shaft moments, or calibrate with a probe."
    elif size_kgm is None:
        hidden = f"none of the signals answers to mass; {spread_deg:.2g}° of spread would show"
        advice = "Add a side-side accelerometer."
    else:
        hidden = (
            f"it takes {spread_deg:.2g}° of spread or {size_kgm:,.0f} kg·m to show in this data"
        )
        advice = more_data(limits.shortfall, limits.seconds)
    return replace(finding, reason=f"{_NONE_SEEN}, but {hidden}", advice=advice)


def _phasors(batches: Sequence[Batch], can_place: bool) -> dict[str, Phasor]:
    phasors = {}
    batches = [batch for batch in batches if batch.channels == batches[-1].channels]
    speeds = np.array([[batch.conditions.speed_rad_s] for batch in batches])
    scale = speeds ** np.array([BY_NAME[name].speed_exponent for name in batches[-1].channels])
    means = (np.array([batch.phasors for batch in batches]) * scale).mean(axis=0)
    counts = np.array([len(batch.neighbours) for batch in batches])
    powers = np.abs(np.concatenate([batch.neighbours for batch in batches])) ** 2
    noise = np.add.reduceat(powers, counts.cumsum() - counts) / counts[:, None]
    deviations = np.sqrt((noise * scale**2).sum(axis=0)) / len(batches)
    for name, mean, deviation in zip(batches[-1].channels, means, deviations, strict=True):
        if name != PITCH and deviation > 0:
            phase = degrees(mean) if can_place else None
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
            reason=_TOGETHER,
            first_detected_s=first.first_detected_s,
            onset_s=first.onset_s,
        )
    if imbalance.state != "fault":
        return imbalance
    if any(cause.level == "alarm" for cause in causes):
        return replace(imbalance, level="alarm", advice="See the pitch and mass findings.")
    if all(cause.state == "ok" or cause.level == "note" for cause in (pitch, mass)):
        return replace(imbalance, level="note", advice="None: it is inside the tolerances.")
    unsized = next(c for c in (pitch, mass) if c.state != "ok" and c.level != "note")
    return replace(imbalance, advice=unsized.advice)

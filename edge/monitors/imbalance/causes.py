"""Turns an estimate into the findings on pitch and on mass."""

import math
from dataclasses import dataclass
from typing import TypeVar

from msgspec.structs import replace

from edge.config import Config
from edge.monitors.finding import Finding, Level, State
from edge.monitors.imbalance import work_order
from edge.monitors.imbalance.channels import FORE_AFT, NOD, SIDE_SIDE, SPEED
from edge.monitors.imbalance.estimator import ImbalanceEstimate
from edge.monitors.imbalance.evidence import RotorEvidence
from edge.monitors.imbalance.finding import MassImbalance, PitchMisalignment
from edge.monitors.imbalance.limits import Limits, cause_threshold, more_data
from edge.monitors.imbalance.pool import SAME_SETTING_DEG
from edge.monitors.imbalance.rotor import HALF_WIDTH, SPREAD_PER_SIZE, Rotor
from edge.monitors.imbalance.wording import degrees, is_fault, onset, rounded, since

Cause = TypeVar("Cause", PitchMisalignment, MassImbalance)

_ALARM_MARGIN = 0.85  # of the 95 % half-width: one-sided 95 %
_STAYS_OK_MARGIN = 0.3
_VAGUE = 0.65  # a deviation of this share of its size leaves the direction open
_USUAL_SPREAD_PER_SIZE = 1.62  # it is 1.5 to 1.73, by the error's direction
_NEEDS_MARK = "To name the blade it needs the azimuth, or a once-per-turn mark."
_NEEDS_PROBE = "A probe (`rotorwatch calibrate --probe`) or a shaft moment would size it."
_FROM_MODEL = " The size is from turbine data alone, so record again afterwards."


@dataclass(frozen=True)
class _Size:
    value: float
    uncertainty: float
    tolerance: float
    detectable: float

    @property
    def excluded(self) -> float:
        return max(self.value + self.uncertainty, self.detectable)

    def at_tolerance(self, statistic: float) -> float:
        """The uncertainty if the truth were the tolerance: the response's share scales with it."""
        if self.uncertainty >= self.value:
            return self.uncertainty
        noise = HALF_WIDTH * self.value / math.sqrt(statistic)
        return min(
            math.hypot(noise, self.uncertainty * self.tolerance / self.value), self.uncertainty
        )


def _judge(
    before: Finding, statistic: float, threshold: float, size: _Size
) -> tuple[State, Level | None]:
    if is_fault(before, statistic, threshold):
        margin = 0.0 if before.level == "alarm" else _ALARM_MARGIN * size.at_tolerance(statistic)
        return "fault", "alarm" if size.value - margin > size.tolerance else "note"
    margin = size.uncertainty * (_STAYS_OK_MARGIN if before.state == "ok" else 1)
    is_clear = max(size.value + margin, size.detectable) <= size.tolerance
    return ("ok" if is_clear else "unknown"), None


def pitch(
    before: PitchMisalignment,
    estimate: ImbalanceEstimate,
    limits: Limits,
    evidence: RotorEvidence,
    config: Config,
) -> PitchMisalignment:
    rotor, error = Rotor(config.conventions), estimate.present
    spread = rotor.spread(error) if estimate.is_placed else _USUAL_SPREAD_PER_SIZE * abs(error)
    uncertainty = HALF_WIDTH * estimate.pitch_deviation
    if not estimate.is_placed:
        uncertainty = math.hypot(uncertainty, 0.07 * abs(error))
    size = _Size(spread, SPREAD_PER_SIZE * uncertainty, limits.tolerated_deg, limits.detectable_deg)
    threshold = cause_threshold(config, estimate.seconds)
    state, level = _judge(before, estimate.pitch_evidence, threshold, size)
    first, second, third = (round(offset, 3) + 0.0 for offset in rotor.offsets(error))
    finding = PitchMisalignment(
        state=state,
        level=level,
        reason=f"the blades are {spread:.2f}° ± {size.uncertainty:.2f}° apart",
        statistic=rounded(estimate.pitch_evidence),
        threshold=rounded(threshold),
        offsets_deg=(first, second, third) if estimate.is_placed else None,
        uncertainty_deg=round(uncertainty, 3),
        spread_deg=round(spread, 3),
        angle_deg=degrees(error) if estimate.is_placed else None,
        basis=estimate.basis,
    )
    if state == "unknown":
        rival = "mass imbalance" * (estimate.mass_evidence > threshold)
        return _unsettled(finding, estimate, size, "{:.2g}°", rival)
    if state == "ok":
        return finding
    finding = _timed(finding, before, evidence)
    if estimate.pitch_deviation > _VAGUE * abs(error):
        return replace(finding, level=level if level == "alarm" else None, advice=_NEEDS_PROBE)
    if not estimate.is_placed:
        return replace(finding, advice=_NEEDS_MARK)
    finding = replace(finding, blade=rotor.odd_blade(error))
    if level != "alarm":
        advice = f"None yet: it is not clearly beyond the tolerance of {size.tolerance:g}°."
        return replace(finding, advice=advice)
    alike_deg = max(size.tolerance / 2, uncertainty)
    moves = work_order.fewest_moves(rotor.offsets(estimate.pitch_error), alike_deg)
    advice = work_order.moves_text(moves) + _FROM_MODEL * (estimate.basis == "model")
    if abs(estimate.trim) > SAME_SETTING_DEG:
        is_trim_alone = rotor.spread(estimate.pitch_error) < max(size.tolerance, size.uncertainty)
        if is_trim_alone:
            return replace(finding, advice="Take out the offsets that the pitch signals show.")
        advice = f"Take out the offsets that the pitch signals show. {advice}"
    return replace(finding, moves_deg=moves, advice=advice)


def mass(
    before: MassImbalance,
    estimate: ImbalanceEstimate,
    limits: Limits,
    evidence: RotorEvidence,
    config: Config,
) -> MassImbalance:
    if not {SIDE_SIDE, SPEED} & set(estimate.channels):
        return MassImbalance(
            reason="none of the signals answers to mass",
            advice="Add a side-side accelerometer.",
        )
    value, uncertainty = abs(estimate.mass), HALF_WIDTH * estimate.mass_deviation
    margin = math.hypot(uncertainty, 1.96 * limits.tolerated_kgm_error * limits.tolerated_kgm)
    size = _Size(value, margin, limits.tolerated_kgm, limits.detectable_kgm)
    threshold = cause_threshold(config, estimate.seconds)
    state, level = _judge(before, estimate.mass_evidence, threshold, size)
    digits = max(1 - math.floor(math.log10(uncertainty)), 0)
    finding = MassImbalance(
        state=state,
        level=level,
        reason=f"{value:,.{digits}f} ± {uncertainty:,.{digits}f} kg·m",
        statistic=rounded(estimate.mass_evidence),
        threshold=rounded(threshold),
        imbalance_kgm=rounded(value),
        uncertainty_kgm=rounded(uncertainty),
        angle_deg=degrees(estimate.mass) if estimate.is_placed else None,
        grade=round(value * config.tolerances.balance_grade / limits.tolerated_kgm, 1),
        basis="calibration" if estimate.is_weighed else estimate.basis,
    )
    if state == "unknown":
        rival = "pitch error" * (estimate.pitch_evidence > threshold)
        return _unsettled(finding, estimate, size, "{:,.0f} kg·m", rival)
    if state == "ok":
        return finding
    finding = _timed(finding, before, evidence)
    if estimate.mass_deviation > _VAGUE * value:
        advice = "A trial weight (`rotorwatch calibrate --weighted`) would size and place it."
        return replace(finding, level=level if level == "alarm" else None, advice=advice)
    if not estimate.is_placed:
        return replace(finding, advice=_NEEDS_MARK)
    return _with_counterweights(finding, estimate, config)


def _with_counterweights(
    finding: MassImbalance, estimate: ImbalanceEstimate, config: Config
) -> MassImbalance:
    rotor, radius_m = Rotor(config.conventions), config.imbalance.counterweight_radius_m
    blade, moments = rotor.nearest_blade(estimate.mass), rotor.counterweights(estimate.mass)
    first, second, third = map(rounded, moments)
    finding = replace(finding, blade=blade, counterweights_kgm=(first, second, third))
    if radius_m:
        first, second, third = (rounded(moment / radius_m) for moment in moments)
        finding = replace(finding, counterweights_kg=(first, second, third))
    if finding.level != "alarm":
        return replace(finding, advice="None yet: it is not clearly beyond the balance grade.")
    weights = work_order.weights_text((first, second, third), radius_m)
    return replace(
        finding,
        advice=f"Check blade {blade} for ice or water; else {weights}. Pitch cannot cancel this.",
    )


def _timed(finding: Cause, before: Finding, evidence: RotorEvidence) -> Cause:
    first_s = since(before, evidence.recent[-1].end_s)
    return replace(finding, first_detected_s=first_s, onset_s=onset(before, evidence))


def _unsettled(
    finding: Cause, estimate: ImbalanceEstimate, size: _Size, unit: str, rival: str
) -> Cause:
    """`rival`: the other cause if it is present, as its leak into this one does not average out."""
    sensors = set(estimate.channels) - {SPEED}
    if sensors == {SIDE_SIDE}:
        advice = "Add a fore-aft accelerometer or the shaft moments, to tell pitch from mass."
    elif sensors <= {FORE_AFT, NOD}:
        advice = "Add a side-side accelerometer, to tell pitch from mass."
    elif rival:
        advice = f"Mend the {rival}, which could hide this, and record again."
    elif size.detectable > size.tolerance:
        advice = more_data(size.detectable / size.tolerance, estimate.seconds)
    else:
        advice = "Record more, over a range of wind speeds."
    reason = (
        f"{finding.reason}, which does not settle the tolerance of {unit.format(size.tolerance)}"
    )
    if math.isfinite(size.excluded):
        reason += f"; only more than {unit.format(size.excluded)} is excluded"
    return replace(finding, reason=reason, advice=advice)

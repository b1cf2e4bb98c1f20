"""Decides whether the gauges disagree by more than healthy ones may, with no change to go by."""

import math
from dataclasses import dataclass

import numpy as np

from edge.load_sensor.changes import NACELLE_ERROR, ONE_BLADE, SHAFT_ERROR, SURE, Cause, Limits
from edge.load_sensor.evidence import Estimate, Evidence, Series
from edge.load_sensor.learned import Gauges, pair
from edge.load_sensor.steps import Fit, Kind, level
from firmware_io.block import Complexes

FEWEST_CELLS = 6
_MARGIN = 0.005
_SAME_GAUGES = 0.007  # how well the other two must match the calibration, in ratio
_SAME_LEVEL = 0.012  # and against the shaft


@dataclass(frozen=True, slots=True)
class Standing:
    cause: Cause
    kind: Kind
    size: complex  # a share of the load
    sigma: float
    score: float  # above 1, it is beyond what healthy gauges may show


def one_gauge(size: complex, axes: Complexes) -> tuple[int, float, float]:
    """The blade (from 0) that fits an asymmetry best, its error, and the part left unexplained."""
    turned = size * axes.conj()
    blade = int(abs(turned.real).argmax())
    return blade, ONE_BLADE * float(turned[blade].real), ONE_BLADE * abs(float(turned[blade].imag))


def gain_of(error: float) -> float:
    """A wrong gauge also moves the mean load, against which its error was measured."""
    return 1 + error / (1 - error / 3) if error < 2.97 else math.inf


def widest_gap(tolerance: float) -> float:
    """Between healthy gauges: one at each end of the tolerance."""
    return 2 * tolerance / (1 - tolerance / 3) + _MARGIN


def judge_standing(
    evidence: Evidence, limits: Limits, known: Gauges | None, is_own: bool, axes: Complexes
) -> Standing:
    series, load = evidence.tested, evidence.load
    gain_bound = widest_gap(limits.tolerance)
    bound = gain_bound + limits.tolerance  # with room for unequal offsets too
    if known is not None and is_own:
        expected = complex(*known.gains) * load + complex(*known.offsets_nm)
        series = series._replace(values=series.values - expected)
        gain_bound = bound = limits.tolerance + _MARGIN
    gap = level(series, load)
    felt = level(evidence.witness, load) if evidence.has_witness else Estimate(0, math.inf)
    doubt = SURE * gap.sigma
    if evidence.has_shaft:
        doubt += (SHAFT_ERROR + 2 * evidence.ratio.error) * abs(felt.size)
    _, error, _ = one_gauge(gap.size, axes)
    score = abs(error) / (bound + ONE_BLADE * doubt)

    if evidence.has_shaft:
        gusts = evidence.gust_gain()
        if known is not None and is_own:
            gusts = gusts._replace(size=gusts.size - complex(*known.gains))
        gain = min(_gain(evidence, series), gusts, key=lambda estimate: estimate.sigma)
        doubt = max(doubt, SURE * gain.sigma)
        least = min(abs(error), abs(one_gauge(gain.size, axes)[1]))
        gain_score = least / (gain_bound + ONE_BLADE * doubt)
        if gain_score >= 1:
            return Standing("gauge", "gain", gain.size, gain.sigma, gain_score)
        if known and not is_own and _one_left_the_rest(evidence, gain, doubt, known, limits, axes):
            return Standing("gauge", "gain", gain.size - complex(*known.gains), gain.sigma, 1.0)
        is_offset = abs(gain.size) + SURE * gain.sigma < abs(gap.size) / 2
        cause = _ask_shaft(evidence, gap, felt) if score >= 1 else "nothing"
        kind: Kind = "offset" if is_offset else "shift"
        return Standing(cause, kind, gap.size, gap.sigma, max(score, gain_score))

    unfelt = abs(gap.size) - (1 + NACELLE_ERROR) * abs(felt.size)
    if score < 1:
        cause = "nothing"
    elif ONE_BLADE * (unfelt - SURE * math.hypot(gap.sigma, felt.sigma)) > bound:
        cause = "gauge"
    else:
        cause = "turbine" if felt.z > SURE and ONE_BLADE * unfelt < bound else "open"
    return Standing(cause, "shift", gap.size, gap.sigma, score)


def _ask_shaft(evidence: Evidence, gap: Estimate, felt: Estimate) -> Cause:
    if abs(felt.size) + SURE * felt.sigma < abs(gap.size) / 2:
        return "gauge"
    blades = level(evidence.blades, evidence.load)
    return "turbine" if abs(blades.size) + SURE * blades.sigma < abs(gap.size) / 2 else "open"


def _gain(evidence: Evidence, series: Series) -> Estimate:
    """The part of the gap that follows the load from gust to gust."""
    return Fit(series._replace(background=evidence.rivals_of_a_gain)).estimate(evidence.load)


def _one_left_the_rest(
    evidence: Evidence, gain: Estimate, doubt: float, known: Gauges, limits: Limits, axes: Complexes
) -> bool:
    """Two gauges read just as in the calibration, so it is theirs; and the third does not.

    A sister turbine's gauges differ from the calibration's as well, but not in this pattern.
    """
    if known.shaft_ratio is None or evidence.ratio.error > _SAME_LEVEL / 2:
        return False
    blade, moved, aside = one_gauge(gain.size - complex(*known.gains), axes)
    common = known.shaft_ratio / abs(evidence.ratio.value) - 1
    from_mean = float((gain.size * axes[blade].conjugate()).real)
    least = limits.tolerance + _MARGIN + ONE_BLADE * doubt
    return (
        aside < _SAME_GAUGES
        and abs(common - moved / 3) < _SAME_LEVEL
        and min(abs(moved), ONE_BLADE * abs(from_mean)) > least
        and abs(common + from_mean) > limits.tolerance + _MARGIN
    )


def learn_gauges(evidence: Evidence) -> Gauges:
    series, load = evidence.tested, evidence.load
    steady = np.full(len(evidence), evidence.usual_load)
    likely_offsets = 0.01 * steady[:, None].astype(np.complex128)
    gains = Fit(series._replace(background=likely_offsets)).estimate(load).size
    offsets = level(series._replace(values=series.values - gains * load), np.ones(len(load))).size
    ratio = abs(evidence.ratio.value) if evidence.has_shaft else None
    return Gauges(gains=pair(gains), offsets_nm=pair(offsets), shaft_ratio=ratio)

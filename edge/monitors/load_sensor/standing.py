"""Decides whether the gauges disagree by more than healthy ones may, with no change to go by."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edge.monitors.load_sensor.changes import (
    NACELLE_ERROR,
    ONE_BLADE,
    SHAFT_ERROR,
    SURE,
    Cause,
    Limits,
)
from edge.monitors.load_sensor.evidence import (
    UNMEASURED,
    Asymmetries,
    PhasorEstimate,
    Series,
    tilt_ratio,
)
from edge.monitors.load_sensor.learned import Gauges, pair
from edge.monitors.load_sensor.steps import Fit, Kind, felt_level, level
from firmware_io.block import Complexes

FEWEST_CELLS = 6
_MARGIN = 0.005
_SAME_GAUGES = 0.004  # how well the other two must match the calibration, in ratio
_SAME_LEVEL = 0.008  # and against the shaft
_LARGEST_LEVEL_ERROR = 0.006


@dataclass(frozen=True, slots=True)
class Standing:
    cause: Cause
    kind: Kind
    size: complex  # a share of the load
    sigma: float
    score: float  # above 1, it is beyond what healthy gauges may show
    departure: complex = 0j  # of one gauge from the calibration, which the other two match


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
    evidence: Asymmetries, limits: Limits, known: Gauges | None, is_own: bool, axes: Complexes
) -> Standing:
    found = _judge(evidence, limits, known if is_own else None, axes)
    if known is None or is_own or not evidence.has_shaft:
        return found
    return _beside_the_calibration(found, evidence, limits, known, axes)


def _judge(evidence: Asymmetries, limits: Limits, own: Gauges | None, axes: Complexes) -> Standing:
    series, load = evidence.tested, evidence.load
    gain_bound = widest_gap(limits.tolerance)
    bound = gain_bound + limits.tolerance  # with room for unequal offsets too
    if own is not None:
        series = _departures(evidence, own)
        gain_bound = bound = limits.tolerance + _MARGIN
    gap = level(series, load)
    felt = felt_level(evidence) if evidence.has_reference else UNMEASURED
    uncertainty = SURE * gap.sigma
    if evidence.has_shaft:
        uncertainty += _misjudged(evidence, felt)
    _, error, _ = one_gauge(gap.size, axes)
    score = abs(error) / (bound + ONE_BLADE * uncertainty)

    if evidence.has_shaft:
        gain = _gain(evidence, own)
        uncertainty = max(uncertainty, SURE * gain.sigma)
        least = min(abs(error), abs(one_gauge(gain.size, axes)[1]))
        gain_score = least / (gain_bound + ONE_BLADE * uncertainty)
        if gain_score >= 1:
            return Standing("gauge", "gain", gain.size, gain.sigma, gain_score)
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


def _ask_shaft(evidence: Asymmetries, gap: PhasorEstimate, felt: PhasorEstimate) -> Cause:
    if abs(felt.size) + SURE * felt.sigma < abs(gap.size) / 2:
        return "gauge"
    blades = level(evidence.blades, evidence.load)
    return "turbine" if abs(blades.size) + SURE * blades.sigma < abs(gap.size) / 2 else "open"


def _misjudged(evidence: Asymmetries, felt: PhasorEstimate) -> float:
    """The gap that a true asymmetry may leave."""
    return (SHAFT_ERROR + 2 * evidence.ratio.error) * abs(felt.size)


def _departures(evidence: Asymmetries, known: Gauges) -> Series:
    expected = known.asymmetry_nm(evidence.load)
    return evidence.tested._replace(values=evidence.tested.values - expected)


def _gain(evidence: Asymmetries, known: Gauges | None) -> PhasorEstimate:
    """The part of the gap that follows the load, within cells or between them."""
    series, within = evidence.tested, evidence.gust_gain()
    if known is not None:
        series = _departures(evidence, known)
        within = within._replace(size=within.size - complex(*known.gains))
    between = Fit(series._replace(background=evidence.rivals_of_a_gain)).estimate(evidence.load)
    return min(between, within, key=lambda estimate: estimate.sigma)


def _beside_the_calibration(
    found: Standing, evidence: Asymmetries, limits: Limits, known: Gauges, axes: Complexes
) -> Standing:
    """If two gauges read just as in the calibration, it is theirs, and the third has changed.

    A sister turbine's gauges may fall into this pattern by chance, so the third must also be out
    of tolerance itself.
    """
    gap = level(_departures(evidence, known), evidence.load)
    blade, moved, aside = one_gauge(gap.size, axes)
    bound = limits.tolerance + _MARGIN
    if known.tilt_ratio is None or aside > _SAME_GAUGES or abs(moved) < bound:
        return found
    ratio, gain = tilt_ratio(evidence.history), _gain(evidence, known)
    common = known.tilt_ratio / abs(ratio.value) - 1
    uncertainty = SURE * gap.sigma + _misjudged(evidence, felt_level(evidence))
    least = bound + ONE_BLADE * uncertainty
    is_theirs = ratio.error < _LARGEST_LEVEL_ERROR and abs(common - moved / 3) < _SAME_LEVEL
    is_gain = gain.z > SURE and abs(gain.size - gap.size) < 2 * gain.sigma + abs(gap.size) / 10
    if not (is_theirs and is_gain and abs(moved) > least):
        return found
    from_mean = float(((gap.size + complex(*known.gains)) / axes[blade]).real)
    is_out = ONE_BLADE * abs(from_mean) > least and abs(common + from_mean) > bound + ratio.error
    if is_out or found.cause == "gauge":
        return Standing("gauge", "gain", gap.size, gap.sigma, max(found.score, 1.0))
    return replace(found, departure=gap.size)


def learn_gauges(evidence: Asymmetries) -> Gauges:
    series, load = evidence.tested, evidence.load
    steady = np.full(len(evidence), evidence.usual_load)
    likely_offsets = 0.01 * steady[:, None].astype(np.complex128)
    gains = Fit(series._replace(background=likely_offsets)).estimate(load).size
    offsets = level(series._replace(values=series.values - gains * load), np.ones(len(load))).size
    ratio = abs(tilt_ratio(evidence.history).value) if evidence.has_shaft else None
    return Gauges(gains=pair(gains), offsets_nm=pair(offsets), tilt_ratio=ratio)

"""Decides whether the blades have changed, and whether a gauge or the rotor did it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from edge.monitors.load_sensor.closer_look import CloserLook
from edge.monitors.load_sensor.evidence import UNMEASURED, Asymmetries, Series, shaft_ratio
from edge.monitors.load_sensor.steps import Fit, Step, felt_level, find_step, with_background

Cause = Literal["nothing", "gauge", "turbine", "open"]

ONE_BLADE = 1.5  # an asymmetry of 1 is one blade that reads this much more than the other two
SHAFT_ERROR = 0.08  # how far the shaft may misjudge a true asymmetry
_SHAFT_WANDER = 0.01  # and how far that may change, beyond what is fitted
NACELLE_ERROR = 1.0  # the nacelle may show as little as half of one
SURE = 4.0  # standard deviations, for a question that is asked only after something has happened
_SURE_LOG_ODDS = 7.0
_LOCAL_CELLS = 30
_WORTH_A_LOOK = 0.6  # the score from which a closer look could bring it to 1
_SIGN_OF_MASS = 3.0  # standard deviations


class Limits(NamedTuple):
    tolerance: float  # of one gauge's gain
    z: float

    def score(self, z: float, size: float, uncertainty: float) -> float:
        return min(z / self.z, ONE_BLADE * size / (self.tolerance + ONE_BLADE * uncertainty))


@dataclass(frozen=True, slots=True)
class Change:
    cause: Cause = "nothing"
    step: Step | None = None
    score: float = 0.0  # above 1, it is both beyond doubt and beyond the tolerance


def judge_change(
    evidence: Asymmetries,
    limits: Limits,
    look_closer: Callable[[Step], CloserLook | None],
    *,
    drifting: bool = False,
) -> Change:
    series = evidence.tested
    if drifting:
        age = (evidence.time_s - evidence.time_s[0]) / max(float(np.ptp(evidence.time_s)), 1.0)
        series = with_background(series, age * evidence.usual_load)
        series = with_background(series, age * evidence.load)
    step = find_step(evidence, series)
    if step is None:
        return Change()
    score = _score(evidence, step, limits)
    if score < 1 and step.estimate.z > limits.z:  # a small old change must not hide a new one
        second = find_step(evidence, with_background(series, 0.02 * step.shape), first=step.index)
        if second is not None and (second_score := _score(evidence, second, limits)) > score:
            step, score = second, second_score
    look = None if evidence.has_shaft or score < _WORTH_A_LOOK else look_closer(step)
    if look:
        pooled = look.pooled
        score = max(score, limits.score(pooled.z, abs(pooled.size), pooled.sigma))
    if score < 1:
        return Change("nothing", step, score)
    if evidence.has_shaft:
        return Change(_ask_shaft(evidence, step), step, score)
    return _without_shaft(evidence, step, score, look)


def _score(evidence: Asymmetries, step: Step, limits: Limits) -> float:
    found, score = step.estimate, limits.score
    if not evidence.has_shaft:
        return score(found.z, step.least_size, found.sigma)
    after = slice(step.index, None)
    felt = abs(evidence.felt[after]).sum() / (abs(evidence.load[after]).sum() + 1e-30)
    misjudged = (_SHAFT_WANDER + evidence.ratio.error) * float(felt)
    best = score(found.z, step.least_size, 2 * found.sigma + misjudged)
    if step.kind == "gain":  # the gusts show it too, even if the rotor changed at the same time
        gusts = evidence.gust_gain_change(step.index)
        size = min(abs(gusts.size), step.least_size)
        best = max(best, score(gusts.z, size, 2 * gusts.sigma + misjudged))
    return best


def _ask_shaft(evidence: Asymmetries, step: Step) -> Cause:
    """The gauges and the shaft have parted. Which of them moved?"""
    since = shaft_ratio(evidence.history[step.index + 1 :])
    if since.error > 0.5 or abs(since.value / evidence.ratio.value - 1) > 0.5:
        return "open"  # a shaft that has gone deaf would blame the gauges for a misalignment
    if step.kind == "gain" and _only_a_gain_fits(evidence, step):
        return "gauge"

    # Only the recent past is asked, since the rotor may have been trimmed or iced before it.
    ages = np.cumsum(evidence.count[::-1])[::-1]
    span = ages[step.index] + max(ages[step.index], _LOCAL_CELLS)
    first = min(int(np.count_nonzero(ages > span)), step.index - 2)
    values, variance, background = evidence.blades
    recent = Series(values[first:], variance[first:], background[first:])
    blades = Fit(recent).estimate(step.shape[first:])
    parted = step.estimate.size
    log_odds = blades.log_odds(parted)
    if log_odds > _SURE_LOG_ODDS and abs(blades.size - parted) < abs(parted) / 2 + 3 * blades.sigma:
        return "gauge"
    return "turbine" if log_odds < -_SURE_LOG_ODDS else "open"


def _only_a_gain_fits(evidence: Asymmetries, step: Step) -> bool:
    """The gap follows the load from gust to gust, as no mass, offset or misalignment does."""
    after = np.arange(len(evidence)) >= step.index
    series = evidence.tested
    series = with_background(series, after[:, None] * evidence.rivals_of_a_gain)
    size = step.as_gain
    return any(
        abs(gain.size - size) < abs(size) / 5 + 2 * gain.sigma and gain.z > 1.5 * SURE
        for gain in (evidence.gust_gain_change(step.index), Fit(series).estimate(step.shape))
    )


def _without_shaft(
    evidence: Asymmetries, step: Step, score: float, look: CloserLook | None
) -> Change:
    """The blades have parted. Is it a gauge?"""
    cause = _ask_nacelle(evidence, step)
    if look and cause != "turbine" and look.is_a_gain:
        cause, step = "gauge", replace(step, kind="gain")
    # Ice spoils a blade's lift as a gain would, and its pull on a coned blade can cancel that
    # fore-aft. So no gauge is blamed for a change that a sign of mass shares.
    if cause == "gauge":
        sway = Fit(evidence.sway).estimate(step.shape) if evidence.sway else UNMEASURED
        if max(sway.z, look.ripple.z if look else 0) > _SIGN_OF_MASS:
            cause = "open"
    return Change(cause, step, score)


def _ask_nacelle(evidence: Asymmetries, step: Step) -> Cause:
    """Did the nacelle feel the change?"""
    if not evidence.has_reference:
        return "open"
    felt = Fit(evidence.reference).estimate(step.shape)
    moved = abs(step.estimate.size)
    standing = abs(felt_level(evidence).size)
    uncertainty = SURE * math.hypot(felt.sigma, step.estimate.sigma) + 0.3 * standing
    # Individual pitch control answers a lying gauge with a small true asymmetry at right angles.
    along = max((felt.size * step.estimate.size.conjugate()).real / moved, 0)
    if moved - (1 + NACELLE_ERROR) * along > uncertainty and abs(felt.size) < 0.45 * moved:
        return "gauge"
    return "turbine" if abs(felt.size) > max(SURE * felt.sigma, 0.4 * moved) else "open"

"""Tells a gauge's gain from a slip in pitch or from ice, where the shaft is not measured."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.config import Config
from edge.monitors.load_sensor.balance import load_change, ripple_change, slip_share
from edge.monitors.load_sensor.evidence import UNMEASURED, Asymmetries, PhasorEstimate, Series
from edge.monitors.load_sensor.learned import Gauges, pair
from edge.monitors.load_sensor.modulation import gust_gains
from edge.monitors.load_sensor.recent import RecentTurns
from edge.monitors.load_sensor.steps import Step, level, nearest_axis
from firmware_io.block import Complexes

_FEWEST_TURNS = 24
_ONSET_TURNS = 3  # from the start of a step's first cell: they may lie on either side of it
_SURE_LOG_ODDS = math.log(100)  # so at most one slip in 100 passes for a gain
_SLIP_ERROR = 0.5  # of what a slip is expected to leave in the balance
_BALANCE_FREEDOM = 8  # its errors have heavy tails, most of all near rated wind and afloat
_WANDER = 0.002  # of healthy gauges since their calibration, as an asymmetry
_OWN_LOG_ODDS = 9.0  # that the gauges read as in a calibration that was made with them


class GustChange(NamedTuple):
    """The change in gain that the gusts show, for each guess at what the gauges were before."""

    log_weights: Sequence[float]
    changes: Sequence[PhasorEstimate]

    @property
    def likeliest(self) -> PhasorEstimate:
        return self.changes[int(np.argmax(self.log_weights))]

    def log_odds(self, size: complex) -> float:
        """That the truth is this size rather than nothing."""
        changed, still = (
            np.add(self.log_weights, [each.log_density(truth) for each in self.changes])
            for truth in (size, 0)
        )
        return float(np.logaddexp.reduce(changed) - np.logaddexp.reduce(still))


class CloserLook(NamedTuple):
    """Three measures of one change in gain, as an asymmetry. Their noise is independent."""

    mean: PhasorEstimate  # from the blades' mean loads, which a slip moves just as well
    gusts: GustChange
    balance: PhasorEstimate
    slip_share: float  # of the first, in the last
    ripple: PhasorEstimate  # a sign of mass

    @property
    def pooled(self) -> PhasorEstimate:
        """The mean loads and the gusts together."""
        size, sigma = self.mean.pooled(self.gusts.likeliest)
        log_odds = self.mean.log_odds(size) + self.gusts.log_odds(size)
        return PhasorEstimate(size, max(sigma, abs(size) / math.sqrt(2 * max(log_odds, 1e-9))))

    @property
    def is_a_gain(self) -> bool:
        """The gusts and the torque bear out what the mean loads read."""
        size, gusts = self.mean.size, self.gusts.likeliest
        if abs(gusts.size - size) > abs(size) / 4 + 3 * math.hypot(gusts.sigma, self.mean.sigma):
            return False
        sigma = math.hypot(self.balance.sigma, _SLIP_ERROR * self.slip_share * abs(size))
        as_gain, as_slip = (
            math.log1p((abs(self.balance.size - share * size) / sigma) ** 2 / _BALANCE_FREEDOM)
            for share in (1, self.slip_share)
        )
        log_odds = self.gusts.log_odds(size) + (_BALANCE_FREEDOM + 1) / 2 * (as_slip - as_gain)
        return log_odds > _SURE_LOG_ODDS and self.ripple.sigma < math.inf


class Looker:
    def __init__(self, config: Config, known: Gauges | None, axes: Complexes) -> None:
        self.known, self.axes, self.is_own = known, axes, config.load_sensor.own_calibration
        # Of the asymmetry of three gains that lie anywhere within the tolerance.
        self.spread = math.sqrt(2) / 3 * config.load_sensor.tolerance_percent / 100

    def look(self, recent: RecentTurns, evidence: Asymmetries, step: Step) -> CloserLook | None:
        """None for a drift, or with too few turns on either side of the step."""
        onset_s = float(evidence.history.start_s[step.index])
        if step.kind == "drift" or len(recent) < _FEWEST_TURNS or recent.end_s[0] > onset_s:
            return None
        recent = recent.whole()
        since = np.arange(len(recent)) - np.searchsorted(recent.end_s, onset_s + 1e-3)
        before, after = since < 0, since >= _ONSET_TURNS
        earlier, later = gust_gains(recent, (before, after), self.axes)
        if UNMEASURED in (earlier, later):
            return None
        axis = nearest_axis(step.as_gain)
        size = (step.as_gain / axis).real * axis
        sigma = step.estimate.sigma * abs(step.as_gain) / abs(step.estimate.size)
        weights, pasts = zip(*self._pasts(earlier, evidence, step.index), strict=True)
        load = load_change(recent, before, after)
        return CloserLook(
            PhasorEstimate(size, sigma),
            GustChange(weights, [later.less(past) for past in pasts]),
            # One gauge moves the asymmetry twice as far as the mean.
            PhasorEstimate(2 * load.size * axis, 2 * load.sigma),
            slip_share(recent),
            ripple_change(recent, before, after),
        )

    def _pasts(
        self, earlier: PhasorEstimate, evidence: Asymmetries, index: int
    ) -> list[tuple[float, PhasorEstimate]]:
        """The gains before the change, each with the logarithm of its weight.

        A few minutes measure them poorly. But healthy gauges lie within the tolerance, and they may
        be those of the calibration. Already faulty ones, as before a repair, may lie anywhere.
        """
        priors = [
            (0.0, PhasorEstimate(0, self.spread)),
            (-3.0, PhasorEstimate(0, 10 * self.spread)),
        ]
        known = self.known
        if known and known.gust_gains and known.gust_sigma:
            taught = PhasorEstimate(
                complex(*known.gust_gains), math.hypot(known.gust_sigma, _WANDER)
            )
            log_odds = self._as_calibrated(known, evidence, index)
            priors.append((max(log_odds, 0) + _OWN_LOG_ODDS if self.is_own else log_odds, taught))
        return [
            (weight + earlier.less(prior).log_density(0), earlier.pooled(prior))
            for weight, prior in priors
        ]

    def _as_calibrated(self, known: Gauges, evidence: Asymmetries, index: int) -> float:
        """The log odds, from the mean loads before the change, that these are the same gauges."""
        load = evidence.load[:index]
        values, variance, background = evidence.blades
        departures = values[:index] - known.asymmetry_nm(load)
        size, sigma = level(Series(departures, variance[:index], background[:index]), load)
        same, sisters = (math.hypot(sigma, gap) for gap in (_WANDER, math.sqrt(2) * self.spread))
        return PhasorEstimate(size, same).log_density(0) - PhasorEstimate(
            size, sisters
        ).log_density(0)


def with_gust_gains(gauges: Gauges, stretches: Sequence[RecentTurns], axes: Complexes) -> Gauges:
    """From healthy turns."""
    total = UNMEASURED
    for recent in (each.whole() for each in stretches if len(each) >= _FEWEST_TURNS):
        (found,) = gust_gains(recent, [np.ones(len(recent), np.bool_)], axes)
        total = found if total == UNMEASURED else total.pooled(found)
    if total == UNMEASURED:
        return gauges
    return replace(gauges, gust_gains=pair(total.size), gust_sigma=total.sigma)

"""Generalized least squares for a change of unknown onset and shape in a complex series."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cext import gls
from edge.monitors.load_sensor.cells import Sum
from edge.monitors.load_sensor.evidence import Asymmetries, PhasorEstimate, Series
from firmware_io.block import Complexes, Floats

Kind = Literal["gain", "offset", "shift", "drift"]  # a shift is a gain or an offset, not yet known

FEWEST_BEFORE, FEWEST_AFTER = 3, 2
_FEWEST_IN_A_DRIFT = 8
_DRIFT_HANDICAP = 12.0  # in chi-square: a ramp must be clearly better than a step
_TOLD_APART = 12.0
_AXES = tuple(cmath.rect(1, math.tau * blade / 3) for blade in range(3))


class Fit:
    """A series with its background fitted and set aside."""

    def __init__(self, series: Series) -> None:
        self._fit = gls.Fit(*series)

    def scan(self, shapes: Floats) -> tuple[Complexes, Floats]:
        """The size and the variance of each column of `shapes`, were it the only one there."""
        return self._fit.scan(shapes)

    def inflation(self, chi_square: float) -> float:
        """How much more misfit is left than the noise accounts for."""
        return max((self._fit.misfit - chi_square) / max(2 * self._fit.known - 4, 2), 1.0)

    def estimate(self, shape: Floats) -> PhasorEstimate:
        size, variance = self._fit.estimate(shape)
        return PhasorEstimate(size, math.sqrt(variance * self.inflation(abs(size) ** 2 / variance)))


@dataclass(frozen=True, slots=True)
class Step:
    """Sizes are shares of the load, as they stand at the last cell."""

    kind: Kind
    index: int
    shape: Floats
    estimate: PhasorEstimate
    as_gain: complex
    as_offset: complex  # of the usual load
    follows_load: bool  # more like a gain than an offset

    @property
    def least_size(self) -> float:
        """The smaller reading, while two are possible."""
        if self.kind == "shift":
            return min(abs(self.as_gain), abs(self.as_offset))
        return abs(self.as_gain if self.kind == "gain" else self.estimate.size)


def find_step(
    evidence: Asymmetries, series: Series, *, first: int = 0, latest_s: float = math.inf
) -> Step | None:
    """The step or ramp, in gain or in offset, that explains the series best."""
    cells = len(evidence)
    stop = min(cells - FEWEST_AFTER + 1, evidence.history.index(latest_s))
    onsets = np.arange(first + FEWEST_BEFORE, stop)
    if not len(onsets):
        return None
    since = np.maximum(evidence.time_s[:, None] - evidence.history.start_s[onsets], 0)
    step, ramp = np.sign(since), since / since[-1]
    load, usual = evidence.load[:, None], evidence.usual_load
    shapes = np.concatenate([step * load, step * usual, ramp * load, ramp * usual], axis=1)

    fit = Fit(series)
    sizes, variances = fit.scan(shapes)
    chi_square = abs(sizes) ** 2 / variances
    inflation = fit.inflation(float(chi_square.max()))
    scores = chi_square.reshape(4, -1) / inflation
    scores[2:] -= np.where(cells - onsets < _FEWEST_IN_A_DRIFT, math.inf, _DRIFT_HANDICAP)
    row, place = divmod(int(scores.argmax()), len(onsets))

    is_ramp, is_offset = divmod(row, 2)
    as_gain, as_offset = sizes.reshape(2, 2, -1)[is_ramp, :, place].tolist()
    if not is_ramp:
        as_gain /= _own_load(evidence, int(onsets[place]), as_gain)
    kind: Kind = "drift" if is_ramp else "offset" if is_offset else "gain"
    if not is_ramp:
        odds = scores[0].max() - scores[1].max()
        if evidence.has_shaft:
            gusts = evidence.gust_gain_change(int(onsets[place]))
            odds += 2 * gusts.log_odds(as_gain)
        is_offset = int(odds < 0)
        kind = "shift" if abs(odds) < _TOLD_APART else "offset" if is_offset else "gain"
    best = (2 * is_ramp + is_offset) * len(onsets) + place
    estimate = PhasorEstimate(complex(sizes[best]), math.sqrt(variances[best] * inflation))
    return Step(
        kind,
        int(onsets[place]),
        shapes[:, best],
        estimate,
        as_gain,
        as_offset,
        not is_offset,
    )


def _own_load(evidence: Asymmetries, index: int, size: complex) -> float:
    """A gain acts on its own blade's load, which a misalignment sets apart from the mean."""
    count = evidence.count[index:]
    uneven = evidence.history.sums[index:, Sum.BLADES].sum() / (
        abs(evidence.load[index:]) @ count + 1e-30
    )
    return min(max(1 + float(((uneven - size) / nearest_axis(size)).real), 0.5), 2.0)


def nearest_axis(size: complex) -> complex:
    """Of the blade that fits this asymmetry best, by reading high or low."""
    return max(_AXES, key=lambda axis: abs((size / axis).real))


def with_background(series: Series, column: Floats | Complexes) -> Series:
    return series._replace(background=np.column_stack([series.background, column]))


def felt_level(evidence: Asymmetries) -> PhasorEstimate:
    """The `level` of the reference."""
    return _level(evidence.felt, evidence.felt_variance, evidence.load)


def level(series: Series, load: Floats) -> PhasorEstimate:
    """The series as a share of the load, over all its cells."""
    return _level(series.values, series.variance, load)


def _level(values: Complexes, variance: Floats, load: Floats) -> PhasorEstimate:
    return Fit(Series(values, variance, np.empty((len(load), 0), np.complex128))).estimate(load)

"""Estimates with 95 % confidence intervals. Each prints as it should stand in a table."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

_TAIL = 0.025


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    unit: str = ""

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "no data"
        return f"{figure(self.value)}{self.unit} ({figure(self.low)} to {figure(self.high)})"


def figure(value: float) -> str:
    """Three significant digits, and no exponent for everyday sizes."""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"


_NO_DATA = Estimate(math.nan, math.nan, math.nan)


def proportion(successes: int, trials: int) -> Estimate:
    """In percent, with the exact interval of Clopper and Pearson."""
    if not 0 <= successes <= trials:
        raise ValueError(f"{successes} successes cannot come from {trials} trials")
    if trials == 0:
        return _NO_DATA
    failures = trials - successes
    low = special.betaincinv(successes, failures + 1, _TAIL) if successes else 0.0
    high = special.betaincinv(successes + 1, failures, 1 - _TAIL) if failures else 1.0
    return Estimate(100 * successes / trials, 100 * float(low), 100 * float(high), " %")


def rate(events: int, exposure: float, unit: str = "") -> Estimate:
    """Events for each unit of exposure, with the exact Poisson interval."""
    if exposure <= 0:
        return _NO_DATA
    low = special.gammaincinv(events, _TAIL) if events else 0.0
    high = special.gammaincinv(events + 1, 1 - _TAIL)
    return Estimate(events / exposure, float(low) / exposure, float(high) / exposure, unit)


def median(values: Iterable[float], unit: str = "") -> Estimate:
    """Its interval assumes no distribution, and is unbounded for under six values.

    Give infinity for a trial that never finished, so that it still counts.
    """
    ordered = np.sort(np.fromiter(values, float))
    count = len(ordered)
    if count == 0:
        return _NO_DATA
    outside = int(np.sum(special.bdtr(np.arange(count), count, 0.5) <= _TAIL))
    low, high = (ordered[outside - 1], ordered[-outside]) if outside else (-math.inf, math.inf)
    return Estimate(float(np.median(ordered)), float(low), float(high), unit)


def mean(values: Iterable[float], unit: str = "") -> Estimate:
    """With Student's interval."""
    sample = np.fromiter(values, float)
    if len(sample) == 0:
        return _NO_DATA
    centre, half = float(sample.mean()), math.inf
    if len(sample) > 1:
        error = sample.std(ddof=1) / math.sqrt(len(sample))
        half = float(special.stdtrit(len(sample) - 1, 1 - _TAIL) * error)
    return Estimate(centre, centre - half, centre + half, unit)


def deviation(values: Iterable[float], unit: str = "") -> Estimate:
    """The standard deviation, with the interval that holds for normal values."""
    sample = np.fromiter(values, float)
    freedom = len(sample) - 1
    if freedom < 1:
        return _NO_DATA
    value = float(sample.std(ddof=1))
    low, high = (
        value * math.sqrt(freedom / special.chdtri(freedom, p)) for p in (_TAIL, 1 - _TAIL)
    )
    return Estimate(value, low, high, unit)

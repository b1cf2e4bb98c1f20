"""Tells the same samples in two files from different records that share a time axis."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from firmware_io.block import Block, Floats

_ROUNDING = 1e-3  # a text copy of a binary file keeps about four digits


def may_be_same(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    """A quick test on the openings of two files that start together. It errs towards yes."""
    shared = [(value, second[name]) for name, value in first.items() if name in second]
    unlike = sum(abs(a - b) > 4 * _ROUNDING * max(abs(a), abs(b)) for a, b in shared)
    return unlike <= len(shared) / 2


def _differing(first: Floats, second: Floats, whole: Floats) -> int:
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.fmax.reduce(whole) - np.fmin.reduce(whole)
        return int(np.sum(np.abs(first - second) > _ROUNDING * (np.abs(first) + spread)))


def same_samples(
    earlier: Iterator[Block], later: Iterator[Block], lead_s: float, step_s: float
) -> bool:
    """Whether the two agree wherever both have a sample. `lead_s` is added to the later's time."""
    compared = 0
    differing: Counter[str] = Counter()
    first, second = next(earlier, None), next(later, None)
    while first is not None and second is not None:
        time = second.time + lead_s
        nearest = np.minimum(np.searchsorted(first.time, time - step_s / 4), len(first) - 1)
        both = np.abs(first.time[nearest] - time) <= step_s / 4
        names = first.signals.keys() & second.signals.keys()
        compared += int(both.sum()) if names else 0
        for name in names:
            values = first.signals[name]
            differing[name] += _differing(values[nearest[both]], second.signals[name][both], values)
        if max(differing.values(), default=0) > 0.01 * compared:
            return False
        if first.time[-1] < time[-1]:
            first = next(earlier, None)
        else:
            second = next(later, None)
    return compared > 0

"""When a long recording is worth a full look. Wiring seldom changes, and looking is dear."""

import math
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from edge.preprocessing.signal_checks.loads import EDGES
from edge.preprocessing.signal_checks.vibration import VIBRATIONS
from edge.preprocessing.signal_checks.windows import ANGLE, TIME
from edge.preprocessing.turns import FLAPS, PITCHES, SHAFT
from firmware_io.block import Flags, Floats

_AT_FIRST = 80  # windows: over an hour
_TWO_SPANS, _ONE_SPAN, _LONGEST_REST = 9, 4, 60
_CHANGE = 4.0  # of a signal's range from one window to the next
_EVEN = frozenset((*VIBRATIONS, *FLAPS, *EDGES, *SHAFT, ANGLE, "wind_speed"))
_RISING = frozenset((TIME, ANGLE, "azimuth", "azimuth_counts"))
_PITCH_GAP = math.radians(5)


class Stir(NamedTuple):
    """What the signals' ranges in a window show, against those in the window before."""

    is_odd: bool
    in_vibration: bool


class Attention(msgspec.Struct):
    owed: int = _AT_FIRST  # windows of production still to look at
    rested: int = 0
    is_parked: bool = False
    ranges: dict[str, tuple[float, float]] = {}  # of the last window

    def compare(self, names: list[str], tallies: Floats) -> list[Stir]:
        """For each of the next windows, from (windows, signals, a low and a high first)."""
        if not len(tallies):
            return []
        known = [self.ranges.get(name, (math.nan, math.nan)) for name in names]
        low, high = np.concatenate([np.reshape(known, (1, -1, 2)), tallies[:, :, :2]]).transpose(
            2, 0, 1
        )
        is_even, is_vibration, is_rising, is_pitch = _kinds(tuple(names))
        was, width = high[:-1] - low[:-1], high[1:] - low[1:]
        stirs = ~(np.minimum(was, width) >= 0)  # new, or no values
        stirs |= is_even & ((width < was / _CHANGE) | (width > was * _CHANGE))
        stirs |= is_vibration & (low[:-1] < -0.25 * was) & (low[1:] >= 0)
        gap = np.maximum(low[1:] - high[:-1], low[:-1] - high[1:])
        stirs |= ~is_rising & (gap > np.minimum(was, width))
        stirs &= (low[:-1] != low[1:]) | (high[:-1] != high[1:])
        highs = high[1:, is_pitch]
        is_odd = (
            highs.max(axis=1, initial=-math.inf) > highs.min(axis=1, initial=math.inf) + _PITCH_GAP
        )
        is_odd |= stirs.any(axis=1)
        is_odd[0] |= len(self.ranges) != len(names)
        self.ranges = dict(
            zip(names, zip(low[-1].tolist(), high[-1].tolist(), strict=True), strict=True)
        )
        return list(map(Stir, is_odd.tolist(), (stirs & is_vibration).any(axis=1).tolist()))

    def wants(self, stir: Stir) -> bool:
        if stir.in_vibration:
            self.owed = max(self.owed, _TWO_SPANS)
        if self.rested >= _LONGEST_REST:
            self.owed, self.is_parked = max(self.owed, _ONE_SPAN), False
        if self.owed and not self.is_parked:
            self.rested = 0
            return True
        self.rested += 1
        return stir.is_odd

    def looked(self, is_turning: bool, is_unsettled: bool) -> None:
        self.is_parked = not (is_turning or is_unsettled)
        self.owed = max(self.owed - is_turning, _TWO_SPANS if is_unsettled else 0)


@lru_cache(maxsize=8)
def _kinds(names: tuple[str, ...]) -> Flags:
    kinds = (_EVEN, VIBRATIONS, _RISING, PITCHES)
    return np.array([[name in kind for name in names] for kind in kinds], np.bool_)

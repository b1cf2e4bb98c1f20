"""When a long recording is worth a full look. Wiring seldom changes, and looking is dear."""

import math

import msgspec

from edge.preprocessing.signal_checks.loads import EDGES
from edge.preprocessing.signal_checks.vibration import VIBRATIONS
from edge.preprocessing.signal_checks.windows import ANGLE, TIME
from edge.preprocessing.turns import FLAPS, PITCHES, SHAFT

_AT_FIRST = 80  # windows: over an hour
_TWO_SPANS, _ONE_SPAN, _LONGEST_REST = 9, 4, 60
_CHANGE = 4.0  # of a signal's range from one window to the next
_EVEN = frozenset((*VIBRATIONS, *FLAPS, *EDGES, *SHAFT, ANGLE, "wind_speed"))
_RISING = frozenset((TIME, ANGLE, "azimuth", "azimuth_counts"))
_PITCH_GAP = math.radians(5)

Ranges = dict[str, tuple[float, float]]


class Attention(msgspec.Struct):
    owed: int = _AT_FIRST  # windows of production still to look at
    rested: int = 0
    is_parked: bool = False
    ranges: Ranges = {}

    def wants(self, ranges: Ranges) -> bool:
        before, self.ranges = self.ranges, ranges
        stirred = [name for name, now in ranges.items() if _stirs(name, before.get(name), now)]
        if any(name in VIBRATIONS for name in stirred):
            self.owed = max(self.owed, _TWO_SPANS)
        if self.rested >= _LONGEST_REST:
            self.owed, self.is_parked = max(self.owed, _ONE_SPAN), False
        highs = [ranges[name][1] for name in PITCHES if name in ranges]
        is_apart = bool(highs) and max(highs) - min(highs) > _PITCH_GAP
        if self.owed and not self.is_parked:
            self.rested = 0
            return True
        self.rested += 1
        return is_apart or bool(stirred) or before.keys() != ranges.keys()

    def looked(self, is_turning: bool, is_unsettled: bool) -> None:
        self.is_parked = not (is_turning or is_unsettled)
        self.owed = max(self.owed - is_turning, _TWO_SPANS if is_unsettled else 0)


def _stirs(name: str, before: tuple[float, float] | None, now: tuple[float, float]) -> bool:
    if before is None or before == now:
        return before is None
    was, width = before[1] - before[0], now[1] - now[0]
    if was < 0 or width < 0:  # no values
        return True
    if name in _EVEN and not was / _CHANGE <= width <= was * _CHANGE:
        return True
    if name in VIBRATIONS and before[0] < -0.25 * was and now[0] >= 0:
        return True
    return name not in _RISING and max(now[0] - before[1], before[0] - now[1]) > min(was, width)

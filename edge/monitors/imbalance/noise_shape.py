"""How the noise at 1P compares with the mean of the orders beside it.

On the flank of a resonance that mean overstates it, and on top of the waves' peak it understates
it. The two nearest orders stand in for 1P itself, so a real imbalance does not count as noise.
"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from edge.monitors.imbalance.batches import Conditions
from edge.monitors.imbalance.pool import operating_bin
from firmware_io.block import Floats

_PEAK_MEMORY = 0.97  # the share of its past that it keeps with each batch
_USUAL_MEMORY = 0.995
_REACH = 1.5  # the nearest orders show only part of a peak or a trough
_MARGIN = 0.9  # one batch's scatter
_LEAST = 0.5


class NoiseShape(msgspec.Struct):
    """Each array holds a sum of ratios and their count, for every tested channel."""

    recent: Floats
    by_speed: dict[int, Floats] = msgspec.field(default_factory=dict)

    @classmethod
    def of(cls, channels: int) -> "NoiseShape":
        return cls(np.zeros((2, channels)))

    def usual(
        self, conditions: Conditions, rows: Sequence[int], near_over_all: Sequence[float]
    ) -> list[float]:
        """The ratio in earlier batches at this speed, as far as it surely differs from 1."""
        if (speed := operating_bin(conditions)[0]) not in self.by_speed:
            self.by_speed[speed] = np.zeros_like(self.recent)
        totals, counts = (self.by_speed[speed] + 2).tolist()
        _blend(self.by_speed[speed], rows, near_over_all, _USUAL_MEMORY)
        return [_surely((totals[row] / counts[row]) ** _REACH, counts[row]) for row in rows]

    def note(self, rows: Sequence[int], near_over_noise: Sequence[float]) -> None:
        _blend(self.recent, rows, near_over_noise, _PEAK_MEMORY)

    @property
    def peak(self) -> list[float]:
        """At least 1: how far the noise has lately risen towards 1P, as it does under waves."""
        pairs = zip(*self.recent.tolist(), strict=True)
        return [max((total + 2) / (count + 2), 1.0) for total, count in pairs]


def _surely(ratio: float, count: float) -> float:
    margin = 1 + _MARGIN / math.sqrt(count)
    return min(max(1.0, ratio / margin**2), max(ratio * margin, _LEAST))


def _blend(sums: Floats, rows: Sequence[int], ratios: Sequence[float], memory: float) -> None:
    for row, ratio in zip(rows, ratios, strict=True):
        sums[0, row] = memory * sums.item(0, row) + ratio
        sums[1, row] = memory * sums.item(1, row) + 1

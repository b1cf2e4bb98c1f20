"""How the noise at 1P compares with the mean of the orders beside it.

On the flank of a resonance that mean overstates it, and on top of the waves' peak it understates
it. The two nearest orders stand in for 1P itself, so a real imbalance does not count as noise.
"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from edge.monitors.imbalance.batches import Conditions
from edge.monitors.imbalance.pool import speed_bin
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

    def noise(
        self,
        conditions: Conditions,
        rows: Sequence[int],
        near: Sequence[float],
        beside: Sequence[float],
        floors: Sequence[float],
    ) -> tuple[list[float], list[float]]:
        """Learns from one batch. Returns each row's noise at 1P, and its `peak`.

        The noise takes the ratio in earlier batches at this speed, as far as that surely is not 1.
        """
        if (usual := self.by_speed.get(speed := speed_bin(conditions))) is None:
            usual = self.by_speed[speed] = np.zeros_like(self.recent)
        noise, recent = [], self.recent
        for row, nearest, mean, floor in zip(rows, near, beside, floors, strict=True):
            total, count = usual.item(0, row), usual.item(1, row)
            noise.append(_surely(((total + 2) / (count + 2)) ** _REACH, count + 2) * mean + floor)
            usual[0, row] = _USUAL_MEMORY * total + (nearest + floor) / (mean + floor)
            usual[1, row] = _USUAL_MEMORY * count + 1
            recent[0, row] = _PEAK_MEMORY * recent.item(0, row) + nearest / noise[-1]
            recent[1, row] = _PEAK_MEMORY * recent.item(1, row) + 1
        return noise, list(map(self.peak, rows))

    def peak(self, row: int) -> float:
        """At least 1: how far the noise has lately risen towards 1P, as it does under waves."""
        return max((self.recent.item(0, row) + 2) / (self.recent.item(1, row) + 2), 1.0)


def _surely(ratio: float, count: float) -> float:
    margin = 1 + _MARGIN / math.sqrt(count)
    return min(max(1.0, ratio / margin**2), max(ratio * margin, _LEAST))

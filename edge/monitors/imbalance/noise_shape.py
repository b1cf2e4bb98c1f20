"""How the noise at 1P compares with the mean of the orders beside it.

On the flank of a resonance that mean overstates it, and on top of the waves' peak it understates
it. The two nearest orders stand in for 1P itself, so a real imbalance does not count as noise.
"""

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

    def usual(self, conditions: Conditions, rows: Sequence[int], near_over_all: Floats) -> Floats:
        """The ratio in earlier batches at this speed, as far as it surely differs from 1."""
        sums = self.by_speed.setdefault(operating_bin(conditions)[0], np.zeros_like(self.recent))
        total, count = sums[:, rows] + 2
        _blend(sums, rows, near_over_all, _USUAL_MEMORY)
        ratio, margin = (total / count) ** _REACH, 1 + _MARGIN / np.sqrt(count)
        return np.asarray(np.clip(1.0, ratio / margin**2, np.maximum(ratio * margin, _LEAST)))

    def note(self, rows: Sequence[int], near_over_noise: Floats) -> None:
        _blend(self.recent, rows, near_over_noise, _PEAK_MEMORY)

    @property
    def peak(self) -> Floats:
        """At least 1: how far the noise has lately risen towards 1P, as it does under waves."""
        total, count = self.recent + 2
        return np.asarray(np.maximum(total / count, 1.0))


def _blend(sums: Floats, rows: Sequence[int], ratios: Floats, memory: float) -> None:
    sums[:, rows] = memory * sums[:, rows] + [ratios, np.ones(len(rows))]

"""A gauge that stands still while the rotor turns."""

import math

import msgspec
import numpy as np

from edge.operating_state import Revolutions
from firmware_io.block import Flags, Floats

_TURNS_TO_DECIDE = 3
_SHARE_OF_THE_OTHERS = 0.15  # leaves room for the noise of a dead channel
_ROUNDING = 1e-7


class FrozenGauges(msgspec.Struct):
    """For each blade, the times of an open fault (NaN if none) and the turns that say otherwise."""

    onset_s: list[float] = msgspec.field(default_factory=lambda: [math.nan] * 3)
    detected_s: list[float] = msgspec.field(default_factory=lambda: [math.nan] * 3)
    against: list[int] = msgspec.field(default_factory=lambda: [0] * 3)

    @property
    def blades(self) -> list[int]:
        """Counted from 0, the first found first."""
        found = [blade for blade in range(3) if not math.isnan(self.detected_s[blade])]
        return sorted(found, key=self.detected_s.__getitem__)

    def update(self, flaps: Floats, turns: Revolutions) -> Flags:
        """Which turns have a gauge that stands still."""
        swing = flaps.std(axis=2)
        usual = np.sort(swing, axis=0)[1]
        still = swing <= np.fmax(_SHARE_OF_THE_OTHERS * usual, _ROUNDING * abs(flaps[:, :, 0]))
        for blade in range(3):
            if still[blade].any() or self.against[blade] or blade in self.blades:
                for turn in np.flatnonzero(turns.steady & ~np.isnan(swing[blade])):
                    end_s = float(turns.end_s[turn])
                    start_s = end_s - float(turns.duration_s[turn])
                    self._count(blade, bool(still[blade, turn]), start_s, end_s)
        return np.asarray(still.any(axis=0))

    def _count(self, blade: int, still: bool, start_s: float, end_s: float) -> None:
        if still != math.isnan(self.detected_s[blade]):
            self.against[blade] = 0
            return
        self.against[blade] += 1
        if still and self.against[blade] == 1:
            self.onset_s[blade] = start_s
        if self.against[blade] == _TURNS_TO_DECIDE:
            self.against[blade] = 0
            self.detected_s[blade] = end_s if still else math.nan

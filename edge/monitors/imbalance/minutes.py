"""1P phasors minute by minute: the features of Mehlan and Nejad's method."""

from collections.abc import Iterator

import msgspec
import numpy as np

from cext.resample.phasors import order_phasors
from edge.operating_state import Revolutions
from firmware_io.block import Complexes

SIGNALS = ("side_side_acceleration", "gearbox_lateral_velocity", "rotor_speed")
WIND_BIN_M_S = 2.0


class Minute(msgspec.Struct, frozen=True):
    end_s: float
    wind_m_s: float = msgspec.field(name="wind_mps")
    phasors: Complexes  # one for each of SIGNALS; NaN where it is missing

    @property
    def wind_bin(self) -> int:
        return int(self.wind_m_s // WIND_BIN_M_S)


class MinuteCutter(msgspec.Struct):
    """A minute is the whole steady turns that first fill it."""

    seconds: float = 0.0
    turns: int = 0
    wind_sum: float = 0.0
    sums: Complexes = msgspec.field(default_factory=lambda: np.zeros(len(SIGNALS), np.complex128))

    def take(self, turns: Revolutions) -> Iterator[Minute]:
        if not len(turns) or "wind_speed" not in turns.samples:
            return
        winds = turns.samples["wind_speed"].mean(axis=1)
        absent = np.full_like(turns.samples["wind_speed"], np.nan)
        samples = np.array([turns.samples.get(name, absent) for name in SIGNALS])
        phasors = order_phasors(samples, (1,))[:, :, 0].T
        for turn in range(len(turns)):
            if not turns.follows[turn]:
                self._clear()
            if not turns.steady[turn] or np.isnan(winds[turn]):
                self._clear()
                continue
            self.seconds += float(turns.duration_s[turn])
            self.turns += 1
            self.wind_sum += float(winds[turn])
            self.sums = self.sums + phasors[turn]
            if self.seconds + turns.duration_s[turn] / 2 >= 60:
                end_s = float(turns.end_s[turn])
                yield Minute(end_s, self.wind_sum / self.turns, self.sums / self.turns)
                self._clear()

    def _clear(self) -> None:
        self.seconds, self.turns, self.wind_sum = 0.0, 0, 0.0
        self.sums = np.zeros(len(SIGNALS), np.complex128)

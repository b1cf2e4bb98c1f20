"""The 1P, 2P and 3P of each signal, and its order spectrum, over all steady production."""

import cmath
import math
from dataclasses import dataclass

import msgspec
import numpy as np

from cext.resample.phasors import order_phasors
from edge.operating_state import SAMPLES_PER_REVOLUTION, OperatingState
from firmware_io.block import Complexes, Floats

ORDERS = (1, 2, 3)
SEGMENT_TURNS = 16  # so a spectrum has 16 lines to an order
HIGHEST_ORDER = 8  # the resampler is flat up to here
SAMPLES_PER_CYCLE = 2.5  # an order sampled more thinly than this is not reported

_KINDS = ("moment", "acceleration", "velocity", "rotor_speed", "generator_speed", "power")
_LINES = SEGMENT_TURNS * HIGHEST_ORDER + 1
_WINDOW = np.hanning(SEGMENT_TURNS * SAMPLES_PER_REVOLUTION + 1)[:-1]


class Order(msgspec.Struct, frozen=True):
    """The signal holds amplitude * cos(order * azimuth + phase)."""

    amplitude: float
    phase_deg: float | None


@dataclass(frozen=True, slots=True)
class Spectrum:
    orders: Floats
    amplitude: Floats  # SI; a steady line reads its own amplitude
    revolutions: int


class _Sums(msgspec.Struct):
    """Of one signal."""

    turns: int = 0
    absolute_turns: int = 0
    absolute: Complexes = msgspec.field(default_factory=lambda: np.zeros(len(ORDERS), complex))
    stretch_turns: int = 0
    stretch: Complexes = msgspec.field(default_factory=lambda: np.zeros(len(ORDERS), complex))
    ended: Floats = msgspec.field(default_factory=lambda: np.zeros(len(ORDERS)))


class _Memory(msgspec.Struct):
    sums: dict[str, _Sums] = {}


class OrderTracker:
    def __init__(self) -> None:
        self.memory = _Memory()

    def update(self, state: OperatingState) -> None:
        revolutions = state.revolutions
        if not len(revolutions):
            return
        for name, samples in revolutions.samples.items():
            if any(kind in name for kind in _KINDS):
                sums = self.memory.sums.setdefault(name, _Sums())
                phasors = order_phasors(samples, ORDERS)
                good = revolutions.steady & ~np.isnan(phasors[:, 0])
                sums.turns += int(good.sum())
                sums.absolute_turns += int(good.sum()) * state.azimuth_is_absolute
                sums.absolute += phasors[good].sum(axis=0)

    def orders(self) -> dict[str, dict[str, dict[str, float | None]]]:
        return {
            name: {
                str(order): {
                    "amplitude": abs(total) / sums.turns,
                    "phase_deg": math.degrees(cmath.phase(total)) if sums.absolute_turns else None,
                }
                for order, total in zip(ORDERS, sums.absolute.tolist(), strict=True)
            }
            for name, sums in self.memory.sums.items()
            if sums.turns
        }

    def spectra(self) -> dict[str, Spectrum]:
        return {}

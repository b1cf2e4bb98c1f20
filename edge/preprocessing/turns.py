"""A block's revolutions, with what must not be believed taken out."""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np

from cext import per_turn
from edge.operating_state import SAMPLES_PER_REVOLUTION, OperatingState
from firmware_io.block import Block, Complexes, Floats
from firmware_io.signals import per_blade

FLAPS = per_blade("flap_moment")
PITCHES = per_blade("pitch")
SHAFT = ("shaft_tilt_moment", "shaft_yaw_moment")
FEWEST_SAMPLES_PER_TURN = 8  # with fewer, the strong orders up to 6P fold onto 0P and 1P

# Multiplying a turn by this and taking the mean gives half its 1P phasor.
BACKWARD = np.exp(-1j * math.tau * np.arange(SAMPLES_PER_REVOLUTION) / SAMPLES_PER_REVOLUTION)


class Turns:
    """Signals as (turns, 32) arrays: NaN where absent, distrusted or sampled too slowly."""

    def __init__(self, block: Block, state: OperatingState) -> None:
        self.block, self.state = block, state
        self.revolutions = state.revolutions
        self.speed_rad_s = math.tau / self.revolutions.duration_s
        self._shortest_s = float(self.revolutions.duration_s.min(initial=math.inf))

    def has(self, names: Iterable[str]) -> bool:
        return all(name in self.revolutions.samples for name in names)

    def signal(self, name: str, *, may_be_slow: bool = False) -> Floats:
        turns = self.revolutions
        if name not in turns.samples:
            return np.full((len(turns), SAMPLES_PER_REVOLUTION), np.nan)
        values, rate_hz = turns.samples[name], math.inf if may_be_slow else self._rate_hz(name)
        if name in self.state.suspects or rate_hz * self._shortest_s < FEWEST_SAMPLES_PER_TURN:
            unfit = turns.end_s >= self.state.suspects.get(name, math.inf)
            unfit |= rate_hz * turns.duration_s < FEWEST_SAMPLES_PER_TURN
            return np.where(unfit[:, None], np.nan, values)
        return values

    def sums(self, names: Iterable[str], weights: Floats, *, may_be_slow: bool = False) -> Floats:
        """Shape (names, turns, weights), of weights that are (weights, 32)."""
        signals = [self.signal(name, may_be_slow=may_be_slow) for name in names]
        return per_turn.weighted_sums(signals, weights)

    def blades(self, names: Iterable[str], *, may_be_slow: bool = False) -> Floats:
        """Shape (3, turns, 32)."""
        return np.array([self.signal(name, may_be_slow=may_be_slow) for name in names])

    def lack(self, names: Sequence[str], turn: int) -> str:
        """Why one of these signals is NaN in this turn; empty if none is."""
        turns = self.revolutions
        if absent := [name for name in names if name not in turns.samples]:
            return f"needs {' and '.join(absent)}"
        needed_hz = FEWEST_SAMPLES_PER_TURN / turns.duration_s[turn]
        for name in names:
            if turns.end_s[turn] >= self.state.suspects.get(name, math.inf):
                return f"{name} is not to be trusted while another fault is open"
            if self._rate_hz(name) < needed_hz:
                return too_slow(name, self._rate_hz(name), needed_hz)
            if np.isnan(turns.samples[name][turn]).any():
                return f"{name} has missing values"
        return ""

    def _rate_hz(self, name: str) -> float:
        return self.block.slow_rates_hz.get(name, self.state.rate_hz)


def too_slow(name: str, rate_hz: float, needed_hz: float) -> str:
    return (
        f"{name} is sampled at {rate_hz:.2g} Hz; "
        f"needs at least {math.ceil(10 * needed_hz) / 10:.1f} Hz"
    )


def blade_axes(angles: Iterable[float]) -> Complexes:
    """Each blade's direction in the rotor's own frame."""
    return np.array([cmath.exp(1j * angle) for angle in angles])


def asymmetry(values: Floats | Complexes, axes: Complexes) -> Complexes:
    """Three blades' values (first axis) as one vector in the rotor's frame.

    Its projection on a blade's axis is how far that blade is from the mean of the three.
    """
    result: Complexes = 2 / 3 * (values[0] * axes[0] + values[1] * axes[1] + values[2] * axes[2])
    return result

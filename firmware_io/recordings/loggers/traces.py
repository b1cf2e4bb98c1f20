"""The signals that can tell a clock's offset, thinned out so that hours of them fit in memory."""

import math
from collections import deque
from collections.abc import Collection, Iterator

import numpy as np

from firmware_io.block import Block, Floats
from firmware_io.recordings.loggers.lag import STEP_S
from firmware_io.signals import per_blade

THRUST = "the blades' flap moments"
_LONGEST_BRIDGE_S = 5.0


def speed_from_azimuth(time: Floats, azimuth: Floats) -> Floats:
    """Between each sample and the next."""
    steps = np.diff(time)
    turned = (np.diff(azimuth) + math.pi) % math.tau - math.pi
    return np.where(steps < _LONGEST_BRIDGE_S, turned / steps, np.nan)


def trace_names(signals: Collection[str]) -> set[str]:
    return {*signals, THRUST} if set(per_blade("flap_moment")) <= set(signals) else set(signals)


def _samples(block: Block, name: str) -> tuple[Floats, Floats]:
    """The trace of the azimuth is its rate."""
    time, signals = block.time, block.signals
    if name not in trace_names(signals):
        return time[:0], time[:0]
    if name == "azimuth":
        return (time[1:] + time[:-1]) / 2, speed_from_azimuth(time, signals[name])
    if name == THRUST:
        return time, np.sum([signals[flap] for flap in per_blade("flap_moment")], axis=0)
    return time, signals[name]


def _thinned(time: Floats, values: Floats) -> Floats:
    """The mean time and the mean value of the samples in each step."""
    known = np.abs(values) < 1e30
    time, values = time[known], values[known]
    if not len(time):
        return np.empty((2, 0))
    starts = np.flatnonzero(np.diff(np.floor(time / STEP_S + 1e-6), prepend=-np.inf))
    return np.add.reduceat([time, values], starts, axis=1) / np.diff(starts, append=len(time))


class Traces:
    """Reads a logger just as far as it is asked about."""

    def __init__(self, blocks: Iterator[Block], names: Collection[str]) -> None:
        self._blocks, self._names = blocks, names
        self._held: deque[tuple[float, float, dict[str, Floats]]] = deque()
        self.seconds_read = 0.0

    def _read_on(self) -> bool:
        block = next(self._blocks, None)
        if block is None:
            return False
        traces = {name: _thinned(*_samples(block, name)) for name in self._names}
        traces["time"] = _thinned(block.time, block.time)
        self._held.append((float(block.time[0]), float(block.time[-1]), traces))
        self.seconds_read += covered_s(traces["time"][0])
        return True

    def forget_before(self, time_s: float) -> None:
        """Also what has not been read yet."""
        while (self._held or self._read_on()) and self._held[0][1] < time_s:
            self._held.popleft()

    def next_time_s(self, from_s: float) -> float | None:
        """Of the first sample from then on."""
        self.forget_before(from_s)
        if not self._held:
            return None
        time = self._held[0][2]["time"][0]
        return float(next(iter(time[time >= from_s]), from_s))

    def between(self, name: str, from_s: float, to_s: float) -> Floats:
        """Rows of time and value."""
        while (not self._held or self._held[-1][1] < to_s) and self._read_on():
            pass
        near = (
            traces[name] for first, last, traces in self._held if first <= to_s and last >= from_s
        )
        rows = np.concatenate([np.empty((2, 0)), *near], axis=1)
        return rows[:, (rows[0] >= from_s) & (rows[0] <= to_s)]

    def series(self, name: str, from_s: float, to_s: float) -> Floats:
        """Evenly spaced from `from_s`, with NaN in the gaps."""
        time, values = self.between(name, from_s - _LONGEST_BRIDGE_S, to_s + _LONGEST_BRIDGE_S)
        at = from_s + STEP_S * np.arange(round((to_s - from_s) / STEP_S))
        if len(time) < 2:
            return np.full(len(at), np.nan)
        gaps = np.flatnonzero(np.diff(time) > _LONGEST_BRIDGE_S) + 1
        time, values = np.insert(time, gaps, time[gaps] - STEP_S), np.insert(values, gaps, np.nan)
        return np.asarray(np.interp(at, time, values, np.nan, np.nan))


def covered_s(time: Floats) -> float:
    steps = np.diff(time)
    return float(steps[steps <= _LONGEST_BRIDGE_S].sum())

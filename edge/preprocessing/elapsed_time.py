"""Time from the first sample, rising strictly whatever the source's clock does."""

import math

import msgspec
import numpy as np

from firmware_io.block import Flags, Floats

RATE_SAMPLES = 17  # the first of a recording, from which its rate is taken
LARGEST_STEP_BACK_S = 2.0  # samples this late are dropped; beyond it the clock was set back
LARGEST_STEP_S = 1e8  # three years; beyond it the clock was set forward
PAUSE_S = 20.0  # put in where the clock was set, so that nothing is bridged across it


def sample_rate(time: Floats) -> float:
    """From the first samples, allowing for holes and for rounded time stamps."""
    intervals = np.diff(time[:RATE_SAMPLES])
    if not len(intervals):
        return math.nan
    usual = np.sort(intervals)[(len(intervals) - 1) // 2]
    rate = 1 / intervals[intervals < 1.75 * usual].mean()
    return float(f"{rate:.6g}")


def _was_set(step: Floats | float) -> Flags | bool:
    return (step <= -LARGEST_STEP_BACK_S) | (step >= LARGEST_STEP_S)


class ElapsedTime(msgspec.Struct):
    origin: float | None = None
    last: float = -LARGEST_STEP_S / 2
    dropped: int = 0  # samples whose time was missing or did not rise

    def elapsed(self, time: Floats, restart: bool) -> Floats:
        """Seconds since the first sample, and NaN for samples to drop."""
        if not len(time):
            return time
        if self.origin is not None:
            elapsed = time - self.origin
            rising = elapsed[0] > self.last and (elapsed[1:] > elapsed[:-1]).all()
            if rising and elapsed[-1] < self.last + LARGEST_STEP_S:
                self.last = float(elapsed[-1])
                return elapsed
        return self._mend(np.where(np.isfinite(time), time, np.nan), restart)

    def _mend(self, time: Floats, restart: bool) -> Floats:
        elapsed = np.full(len(time), np.nan)
        rest = np.flatnonzero(~np.isnan(time))
        while len(rest):
            first = float(time[rest[0]])
            if self.origin is None:
                self.origin = first
            elif _was_set(step := first - self.origin - self.last) or (restart and step <= 0):
                self.origin = first - self.last - PAUSE_S
            part = time[rest] - self.origin
            latest = np.maximum.accumulate(np.concatenate(([self.last], part)))
            jumps = np.flatnonzero(_was_set(part - latest[:-1]))
            stop = max(int(jumps[0]), 1) if len(jumps) else len(part)
            elapsed[rest[:stop]] = np.where(part > latest[:-1], part, np.nan)[:stop]
            self.last = float(latest[stop])
            rest, restart = rest[stop:], False
        self.dropped += int(np.isnan(elapsed).sum())
        return elapsed

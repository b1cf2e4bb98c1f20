"""Cuts the signals into whole revolutions."""

import math

import msgspec
import numpy as np

from cext.resample import turns
from edge.operating_state import SAMPLES_PER_REVOLUTION, Revolutions
from edge.preprocessing.azimuth import Motion
from firmware_io.block import Block, Flags, Floats

_NOT_RESAMPLED = ("azimuth", "azimuth_counts", "azimuth_pulse")
_TIME, _ANGLE, _STEP, _STEADY, _SIGNALS = range(5)  # the rows of samples that wait for a pulse


class RevolutionCutter(msgspec.Struct):
    names: list[str] = []
    is_absolute: bool = False
    resampler: Floats = msgspec.field(default_factory=lambda: np.zeros(turns.state_size(0)))
    since_pulse: Floats = msgspec.field(default_factory=lambda: np.empty((_SIGNALS, 0)))

    def cut(self, block: Block, motion: Motion, steady: Flags) -> Revolutions:
        self._admit(block, motion.is_absolute)
        time, angle = block.time, motion.angle
        values = [
            np.ascontiguousarray(block.signals[name], np.float64)
            if name in block.signals
            else np.full(len(block), np.nan)
            for name in self.names
        ]
        if motion.pulse_steps is not None:
            rows = self._up_to_last_pulse(
                np.vstack((time, angle, motion.pulse_steps, steady, *values))
            )
            time, angle, values = rows[_TIME], rows[_ANGLE], list(rows[_SIGNALS:])
            steady = rows[_STEADY] > 0

        travel = np.fmin(np.fmax(angle[1:] - angle[:-1], 0), math.pi).sum()
        room = int(travel / math.tau) + 3
        samples = np.empty((len(self.names), room, SAMPLES_PER_REVOLUTION))
        facts = np.empty((room, turns.FACT_SIZE))
        count = turns.resample_turns(self.resampler, time, angle, ~steady, values, samples, facts)
        end_s, duration_s, flags = facts[:count].T.copy()
        bits = flags.astype(np.int64)
        return Revolutions(
            end_s=end_s,
            duration_s=duration_s,
            follows=bits & turns.FOLLOWS_FLAG > 0,
            steady=bits & turns.UNMARKED_FLAG > 0,
            samples=dict(zip(self.names, samples[:, :count], strict=True)),
        )

    def _admit(self, block: Block, is_absolute: bool) -> None:
        """Makes room for new signals, which have been missing so far."""
        new = [n for n in block.signals if n not in self.names and n not in _NOT_RESAMPLED]
        if new:
            self.resampler = turns.widened(self.resampler, len(self.names), len(new))
            self.since_pulse = np.pad(
                self.since_pulse, ((0, len(new)), (0, 0)), constant_values=np.nan
            )
            self.names = self.names + new
        if is_absolute != self.is_absolute:
            self.is_absolute = is_absolute
            self.resampler[:] = 0

    def _up_to_last_pulse(self, rows: Floats) -> Floats:
        """Spreads each pulse's correction back over the turn before it, so the angle has no steps.

        A stretch that no pulse confirmed gets no angle.
        """
        rows = np.hstack((self.since_pulse, rows))
        time, angle, steps = rows[_TIME], rows[_ANGLE], rows[_STEP]
        marks = np.flatnonzero(~np.isnan(steps) | np.isnan(angle))
        stop = marks[-1] if len(marks) else 0
        self.since_pulse = rows[:, stop:].copy()
        if stop:
            following = np.searchsorted(marks, np.arange(stop), side="right")
            start, end = marks[np.maximum(following - 1, 0)], marks[following]
            angle[:stop] += steps[end] * (time[:stop] - time[start]) / (time[end] - time[start])
        return np.ascontiguousarray(rows[:, :stop])

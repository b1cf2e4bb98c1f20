"""The samples of the latest turns, for a closer look where the shaft is not measured."""

from enum import IntEnum
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from edge.operating_state import SAMPLES_PER_REVOLUTION
from edge.preprocessing.turns import FLAPS, PITCHES, Turns
from firmware_io.block import Flags, Floats

Indices = NDArray[np.intp]

MOST_TURNS = 320  # about half an hour
SPEEDS = ("rotor_speed", "generator_speed")
OTHERS = ("generator_torque", "wind_speed", "fore_aft_acceleration", "side_side_acceleration")


class Channel(IntEnum):
    """After the three flap moments. No test depends on a channel's unit."""

    SPEED = 3
    PITCH = 4  # collective
    TORQUE = 5
    WIND = 6
    FORE_AFT = 7
    SIDE_SIDE = 8


class RecentTurns(msgspec.Struct):
    end_s: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    duration_s: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    rate_hz: Floats = msgspec.field(default_factory=lambda: np.empty(0))  # of the gauges
    # (turns, channels, 32), and NaN where a signal is absent. Kept in single precision.
    samples: NDArray[np.floating[Any]] = msgspec.field(
        default_factory=lambda: np.empty(
            (0, len(FLAPS) + len(Channel), SAMPLES_PER_REVOLUTION), np.float32
        )
    )

    def __len__(self) -> int:
        return len(self.end_s)

    def __getitem__(self, rows: slice | Flags) -> "RecentTurns":
        return RecentTurns(*(column[rows].copy() for column in astuple(self)))

    def __add__(self, later: "RecentTurns") -> "RecentTurns":
        return RecentTurns(*map(np.concatenate, zip(astuple(self), astuple(later), strict=True)))

    @classmethod
    def of(cls, turns: Turns, flaps: Floats, rows: Flags) -> "RecentTurns":
        speed = turns.signal(next((name for name in SPEEDS if turns.has([name])), SPEEDS[0]))
        channels = *flaps, speed, turns.blades(PITCHES).mean(axis=0), *turns.blades(OTHERS)
        rate_hz = min(turns.block.slow_rates_hz.get(name, turns.state.rate_hz) for name in FLAPS)
        end_s, duration_s = turns.revolutions.end_s, turns.revolutions.duration_s
        samples = np.stack(channels, axis=1, dtype=np.float32)
        return cls(end_s, duration_s, np.full(len(rows), rate_hz), samples)[rows]

    def between(self, start_s: float, end_s: float) -> "RecentTurns":
        """No more than would be left had the block ended at `end_s`."""
        first, stop = np.searchsorted(self.end_s, [start_s, end_s], "right").tolist()
        return self[max(first, stop - MOST_TURNS) : stop]

    def windows(self, turns: int, hop: int, rows: Flags) -> Indices:
        """(windows, turns): the indices of unbroken stretches among these rows."""
        joined = rows & np.append(
            False, rows[:-1] & (abs(np.diff(self.end_s) / self.duration_s[1:] - 1) < 0.01)
        )
        index = np.arange(len(self))
        place = index - np.maximum.accumulate(np.where(joined, 0, index)) - (turns - 1)
        lasts = np.flatnonzero((place >= 0) & (place % hop == 0))
        return lasts[:, None] + np.arange(1 - turns, 1)

    def whole(self) -> "RecentTurns":
        """A signal that is often missing or never moves is 0. A turn that lacks another goes."""
        samples = self.samples.astype(np.float64)
        is_finite = np.asarray(np.isfinite(samples).all(axis=2))
        is_there = is_finite.mean(axis=0) > 0.8
        samples[:, ~is_there] = 0
        rows = np.asarray(is_finite[:, is_there].all(axis=1))
        samples[:, (samples[rows] == samples[rows][:1, :, :1]).all(axis=(0, 2))] = 0
        return RecentTurns(self.end_s, self.duration_s, self.rate_hz, samples)[rows]

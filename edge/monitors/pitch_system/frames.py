"""Averages the pitch signals into frames of about 0.1 s, whatever their sampling rate."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from firmware_io.block import Block, Flags, Floats
from firmware_io.signals import per_blade

FRAME_S = 0.1
NEEDED_RATE_HZ = 10.0
SLOWEST_RATE_HZ = 0.9 * NEEDED_RATE_HZ  # a bus that polls at 10 Hz does not quite keep it up

# RISE and FALL are the largest steps of the pitch signal within a frame, up and down.
DEMAND, PITCH, COMMAND, POSITION, RISE, FALL = range(6)
QUANTITIES = ("pitch_demand", "pitch", "valve_command", "valve_position")
SIGNALS = tuple(name for quantity in QUANTITIES for name in per_blade(quantity))
TRIMS = per_blade("trim")
_TIME, _SERVICE, _ROWS = 12, 13, 14  # raw rows, after the twelve signals
_WILD = 1e3  # rad, or strokes: beyond this a value is a code for "missing"


class Frames(msgspec.Struct, frozen=True):
    time: Floats  # of each frame's last sample
    values: Floats  # (quantity, blade, frame); NaN where missing, and at a break in time
    in_service: Flags

    @classmethod
    def missing(cls, count: int) -> "Frames":
        return cls(np.zeros(count), np.full((6, 3, count), np.nan), np.zeros(count, bool))

    def __len__(self) -> int:
        return len(self.time)

    def cut(self, start: int, stop: int) -> "Frames":
        part = slice(start, stop)
        return Frames(self.time[part], self.values[..., part], self.in_service[part])

    def then(self, *later: "Frames") -> "Frames":
        parts = (self, *later)
        return Frames(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.values for part in parts], axis=-1),
            np.concatenate([part.in_service for part in parts]),
        )


class Framer(msgspec.Struct):
    """Holds the samples of the last whole frame, then those of the unfinished one."""

    rate_hz: float = 0.0
    samples: int = 0  # in a frame
    span: int = 1  # samples over which a step is measured
    held: Floats = msgspec.field(default_factory=lambda: np.empty((_ROWS, 0)))

    @property
    def frame_s(self) -> float:
        return self.samples / self.rate_hz

    def push(self, block: Block, rate_hz: float) -> Iterator[Frames]:
        if block.restart or not math.isclose(rate_hz, self.rate_hz, rel_tol=0.1):
            self.rate_hz = rate_hz
            self.samples = max(1, round(rate_hz * FRAME_S))
            self.held = np.full((_ROWS, self.samples), np.nan)
        # Over two samples, a wild value that was interpolated still returns in one equal step.
        true_rate_hz = min(block.slow_rates_hz.get(name, rate_hz) for name in per_blade("pitch"))
        self.span = min(self.samples, 2 * max(1, round(rate_hz / true_rate_hz)))
        piece = 4096 * self.samples
        for start in range(0, len(block), piece):
            raw = self._gather(block, start, min(start + piece, len(block)))
            whole = raw.shape[1] // self.samples * self.samples
            self.held = raw[:, whole - self.samples :].copy()
            if whole > self.samples:
                yield self._average(raw[:, :whole])

    def _gather(self, block: Block, start: int, stop: int) -> Floats:
        held = self.held.shape[1]
        raw = np.empty((_ROWS, held + stop - start))
        raw[:, :held] = self.held
        new = raw[:, held:]
        for row, name in enumerate(SIGNALS):
            usable = name in block.signals and is_fast_enough(block, name)
            new[row] = block.signals[name][start:stop] if usable else np.nan
        new[_TIME] = block.time[start:stop]
        service = block.signals.get("service_mode")
        new[_SERVICE] = 0 if service is None else service[start:stop] > 0.5
        if all(name in block.signals for name in TRIMS):
            # Three equal demands are the collective one, which lacks the trim.
            collective = (new[0] == new[1]) & (new[0] == new[2])
            if collective.any():
                for row, name in enumerate(TRIMS):
                    new[row] += np.where(collective, block.signals[name][start:stop], 0)
        return raw

    def _average(self, raw: Floats) -> Frames:
        size = self.samples
        signals = raw[:_TIME, size:]
        values = np.empty((6, 3, signals.shape[1] // size))
        with np.errstate(invalid="ignore", over="ignore"):
            values[:RISE] = self._each(np.add, signals).reshape(4, 3, -1) / size
            for asked in (DEMAND, COMMAND):
                if not np.abs(values[asked : asked + 2]).max() < _WILD:
                    pair = signals[3 * asked : 3 * asked + 6].reshape(2, 3, -1)
                    values[asked : asked + 2] = self._patchy_mean(pair)
            pitch = raw[3:6]
            steps = pitch[:, size:] - pitch[:, size - self.span : -self.span]
            values[RISE] = np.degrees(np.clip(self._each(np.maximum, steps), -_WILD, _WILD))
            values[FALL] = np.degrees(np.clip(self._each(np.minimum, steps), -_WILD, _WILD))
        values[:COMMAND] *= 180 / math.pi
        ends = raw[_TIME, size - 1 :: size]
        broken = ~(ends[1:] - ends[:-1] < 1.5 * self.frame_s)
        if broken.any():
            values[..., broken] = np.nan
        return Frames(ends[1:].copy(), values, raw[_SERVICE, 2 * size - 1 :: size] > 0)

    def _patchy_mean(self, pair: Floats) -> Floats:
        """Of the samples that have both an input and its answer, so that the two stay aligned."""
        present = (np.abs(pair) < _WILD).all(axis=0)
        if not present.any():
            return np.array(np.nan)
        counts = self._each(np.add, present.astype(float))
        means: Floats = self._each(np.add, np.where(present, pair, 0)) / counts
        return means

    def _each(self, operation: np.ufunc, samples: Floats) -> Floats:
        """`operation` over each frame. NumPy is slow to reduce a short axis."""
        size = self.samples
        if size > 12:
            return np.asarray(operation.reduce(samples.reshape(*samples.shape[:-1], -1, size), -1))
        result = samples[..., ::size].copy()
        for offset in range(1, size):
            operation(result, samples[..., offset::size], out=result)
        return result


def is_fast_enough(block: Block, name: str) -> bool:
    return block.slow_rates_hz.get(name, math.inf) >= SLOWEST_RATE_HZ

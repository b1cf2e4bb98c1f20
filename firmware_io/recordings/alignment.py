"""Puts slow and delayed signals on the time base of the others."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from firmware_io.block import Block, Floats

LONGEST_BRIDGE = 2.5  # in samples of the signal; across a longer gap it stays missing
_STEPPED = ("azimuth_pulse", "service_mode", "curtailed", "iced")


def sample_at(signal: str, time: Floats, values: Floats, at: Floats, step_s: float) -> Floats:
    """The signal at other times: NaN outside its samples and in its gaps."""
    known = ~np.isnan(values)
    time, values = time[known], values[known]
    if len(time) == 0:
        return np.full(len(at), np.nan)
    slack = 1e-4 * step_s
    before = np.clip(np.searchsorted(time, at + slack, "right") - 1, 0, None)
    after = np.minimum(before + 1, len(time) - 1)
    since, span = at - time[before], time[after] - time[before]
    with np.errstate(over="ignore", invalid="ignore"):
        change = values[after] - values[before]
        if signal == "azimuth":
            change = (change + math.pi) % (2 * math.pi) - math.pi
        elif signal == "azimuth_counts":  # where it wraps is not known here
            change[np.abs(change) > (np.abs(values[after]) + np.abs(values[before])) / 2] = np.nan
        elif signal in _STEPPED:
            change[:] = 0
        between = values[before] + change * since / np.where(span > 0, span, 1)
    is_bridged = (since > 0) & (span > 0) & (span <= LONGEST_BRIDGE * step_s) & ~np.isinf(between)
    return np.where(np.abs(since) <= slack, values[before], np.where(is_bridged, between, np.nan))


class Follower:
    """Signals with a clock of their own, read just as far as they are needed."""

    def __init__(self, signals: list[str], parts: Iterator[Floats], step_s: float) -> None:
        self._signals = signals
        self._parts = parts
        self._step_s = step_s
        self._rows = np.empty((1 + len(signals), 0))

    def at(self, time: Floats) -> dict[str, Floats]:
        while True:
            needed = max(int(np.searchsorted(self._rows[0], time[0])) - 4, 0)
            self._rows = self._rows[:, needed:]
            has_enough = self._rows.size and self._rows[0, -1] >= time[-1]
            if has_enough or (part := next(self._parts, None)) is None:
                break
            self._rows = np.concatenate([self._rows, part], axis=1)
        return {
            signal: sample_at(signal, self._rows[0], values, time, self._step_s)
            for signal, values in zip(self._signals, self._rows[1:], strict=True)
        }


def joined(first: Block, second: Block) -> Block:
    def values(block: Block, signal: str) -> Floats:
        return block.signals[signal] if signal in block.signals else np.full(len(block), np.nan)

    names = {**first.signals, **second.signals}
    return Block(
        np.concatenate([first.time, second.time]),
        {name: np.concatenate([values(first, name), values(second, name)]) for name in names},
        first.restart,
        {**first.slow_rates_hz, **second.slow_rates_hz},
    )


class DelayAligner:
    """Takes out delays and fills the empty cells of slow signals, also across files.

    A sample can be given out only once the later ones that it needs have come.
    """

    def __init__(self) -> None:
        self._last_s = -math.inf
        self._held: Block | None = None
        self._given = 0  # of the held samples, which are kept only to interpolate from
        self._delays: Mapping[str, float] = {}
        self._steps: Mapping[str, float] = {}

    def push(
        self, block: Block, delays: Mapping[str, float], steps: Mapping[str, float]
    ) -> Iterable[Block]:
        """`steps` names the signals to work on, with the time between their samples."""
        block = self._rising(block)
        if not len(block):
            return
        if block.restart or delays != self._delays or steps.keys() != self._steps.keys():
            yield from self.flush()
        self._delays, self._steps = delays, steps
        if not steps:
            yield block
            return
        self._held = held = block if self._held is None else joined(self._held, block)
        reach_s = max(map(abs, delays.values()), default=0) + LONGEST_BRIDGE * max(steps.values())
        ready = int(np.searchsorted(held.time, held.time[-1] - reach_s))
        if ready > self._given:
            yield self._aligned(held, ready)
            keep = int(np.searchsorted(held.time, held.time[ready] - reach_s))
            self._held, self._given = (
                replace(held.cut(keep, len(held)), restart=False),
                ready - keep,
            )

    def _rising(self, block: Block) -> Block:
        """Shifting absurd times from a damaged file can round neighbours to the same number."""
        rises = block.time > self._last_s
        rises[1:] &= block.time[1:] > block.time[:-1]
        self._last_s = max(self._last_s, float(block.time[-1]))
        if rises.all():
            return block
        signals = {name: values[rises] for name, values in block.signals.items()}
        return replace(block, time=block.time[rises], signals=signals)

    def flush(self) -> Iterable[Block]:
        if self._held is not None:
            yield self._aligned(self._held, len(self._held))
        self._held, self._given = None, 0

    def _aligned(self, held: Block, stop: int) -> Block:
        block = held.cut(self._given, stop)
        moved = {
            name: sample_at(
                name, held.time, held.signals[name], block.time + self._delays.get(name, 0), step_s
            )
            for name, step_s in self._steps.items()
        }
        return replace(block, signals={**block.signals, **moved})

"""Merges streams of blocks that are on one clock. The fastest that is recording gives the time."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Block, Flags, Floats
from firmware_io.recordings.alignment import joined, sample_at
from firmware_io.recordings.loggers.grouping import FASTER

_TAKEOVER_S = 10.0  # a slower logger gives the time only this far from a faster one's samples
_KEPT_ROWS = 4
_Indices = NDArray[np.intp]


class Feed:
    """One logger's blocks, held for as long as they may be needed."""

    def __init__(self, blocks: Iterator[Block], step_s: float) -> None:
        self._blocks, self.step_s = blocks, step_s
        self.held = Block(np.empty(0), {})
        self.restarts_s: list[float] = []
        self.end_s = -np.inf  # of what has been read; infinite once that is all

    def read_on(self, needed_from_s: float) -> None:
        block = next(self._blocks, None)
        if block is None:
            self.end_s = np.inf
            return
        if block.restart:
            self.restarts_s.append(float(block.time[0]))
        keep = max(int(np.searchsorted(self.held.time, needed_from_s)) - _KEPT_ROWS, 0)
        self.held = joined(self.held.cut(keep, len(self.held)), block)
        self.end_s = float(block.time[-1])

    def is_near(self, time: Floats) -> Flags:
        own = self.held.time
        return np.asarray(
            np.searchsorted(own, time + _TAKEOVER_S) > np.searchsorted(own, time - _TAKEOVER_S)
        )


def _block_on(feeds: Sequence[Feed], rows: _Indices, restart: bool) -> Block:
    """Rows of the first feed, with what the others add. Of two copies, the faster is taken."""
    base = feeds[0].held
    time = base.time[rows]
    signals = {name: values[rows] for name, values in base.signals.items()}
    slow_rates_hz = dict(base.slow_rates_hz)
    for feed in feeds[1:]:
        held = feed.held
        first, last = np.searchsorted(held.time, time[[0, -1]])
        near = held.cut(max(first - _KEPT_ROWS, 0), last + _KEPT_ROWS)
        for name, values in near.signals.items():
            if name not in signals:
                signals[name] = sample_at(name, near.time, values, time, feed.step_s)
                if name in held.slow_rates_hz or feed.step_s > 1.01 * feeds[0].step_s:
                    slow_rates_hz[name] = held.slow_rates_hz.get(name, 1 / feed.step_s)
    return Block(time, signals, restart, slow_rates_hz)


def merge(feeds: Sequence[Feed]) -> Iterator[Block]:
    """Among feeds of about the same rate, the earlier in the list gives the time."""
    finest_s = min(feed.step_s for feed in feeds)
    feeds = sorted(feeds, key=lambda f: f.step_s if f.step_s > FASTER * finest_s else finest_s)
    done_s, last_base = -np.inf, None
    while done_s < np.inf:
        min(feeds, key=lambda feed: feed.end_s).read_on(done_s - _TAKEOVER_S)
        ready_s = min(feed.end_s for feed in feeds) - _TAKEOVER_S
        if ready_s <= done_s:
            continue
        time, bases, rows = _time_base(feeds, done_s, ready_s)
        done_s = ready_s
        if not len(time):
            continue
        restarts = set()
        for feed in feeds:
            due = [at_s for at_s in feed.restarts_s if at_s <= time[-1]]
            restarts.update(np.searchsorted(time, due).tolist())
            del feed.restarts_s[: len(due)]
        changes = np.flatnonzero(np.diff(bases)) + 1
        for start, stop in pairwise(sorted({0, *restarts, *changes.tolist(), len(time)})):
            base = int(bases[start])
            restart = last_base is not None and (start in restarts or base != last_base)
            last_base = base
            yield _block_on(feeds[base:], rows[start:stop], restart)


def _time_base(
    feeds: Sequence[Feed], after_s: float, to_s: float
) -> tuple[Floats, _Indices, _Indices]:
    """The times in between, each with the feed and the row that it comes from."""
    parts = []
    for index, feed in enumerate(feeds):
        rows = np.arange(*np.searchsorted(feed.held.time, [after_s, to_s], "right"))
        for faster in feeds[:index]:
            rows = rows[~faster.is_near(feed.held.time[rows])]
        parts.append((feed.held.time[rows], np.full(len(rows), index), rows))
    time, bases, rows = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(time, kind="stable")
    return time[order], bases[order], rows[order]

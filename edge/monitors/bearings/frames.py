"""Cuts a stream of samples into frames that do not depend on how it arrived."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import msgspec
import numpy as np

from firmware_io.block import Floats

_LONGEST_HOLE = 4  # samples that may be filled in


@dataclass(frozen=True, slots=True)
class Frame:
    time: Floats
    rows: Floats  # one for each quantity

    @property
    def rate_hz(self) -> float:
        return (len(self.time) - 1) / float(self.time[-1] - self.time[0])

    def runs(self, vital: int) -> Iterator["Frame"]:
        """The evenly sampled stretches between big holes in the first `vital` rows."""
        present = np.isfinite(self.rows[:vital]).all(axis=0)
        if present.sum() < 2:
            return
        step = float(np.median(np.diff(self.time)))
        time, rows = self.time[present], self.rows[:, present]
        steps = np.maximum(np.rint(np.diff(time) / step), 1)
        edges = [0, *(np.flatnonzero(steps > _LONGEST_HOLE + 1) + 1), len(time)]
        for start, stop in pairwise(edges):
            if stop - start >= 2:
                run = Frame(time[start:stop], rows[:, start:stop])
                yield run._filled(np.concatenate([[0], np.cumsum(steps[start : stop - 1])]))

    def longest_run(self, vital: int) -> "Frame | None":
        return max(self.runs(vital), key=lambda run: len(run.time), default=None)

    def _filled(self, places: Floats) -> "Frame":
        if places[-1] == len(places) - 1:
            return self
        every = np.arange(places[-1] + 1)
        rows = np.stack([np.interp(every, places, row) for row in self.rows])
        return Frame(np.interp(every, places, self.time), rows)


class Framer(msgspec.Struct):
    """The samples of the frame that is being filled; the first row of each piece is time."""

    pieces: list[Floats] = msgspec.field(default_factory=list)
    count: int = 0

    def push(
        self, time: Floats, rows: list[Floats], samples: int, seconds: float = math.inf
    ) -> Iterator[Frame]:
        """A frame ends at `samples` samples or before `seconds` have passed."""
        start = 0
        while start < len(time):
            first_s = self.pieces[0][0, 0] if self.pieces else time[start]
            in_time = int(np.searchsorted(time, first_s + seconds - 1e-7))
            stop = max(start, min(start + samples - self.count, in_time))
            if stop > start:
                self.pieces.append(np.stack([row[start:stop] for row in (time, *rows)]))
                self.count += stop - start
            if stop < len(time) or self.count >= samples:
                yield from self.flush()
            start = stop

    def flush(self) -> Iterator[Frame]:
        pieces, self.pieces, self.count = self.pieces, [], 0
        if pieces:
            joined = np.concatenate(pieces, axis=1)
            yield Frame(joined[0], joined[1:])

"""A record of any length in a bounded space: the older a cell, the longer the time it covers."""

import math

import msgspec
import numpy as np

from firmware_io.block import Complexes, Floats

CAPACITY = 80
_AFTER_MERGING = 64


class History(msgspec.Struct):
    """Rows of sums, so that two cells merge by adding. Column 0 counts the cells in a row."""

    start_s: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    sums: Complexes = msgspec.field(default_factory=lambda: np.empty((0, 0), np.complex128))

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, rows: slice) -> "History":
        return History(self.start_s[rows], self.sums[rows])

    def __add__(self, later: "History") -> "History":
        if not len(self) or not len(later):
            return later if len(later) else self
        return History(
            np.concatenate([self.start_s, later.start_s]), np.concatenate([self.sums, later.sums])
        )

    def index(self, time_s: float) -> int:
        """The first row that starts at this time or later."""
        return int(np.searchsorted(self.start_s, time_s))

    def compacted(self, keep_s: float = math.nan) -> "History":
        """Merges the neighbours that are shortest for their age, but never across `keep_s`."""
        if len(self) <= CAPACITY:
            return self
        counts = self.sums[:, 0].real
        firsts = list(range(len(self)))
        ages: list[float] = [*np.cumsum(counts[::-1])[::-1].tolist(), 0.0]  # at each row's start
        kept = (self.start_s == keep_s).tolist()

        def cost(row: int) -> float:
            """Of merging this row into the one before."""
            if row == 0 or kept[firsts[row]]:
                return math.inf
            return (ages[row - 1] - ages[row + 1]) / ages[row - 1]

        costs = [cost(row) for row in firsts]
        while len(firsts) > _AFTER_MERGING:
            gone = costs.index(min(costs))
            del firsts[gone], ages[gone], costs[gone]
            for row in range(gone - 1, min(gone + 1, len(firsts))):
                costs[row] = cost(row)
        return History(self.start_s[firsts], np.add.reduceat(self.sums, firsts))

"""Reduces samples to windows of about a minute, at about 4 Hz, which the checks judge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from cext import bins
from firmware_io.block import Block, Floats

BIN_S = 0.25  # keeps the tower's mode and 3P, and takes the gears' vibration out
BINS = 256
WINDOW_S = BIN_S * BINS
SLOWEST_RATE_HZ = 0.4
ANGLE = "angle"  # the azimuth or the encoder's count, unwrapped, in radians
TIME = "time"
_PARTS = 8  # of a window, whose means show its slow course
_FILLED = 0.75  # of the bins, for a signal to be judged
_EMPTY_TALLY = (math.inf, -math.inf, 0.0, math.inf, -math.inf)


@dataclass(slots=True)
class Window:
    """Holds the signals that are still believed: each check takes out those that fail it."""

    start_s: float
    end_s: float
    bin_s: float
    series: dict[str, Floats]  # the bins' means, with holes bridged
    mean: dict[str, float]
    deviation: dict[str, float]
    low: dict[str, float]  # of the samples
    high: dict[str, float]
    course: dict[str, list[float]]  # the means of its eighths
    rejected: dict[str, tuple[float, float]]  # the range of a signal that is mostly not accepted
    empty: list[str]
    time: Floats  # of each bin
    slow_rates_hz: Mapping[str, float] = field(default_factory=dict)
    # Filled in by the checks, from the signals that passed. NaN where none tells.
    speed_rad_s: float = math.nan
    is_turning: bool = False  # at a working speed all through
    power_w: float = math.nan
    is_working: bool = False  # turning, and so far as is known under load

    def __contains__(self, name: str) -> bool:
        return name in self.series

    def drop(self, name: str) -> None:
        self.series.pop(name, None)

    def is_constant(self, name: str) -> bool:
        return self.low[name] == self.high[name]

    def swing(self, name: str) -> float:
        """The range of its slow course."""
        return max(self.course[name]) - min(self.course[name])

    def rate_hz(self, name: str) -> float:
        return min(self.slow_rates_hz.get(name, math.inf), 1 / self.bin_s)

    @property
    def torque_nm(self) -> float:
        """On the rotor's shaft: the yardstick for every load."""
        return self.power_w / self.speed_rad_s if self.is_working else math.nan


class Stretches(NamedTuple):
    """A block, cut where windows end. The last stretch leaves its window open."""

    rows: list[Floats]
    edges: list[int]
    ends_s: list[float]  # of each full window: the time of the first sample that is beyond it
    tallies: Floats  # (stretches, signals, TALLY_SIZE); the first has its window's earlier samples


class WindowCutter(msgspec.Struct):
    """Of one recording. Its bins hold a whole number of samples."""

    rate_hz: float
    start_s: float
    names: list[str] = []
    sums: Floats = msgspec.field(default_factory=lambda: np.empty((0, 0)))
    counts: Floats = msgspec.field(default_factory=lambda: np.empty((0, 0)))
    tallies: Floats = msgspec.field(default_factory=lambda: np.empty((0, bins.TALLY_SIZE)))
    slow_rates_hz: dict[str, float] = {}

    @property
    def bin_s(self) -> float:
        return max(round(BIN_S * self.rate_hz), 1) / self.rate_hz

    @property
    def size(self) -> int:
        return BINS if self.bin_s < 1.4 * BIN_S else round(WINDOW_S / self.bin_s)

    def cut(
        self, block: Block, accepted: Mapping[str, Floats], raw: Mapping[str, Floats]
    ) -> Stretches:
        """Go on with each stretch in turn: `fill`, if it is of interest, and `begin` at its end."""
        time, accepted = block.time, {TIME: block.time, **accepted}
        self._admit(accepted)
        self.slow_rates_hz = dict(block.slow_rates_hz)
        rows = [accepted[n] if n in accepted else np.full(len(time), np.nan) for n in self.names]
        raw_rows = [raw.get(name, row) for name, row in zip(self.names, rows, strict=True)]
        edges, starts_s = [0], [self.start_s]
        half_s, length_s = 0.5 / self.rate_hz, self.size * self.bin_s
        while (stop := int(time.searchsorted(starts_s[-1] - half_s + length_s))) < len(time):
            edges.append(stop)
            starts_s.append(time.item(stop))
        edges.append(len(time))
        tallies = np.empty((len(starts_s), *self.tallies.shape))
        tallies[0], tallies[1:] = self.tallies, _EMPTY_TALLY
        bins.add_to_tallies(rows, raw_rows, np.array(edges, np.intp), tallies)
        return Stretches(rows, edges, starts_s[1:], tallies)

    def fill(self, stretches: Stretches, index: int) -> None:
        start, stop = stretches.edges[index : index + 2]
        since_s = stretches.rows[0][start:stop] - (self.start_s - 0.5 / self.rate_hz)
        places = np.minimum(since_s / self.bin_s, self.size - 1).astype(np.intp)
        bins.add_to_bins(stretches.rows, start, places, self.sums, self.counts)
        self.tallies = stretches.tallies[index].copy()

    def begin(self, start_s: float) -> None:
        if self.tallies[0, 0] < math.inf:
            self.sums[:], self.counts[:], self.tallies[:] = 0, 0, _EMPTY_TALLY
        self.start_s = start_s

    def window(self, end_s: float, shortest_s: float = WINDOW_S / 2) -> Window | None:
        """The window so far, if it has enough samples."""
        filled = self.counts[0].nonzero()[0] if self.names else np.empty(0, np.intp)
        used = filled.item(-1) + 1 if len(filled) > 3 else 0
        if not used or used * self.bin_s < shortest_s or len(filled) < _FILLED * used:
            return None
        return self._window(end_s, used, len(filled))

    def _admit(self, signals: Mapping[str, Floats]) -> None:
        if new := [name for name in signals if name not in self.names]:
            self.names = self.names + new
            room = np.zeros((len(new), self.size))
            self.sums = np.vstack((self.sums.reshape(-1, self.size), room))
            self.counts = np.vstack((self.counts.reshape(-1, self.size), room))
            self.tallies = np.vstack((self.tallies, np.tile(_EMPTY_TALLY, (len(new), 1))))

    def _window(self, end_s: float, used: int, filled: int) -> Window:
        names, counts, tallies = self.names, self.counts[:, :used], self.tallies.tolist()
        rejected: dict[str, tuple[float, float]] = {}
        empty: list[str] = []
        if filled == used and (counts == counts[0]).all():
            means = self.sums[:, :used] / counts
            usable = dict(zip(names, means, strict=True))
        else:
            means, usable, rejected, empty = self._bridged(used, filled)
        mean, deviation, course = bins.describe(means, min(_PARTS, used))
        del usable[TIME]
        return Window(
            start_s=self.start_s,
            end_s=end_s,
            bin_s=self.bin_s,
            series=usable,
            mean=dict(zip(names, mean, strict=True)),
            deviation=dict(zip(names, deviation, strict=True)),
            low={name: tally[0] for name, tally in zip(names, tallies, strict=True)},
            high={name: tally[1] for name, tally in zip(names, tallies, strict=True)},
            course=dict(zip(names, course, strict=True)),
            rejected=rejected,
            empty=empty,
            time=means[0],
            slow_rates_hz=self.slow_rates_hz,
        )

    def _bridged(
        self, used: int, filled: int
    ) -> tuple[Floats, dict[str, Floats], dict[str, tuple[float, float]], list[str]]:
        """The bins' means, and the window's `series`, `rejected` and `empty`, if it has holes."""
        names, counts = self.names, self.counts[:, :used]
        means = self.sums[:, :used] / np.maximum(counts, 1)
        is_whole = counts > 0
        if ANGLE in names:  # with other samples than the time's, its mean would be of another time
            is_whole[names.index(ANGLE)] &= counts[names.index(ANGLE)] == counts[0]
        known, usable, rejected, empty = is_whole.sum(axis=1).tolist(), {}, {}, []
        for row, (name, tally) in enumerate(zip(names, self.tallies.tolist(), strict=True)):
            _, _, refusals, lowest, highest = tally
            if refusals and refusals > 0.2 * counts[0].sum():
                rejected[name] = (lowest, highest)
            if known[row] >= _FILLED * filled:
                usable[name] = means[row]
                if known[row] < used:
                    at = np.flatnonzero(is_whole[row])
                    on = means[0] if row else np.arange(used)
                    means[row] = np.interp(on, on[at], means[row, at])
            elif not refusals and not counts[row].any():
                empty.append(name)
        return means, usable, rejected, empty

"""Turns a device's counter into seconds, and follows how these drift against the host's.

Host time is monotonic time. The wall clock is never used: it jumps.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from firmware_io.block import Floats

WINDOW_S = 1.0  # the quickest delivery of each window is kept
WINDOWS = 60
MAX_DRIFT = 0.05  # an RC oscillator is within this
LEAP_S = 0.5  # further off than this, the counter has stood still or jumped
LONGEST_SCALED_GAP_S = 600.0


class DeviceClock:
    """A sample never arrives before it was taken, so the true line lies under all arrivals.

    Device seconds go on rising through wraps, resets and hangs. They start near host time.
    """

    def __init__(self, tick_s: float, period: float | None, sample_s: float, scaled: bool) -> None:
        self.steps = 0  # resets, hangs and jumps so far
        self.slope = 1.0  # host seconds in a device second
        self.restarts: deque[float] = deque()  # in scaled time, where a break has no known length
        self._tick_s, self._period, self._sample_s, self._scaled = tick_s, period, sample_s, scaled
        self._tolerance_s = 0.05 + 2 * max(tick_s, sample_s)
        self._shown: float | None = None  # the counter, when last seen
        self._count = 0.0  # ticks since `_origin_s`
        self._origin_s = 0.0
        self._pivot = (0.0, 0.0)  # a point of the line: device time, host time
        self._quickest: deque[tuple[float, float]] = deque(maxlen=WINDOWS)
        self._late_since: float | None = None

    def to_host(self, device_s: Floats) -> Floats:
        return self._pivot[1] + (device_s - self._pivot[0]) * self.slope

    def from_host(self, host_s: Floats) -> Floats:
        return self._pivot[0] + (host_s - self._pivot[1]) / self.slope

    def seconds_at(self, ticks: Floats) -> Floats:
        """For a twin of this counter: the time at which this one shows `ticks`, or showed it."""
        if self._shown is None:
            return np.full(len(ticks), np.nan)
        return self._origin_s + (self._count + self._signed(ticks - self._shown)) * self._tick_s

    def place(self, ticks: Floats, arrival: Floats) -> Floats:
        """The device seconds of samples that arrived by `arrival`, in host time."""
        steps = self._signed(np.diff(ticks))
        odd = (steps < 0) | (steps * self._tick_s > LEAP_S + 2 * self._sample_s)
        if not self._scaled:
            odd |= np.diff(arrival) > 2 * LEAP_S + 2 * self._sample_s
        edges = [0, *(np.flatnonzero(odd) + 1), len(ticks)]
        runs = []
        for start, stop in pairwise(edges):
            counts = np.concatenate(([0.0], np.cumsum(steps[start : stop - 1])))
            runs.append(self._place_run(float(ticks[start]), counts, arrival[start:stop]))
            self._shown = float(ticks[stop - 1])
        return np.concatenate(runs)

    def _signed(self, ticks: Floats) -> Floats:
        if self._period is None:
            return ticks
        return (ticks + self._period / 2) % self._period - self._period / 2

    def _place_run(self, first: float, counts: Floats, arrival: Floats) -> Floats:
        """`counts` rise evenly from 0, where the counter showed `first`."""
        last_s = self._origin_s + self._count * self._tick_s
        elapsed = counts * self._tick_s
        # Where the host's clock says that the run begins.
        expected_s = float(np.min(self.from_host(arrival) - elapsed))
        step = self._step_to(first, expected_s - last_s)
        if step is None or self._has_stood_still(
            expected_s - last_s - step * self._tick_s, arrival
        ):
            self._start_afresh(last_s, expected_s)
        else:
            self._count += step
        times: Floats = self._origin_s + (self._count + counts) * self._tick_s
        self._count += float(counts[-1])
        if not self._scaled:
            self._follow(times, arrival)
        return times

    def _step_to(self, shown: float, expected_s: float) -> float | None:
        """How far the counter has gone on, or None if this is not the same count any more."""
        if self._shown is None:
            return None
        step = shown - self._shown
        if self._period is not None:
            # A short counter may have wrapped several times while the device was away.
            expected = 0.0 if self._scaled else expected_s / self._tick_s
            step += round((expected - step) / self._period) * self._period
        limit_s = LONGEST_SCALED_GAP_S if self._scaled else expected_s * 1.05 + 4 * LEAP_S
        return step if 0 <= step * self._tick_s <= limit_s + 2 * self._sample_s else None

    def _has_stood_still(self, lateness_s: float, arrival: Floats) -> bool:
        """One late delivery proves nothing, but every one for a second does."""
        if self._scaled or lateness_s <= self._tolerance_s:
            self._late_since = None
            return False
        if self._late_since is None:
            self._late_since = float(arrival[0])
        if arrival[-1] - self._late_since < WINDOW_S:
            return False
        if lateness_s > LEAP_S + self._tolerance_s:
            return True
        self._forget()  # a slip, or a slower route: the line moves, and the samples stay in step
        self.steps += 1
        return False

    def _start_afresh(self, last_s: float, expected_s: float) -> None:
        is_first = self._shown is None
        start_s = 0.0 if self._scaled else expected_s
        if not is_first:
            self.steps += 1
            # In scaled time the break is marked. In real time it is too wide to be bridged.
            start_s = max(start_s, last_s + (1 if self._scaled else 8) * self._sample_s)
        self._origin_s, self._count = round(start_s / self._sample_s) * self._sample_s, 0.0
        if self._scaled and not is_first:
            self.restarts.append(self._origin_s)
        self._forget()

    def _forget(self) -> None:
        self._quickest.clear()
        self._late_since = None

    def _follow(self, times: Floats, arrival: Floats) -> None:
        lateness = arrival - self.to_host(times)
        best = int(np.argmin(lateness))
        point = (float(times[best]), float(arrival[best]))
        if self._late_since is not None:
            return  # undecided
        if lateness[best] < -self._tolerance_s and self._quickest:
            self._forget()
            self.steps += 1
        if not self._quickest or lateness[best] < 0:
            self._pivot = point
        if self._quickest and point[0] // WINDOW_S == (kept := self._quickest[-1])[0] // WINDOW_S:
            if point[1] - point[0] < kept[1] - kept[0]:
                self._quickest[-1] = point
            return
        if len(self._quickest) >= 3:
            self._fit()
        self._quickest.append(point)

    def _fit(self) -> None:
        """The line under all points that is nearest to them: the lower hull's middle edge."""
        hull: list[tuple[float, float]] = []
        for x, y in self._quickest:
            while len(hull) > 1:
                (x0, y0), (x1, y1) = hull[-2:]
                if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                    break
                hull.pop()
            hull.append((x, y))
        middle = (hull[0][0] + hull[-1][0]) / 2
        (x0, y0), (x1, y1) = next(edge for edge in pairwise(hull) if edge[1][0] >= middle)
        self.slope = min(max((y1 - y0) / (x1 - x0), 1 - MAX_DRIFT), 1 + MAX_DRIFT)
        self._pivot = (x1, y1)

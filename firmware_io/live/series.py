"""One device's recent samples, and their values at other times."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from firmware_io.block import Floats

STEPPED = ("azimuth_pulse", "service_mode", "curtailed", "iced")
SAME_TIME = 1e-3  # of a sample period
LONGEST_PATCH_S = 1.2
PATCHED_SHARE = 0.05  # of the time, at most


class SampleSeries:
    """Interpolates across at most `bridge_s`, and gives NaN where it would have to guess.

    A value that was sampled at the very time that is asked for passes through unchanged.
    With `hold`, the last value stands for `bridge_s` instead, and nobody waits for the next.
    The signals in `patched` are also interpolated across a longer gap, if such gaps are rare.
    """

    def __init__(
        self,
        delays_s: Mapping[str, float],
        sample_s: float,
        bridge_s: float,
        *,
        hold: bool = False,
        stepped: Collection[str] = (),
        patched: Collection[str] = (),
    ) -> None:
        self.names = list(delays_s)
        self.times = np.empty(0)
        self.values = np.empty((len(delays_s), 0))
        self.hold = hold
        self.slack_s = SAME_TIME * sample_s
        self._bridge_s = bridge_s
        self._sample_s = sample_s
        self._patched = np.array([name in patched for name in self.names])
        self._patches_repaid_s = -math.inf  # when the patches so far are back within their share
        self._stepped = {*STEPPED, *stepped}
        self._rows: dict[float, list[int]] = defaultdict(list)
        for row, delay_s in enumerate(delays_s.values()):
            self._rows[delay_s].append(row)

    @property
    def first_s(self) -> float:
        return float(self.times[0]) - min(self._rows) if len(self.times) else math.inf

    @property
    def complete_s(self) -> float:
        """Up to here, later samples will change nothing."""
        return float(self.times[-1]) - max(self._rows) if len(self.times) else -math.inf

    def add(self, times: Floats, values: Floats) -> None:
        """Where times overlap, as after a clock was put right, the newer samples stand."""
        known = len(self.times)
        times = np.concatenate((self.times, times))
        values = np.concatenate((self.values, values), axis=1)
        if not (np.diff(times) > self.slack_s).all():
            later = np.append(np.minimum.accumulate(times[::-1])[::-1][1:], math.inf)
            keep = times < later - self.slack_s
            times, values = times[keep], values[:, keep]
        self.times, self.values = times, values
        if self._patched.any():
            self._patch(max(known - 1, 0))

    def _patch(self, first: int) -> None:
        gaps_s = np.diff(self.times[first:])
        starts = first + np.flatnonzero((gaps_s > self._bridge_s) & (gaps_s <= LONGEST_PATCH_S))
        for start_s, end_s in zip(self.times[starts], self.times[starts + 1], strict=True):
            if self._patches_repaid_s - start_s > LONGEST_PATCH_S / PATCHED_SHARE:
                continue
            owed_s = (end_s - start_s) / PATCHED_SHARE
            self._patches_repaid_s = max(self._patches_repaid_s, start_s) + owed_s
            times = np.linspace(start_s, end_s, round((end_s - start_s) / self._sample_s) + 1)[1:-1]
            values = self._sample(self.names, self.values, times, LONGEST_PATCH_S)
            values[~self._patched] = np.nan
            at = [int(np.searchsorted(self.times, end_s))] * len(times)
            self.times = np.insert(self.times, at, times)
            self.values = np.insert(self.values, at, values, axis=1)

    def forget_before(self, time_s: float) -> None:
        keep = max(int(np.searchsorted(self.times, time_s + min(self._rows))) - 1, 0)
        self.times, self.values = self.times[keep:], self.values[:, keep:]

    def newest_s(self, end_s: float) -> dict[str, float]:
        """When each signal's last good value up to `end_s` was taken, if there is one."""
        found = {}
        for delay_s, rows in self._rows.items():
            stop = int(np.searchsorted(self.times, end_s + delay_s + self.slack_s))
            if (
                stop
                and len(rows) == len(self.names)
                and np.isfinite(self.values[:, stop - 1]).all()
            ):
                return dict.fromkeys(self.names, float(self.times[stop - 1]) - delay_s)
            if stop:
                good = np.isfinite(self.values[rows, stop - 1 :: -1])
                taken_s = self.times[stop - 1 - good.argmax(axis=1)] - delay_s
                has_any = np.count_nonzero(good, axis=1).tolist()
                for row, time_s, has in zip(rows, taken_s.tolist(), has_any, strict=True):
                    if has:
                        found[self.names[row]] = time_s
        return found

    def at(self, grid: Floats) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for delay_s, rows in self._rows.items():
            names = [self.names[row] for row in rows]
            if not len(self.times):
                values = np.full((len(rows), len(grid)), np.nan)
            else:
                own = self.values if len(rows) == len(self.names) else self.values[rows]
                values = self._sample(names, own, grid + delay_s, self._bridge_s)
            found.update(zip(names, np.ascontiguousarray(values), strict=True))
        return found

    def _sample(self, names: list[str], values: Floats, grid: Floats, bridge_s: float) -> Floats:
        left = np.searchsorted(self.times, grid + self.slack_s) - 1
        before = values.take(left, axis=1, mode="clip")
        age = np.where(left >= 0, grid - self.times.take(left, mode="clip"), math.inf)
        exact = age <= self.slack_s
        if exact.all():
            return before
        if self.hold:
            return np.where(age <= bridge_s, before, np.nan)
        after = values.take(left + 1, axis=1, mode="clip")
        span = self.times.take(left + 1, mode="clip") - self.times.take(left, mode="clip")
        bridged = (span > 0) & (span <= bridge_s)
        share = np.divide(age, span, out=np.full(len(grid), np.nan), where=bridged)
        change = after - before
        between = before + share * change
        for row, name in enumerate(names):
            if name in self._stepped:
                between[row] = before[row] + np.round(share) * change[row]
            elif name == "azimuth":
                between[row] = before[row] + share * ((change[row] + math.pi) % math.tau - math.pi)
            elif name == "azimuth_counts" and np.isfinite(change[row]).any():
                # Where the count wraps, its period is not known here.
                size = np.abs(change[row])
                between[row, size > 8 * np.nanmedian(size) + 8] = np.nan
        return np.where(exact, before, between)

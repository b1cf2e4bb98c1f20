"""Makes the time in one file rise strictly, whatever its logger did.

Each stage takes and gives parts: the time, and then the columns of values. Those are never written
to, since they may be the caller's own.
"""

import math
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Flags, Floats
from firmware_io.recordings.row_digest import finite_digests
from firmware_io.recordings.table import UnusableFile, Warn

Part = list[Floats]
Parts = Iterable[Part]
_Seen = tuple[Floats, NDArray[np.uint64]]

_LOOKAHEAD = 8
_PARTS_REMEMBERED = 4
_STRAY_ROWS = 3  # up to this many rows behind the time are strays; more are a new record
_MAX_ROWS_PER_STAMP = 1 << 20


def with_time(parts: Parts, warn: Warn) -> Iterator[Part]:
    """Leaves out the rows that have no time."""
    lost = 0
    for part in parts:
        untimed = np.isnan(part[0])
        if untimed.any():
            lost += int(np.isfinite(np.array(part)[1:, untimed]).any(axis=0).sum())
            part = [column[~untimed] for column in part]
        if len(part[0]):
            yield part
    if lost:
        warn(f"rows left out for having no time: {lost:,}")


def unwrapped(parts: Parts, period_s: float) -> Iterator[Part]:
    """Carries a time of day over midnight."""
    last = None
    for part in parts:
        time = part[0]
        steps = np.diff(time, prepend=time[0] if last is None else last)
        time -= period_s * np.cumsum(np.round(steps / period_s))
        last = time[-1]
        yield part


def reversed_rows(parts: Parts) -> Iterator[Part]:
    """For a file that has its newest row first. The rows wait on disk, not in memory."""
    with tempfile.TemporaryFile() as spool:
        places = []
        for part in parts:
            places.append(spool.tell())
            np.save(spool, [column[::-1] for column in part])
        for place in reversed(places):
            spool.seek(place)
            yield list(np.load(spool))


def has_coarse_stamps(head: Floats) -> bool:
    """Whether different samples often share one time stamp."""
    differs = np.any((head[1:, 1:] > head[1:, :-1]) | (head[1:, 1:] < head[1:, :-1]), axis=0)
    return bool(np.sum(differs & (np.diff(head[0]) == 0)) > max(0.1 * len(differs), 1))


def stamp_spacing(name: str, head: Floats, rate_hz: float | None) -> float:
    """The time between samples that share their stamps."""
    starts = np.flatnonzero(np.diff(head[0])) + 1
    if len(starts) < 2:
        if rate_hz:
            return 1 / rate_hz
        raise UnusableFile(
            f"{name}: many rows share each time stamp; export the time with its fractions of a "
            "second, or set rate_hz under [recording] in the config"
        )
    counts, ticks = np.diff(starts), np.diff(head[0, starts])
    count = max(round(float(np.median(counts))), 2)
    # In one stream, neighbours are the most alike. In several, rows one stamp apart are.
    values = np.clip(head[1:], -1e100, 1e100)
    near, far = (np.nansum(np.abs(values[:, n:] - values[:, :-n]), axis=1) for n in (1, count))
    if np.sum(far < 0.5 * near) >= max(np.count_nonzero(near) / 2, 1):
        raise UnusableFile(
            f"{name}: each time stamp has {count} rows that do not follow each other, as if from "
            "several turbines or sensors; export one turbine, with a column for each signal"
        )
    regular = np.abs(ticks) <= 1.5 * np.median(np.abs(ticks))
    return 1 / rate_hz if rate_hz else float(np.abs(ticks[regular]).sum() / counts[regular].sum())


def spread_evenly(name: str, parts: Parts, step_s: float) -> Iterator[Part]:
    """Gives the rows that share a stamp their own times."""
    held = None
    is_first = True
    for part in chain(parts, [None]):
        if part is not None:
            held = np.array(part) if held is None else np.concatenate([held, part], axis=1)
        if held is None:
            return
        starts = np.flatnonzero(np.diff(held[0], prepend=np.nan) != 0)
        counts = np.diff(starts, append=held.shape[1])
        if counts[-1] > _MAX_ROWS_PER_STAMP:
            raise UnusableFile(f"{name}: the time stands still for over a million rows")
        stamps = held[0, starts]
        spans = np.diff(stamps, append=np.inf)
        fills = (spans > 0) & (spans < (counts + np.maximum(1.5, 0.02 * counts)) * step_s)
        steps = np.where(fills, spans / counts, step_s)
        if is_first and len(starts) > 1:  # the recording began somewhere inside its first stamp
            if not fills[0] and spans[0] > 0:
                stamps[0] += spans[0] - counts[0] * step_s
            is_first = False
        ready = held.shape[1] if part is None else starts[-1]
        time = np.repeat(stamps, counts) + np.repeat(steps, counts) * (
            np.arange(held.shape[1]) - np.repeat(starts, counts)
        )
        if ready:
            yield [np.round(time[:ready], 9), *held[1:, :ready]]
        held = held[:, ready:]


class Rising:
    """Drops repeated and stray rows, and infinities. A record that starts anew is appended."""

    def __init__(self, name: str, step_s: float) -> None:
        self._name = name
        self._step_s = step_s
        self._high = self._previous = -math.inf  # in the file's own time
        self.put_forward_s = 0.0  # what is added to the latest rows' time
        self._first: list[_Seen] = []  # the first rows and the latest, to know a repeat by
        self._recent: deque[_Seen] = deque(maxlen=_PARTS_REMEMBERED)
        self._rows = self._dropped = self._restarts = 0

    def run(self, parts: Parts, warn: Warn) -> Iterator[tuple[Part, bool]]:
        """Each part, and whether it starts a new record."""
        held = None
        for part in parts:
            if held is not None:
                yield from self._settle(held, [column[:_LOOKAHEAD] for column in part])
            held = part
        if held is not None:
            yield from self._settle(held, [column[:0] for column in held])
        if self._dropped:
            warn(f"rows left out for a repeated or stray time: {self._dropped:,}")
        if self._restarts:
            warn(f"places where the time steps back, each read as a new record: {self._restarts:,}")

    def _settle(self, part: Part, ahead: Part) -> Iterator[tuple[Part, bool]]:
        self._rows += len(part[0])
        time = np.concatenate([[self._previous], part[0], ahead[0][:1]])
        if time[1] > self._high and np.all(time[1:] > time[:-1]):
            self._previous = float(part[0][-1])
            yield self._emit(part), False
        else:
            yield from self._mend(np.array(part), np.array(ahead), time)

    def _mend(self, part: Floats, ahead: Floats, time: Floats) -> Iterator[tuple[Part, bool]]:
        """`time` has one more row on either side of the part."""
        wild: Flags = np.zeros(part.shape[1], bool)
        wild[: len(time) - 2] = (time[1:-1] > time[2:]) & (time[2:] > time[:-2])
        self._dropped += int(wild.sum())
        rows = np.concatenate([part[:, ~wild], ahead], axis=1)
        count = rows.shape[1] - ahead.shape[1]
        steps = np.diff(rows[0, :count], prepend=self._previous)
        kept: list[Part] = []
        restart = False
        for start, stop in pairwise(np.union1d([0, count], np.flatnonzero(steps < 0))):
            if steps[start] < 0 and self._starts_anew(rows[:, start : start + _LOOKAHEAD]):
                if kept:
                    yield list(np.concatenate(kept, axis=1)), restart
                self._restart(rows[0, start])
                kept, restart = [], True
            run = rows[:, start:stop]
            fresh = np.diff(np.maximum(run[0], self._high), prepend=self._high) > 0
            self._dropped += int(np.sum(~fresh))
            self._previous = run[0, -1]
            if fresh.any():
                kept.append(self._emit(list(run.compress(fresh, axis=1))))
        if kept:
            yield list(np.concatenate(kept, axis=1)), restart

    def _starts_anew(self, rows: Floats) -> bool:
        if np.sum(rows[0] <= self._high) <= _STRAY_ROWS:
            return False
        digest = finite_digests(list(rows))
        for time, digests in (*self._first, *self._recent):
            at = int(np.searchsorted(time, rows[0, 0]))
            same = digests[at : at + _STRAY_ROWS]
            if len(same) and np.array_equal(same, digest[: len(same)]):
                return False
        return True

    def _restart(self, time: float) -> None:
        self._restarts += 1
        if self._restarts > 5 + self._rows / 200:
            raise UnusableFile(f"{self._name}: the rows are not in time order; sort them by time")
        self.put_forward_s += self._high + self._step_s - time
        self._high = -math.inf
        self._recent.clear()

    def _emit(self, part: Part) -> Part:
        self._high = part[0][-1]
        self._recent.append((part[0].copy(), finite_digests(part)))
        self._first = self._first or [self._recent[0]]
        return [part[0] + self.put_forward_s, *part[1:]] if self.put_forward_s else part

"""Turns each node's changes into rows of all signals. It has no clock or socket of its own.

A server reports a value only when it changes, so a quiet node keeps its last value. Rows fall on
the time stamps of a signal that never rests; if there is none, the server's clock sets them.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from firmware_io.device_table import DeviceTable
from firmware_io.reader import NEVER_STILL

LATE_S = 1.0  # a change that comes this long after the rows of its time is not current
CLOCK_STEP_S = 2.0
MOST_WAITING = 100_000  # changes of one node


class Change(NamedTuple):
    signal: int  # its place in the device's table
    stamp_s: float  # when it was sampled
    value: float  # NaN unless its status is good
    problem: str | None = None
    follows_loss: bool = False  # the server's queue overflowed before it


class Publication(NamedTuple):
    received: float  # host time
    published_s: float  # by the server's clock
    changes: Sequence[Change]


class Row(NamedTuple):
    taken_at: float  # host time, at the latest
    stamp_s: float
    values: tuple[float, ...]


class RowBuilder:
    """A row waits `hold_s` for nodes whose changes come one publication later."""

    def __init__(self, device: DeviceTable, hold_s: float) -> None:
        self.problems: dict[int, str] = {}  # by signal
        self.lag_s = 0.0  # of the newest row, behind its publication
        self._period_s, self._hold_s = 1 / device.rate_hz, hold_s
        names = list(device.signals)
        self._periods_s = [1 / (s.rate_hz or device.rate_hz) for s in device.signals.values()]
        moving = [row for row, name in enumerate(names) if name.endswith(NEVER_STILL)]
        self._pacers = sorted(moving, key=lambda row: not names[row].startswith("azimuth"))
        self._needs_pacer = device.detect_frozen is not False
        self._values = [math.nan] * len(names)
        self._current_at = [-math.inf] * len(names)
        self._waiting = [deque[tuple[float, Change]](maxlen=MOST_WAITING) for _ in names]
        self._last_stamps_s: dict[int, float] = {}
        self._is_good = [False] * len(names)
        self._stamps: deque[tuple[float, float, float]] = deque()  # received, taken at, stamp
        self._newest_s: float | None = None
        self._set_back_at = -math.inf  # when the server's clock last was

    def add(self, publication: Publication) -> None:
        received, published_s, changes = publication
        fresh: dict[int, list[float]] = {}
        for change in changes:
            row, before_s = change.signal, self._last_stamps_s.get(change.signal)
            self._last_stamps_s[row] = change.stamp_s
            self._is_good[row] = change.problem is None
            if before_s is None:  # the value that stood when we came, however long it had stood
                change = change._replace(stamp_s=-math.inf)
            elif change.problem is None:
                fresh.setdefault(row, []).append(change.stamp_s)
            if change.follows_loss and before_s is not None:
                lost = Change(
                    row, before_s + self._periods_s[row], math.nan, "its queue overflowed"
                )
                self._waiting[row].append((received, lost))
            self._waiting[row].append((received, change))
        pacer = next((row for row in self._pacers if row in fresh), None)
        if pacer is not None:
            self._note(fresh[pacer], received, published_s)
        elif not (self._needs_pacer and any(self._is_good[row] for row in self._pacers)):
            self._note(self._even_stamps(published_s), received, published_s)

    def rows(self, now: float) -> Iterator[Row]:
        while self._stamps and now - self._stamps[0][0] >= self._hold_s:
            received, taken_at, stamp_s = self._stamps.popleft()
            for waiting in self._waiting:
                while waiting and self._belongs(*waiting[0], received, stamp_s):
                    self._apply(*waiting.popleft(), received, stamp_s)
            values = [
                value if received >= current_at else math.nan
                for value, current_at in zip(self._values, self._current_at, strict=True)
            ]
            yield Row(taken_at, stamp_s, tuple(values))

    def _belongs(self, came_at: float, change: Change, received: float, row_s: float) -> bool:
        """Whether a change was made by the time of this row."""
        if (came_at < self._set_back_at) != (received < self._set_back_at):
            return came_at < received  # the two stamps are of different clocks
        is_overdue = came_at < received - self._hold_s - CLOCK_STEP_S  # stamped in the future
        return is_overdue or change.stamp_s <= row_s + self._period_s / 2

    def _even_stamps(self, published_s: float) -> list[float]:
        last_s = self._newest_s
        if (
            last_s is None
            or abs(published_s - last_s) > CLOCK_STEP_S + self._hold_s + self._period_s
        ):
            return [published_s]
        count = math.floor((published_s - last_s) / self._period_s)
        return [last_s + step * self._period_s for step in range(1, count + 1)]

    def _note(self, stamps_s: Sequence[float], received: float, published_s: float) -> None:
        for stamp_s in stamps_s:
            step_s = math.inf if self._newest_s is None else stamp_s - self._newest_s
            if step_s < -CLOCK_STEP_S:
                self._set_back_at = received
            if step_s > self._period_s / 2 or step_s < -CLOCK_STEP_S:
                # Both times are the server's, so the host's wall clock has no say in the age.
                self._newest_s, self.lag_s = stamp_s, max(published_s - stamp_s, 0.0)
                self._stamps.append((received, received - self.lag_s, stamp_s))

    def _apply(self, came_at: float, change: Change, now: float, row_s: float) -> None:
        row = change.signal
        self._values[row] = change.value
        late_s = row_s - change.stamp_s - max(now - came_at, 0.0)
        if change.problem:
            self.problems[row] = change.problem
        elif LATE_S + self._periods_s[row] < late_s < math.inf:
            # Only after so long a quiet is it known that no newer change is on its way.
            self._current_at[row] = now + late_s
            self.problems[row] = f"its changes come {late_s:.0f} s late"
        else:
            self._current_at[row] = -math.inf
            self.problems.pop(row, None)

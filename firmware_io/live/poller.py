"""One device's polls and health. It outlives every failure of that device."""

import math
from collections.abc import Callable
from typing import Literal

import msgspec

from firmware_io.commands import LinkError
from firmware_io.connection import Feed
from firmware_io.modbus.queries import RestingError
from firmware_io.modbus.rationing import Demand
from firmware_io.reader import NEVER_STILL

RATE_WINDOW_S = 10.0
PAUSE_S = 0.004
LONGEST_RETRY_S = 1.0
RESTING_LOOK_S = 0.1
_STALE_CAUSES = "it has hung or frozen, or its line is too slow"
_ALSO_TIMED = ("azimuth_pulse", "_left", "_right")
LEEWAY = 0.8  # of a period; a later poll falls on the next one


class DeviceHealth(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    # stale: it answers, but with nothing new. down: it does not answer properly.
    state: Literal["waiting", "ok", "stale", "down"]
    problem: str | None = None
    age_s: float | None = None  # since its last new sample
    rate_hz: float = 0.0  # achieved lately, in samples a real second
    samples: int = 0
    lost_samples: int = 0  # overwritten in the ring, or damaged on the line
    missed_polls: int = 0
    errors: int = 0
    clock_steps: int = 0  # resets, hangs and jumps of its counter
    drift_ppm: float | None = None  # positive if its clock gains on the host's
    signals: tuple[str, ...] = ()


class Poller:
    """Its line's owner calls `run` when it is `due`."""

    def __init__(self, feed: Feed, now: Callable[[], float]) -> None:
        self.device = device = feed.device
        self.reader, self.bursts = feed.reader, feed.bursts
        self.must_wait: Callable[[], bool] = lambda: False
        self.period_s = feed.reader.period_s if feed.reader else 1 / device.rate_hz
        self.leeway_s = LEEWAY * self.period_s if feed.reader else math.inf
        if device.ring:
            self.leeway_s = min(device.ring.slots / device.rate_hz / 4, device.patience_s / 2)
        # The 1P's phase rests on when the azimuth and the accelerations are read.
        is_timed = any(name.endswith((*NEVER_STILL, *_ALSO_TIMED)) for name in device.signals)
        self.rank = (0 if device.is_polled else 1) if is_timed else 2 if feed.reader else 3
        self._now = now
        self._patience_s = device.patience_s
        self._heard = False
        self._failures = 0  # in a row
        self._errors = 0
        self._missed = 0
        self._problem: str | None = None
        self._burst_problem: str | None = None
        self._marks = [(0.0, 0), (0.0, 0)]  # (time, samples) at the last two window edges
        self.start()

    def start(self) -> None:
        self.due = self.fresh_at = self._asked_at = self._now()

    @property
    def is_failing(self) -> bool:
        return self._failures > 0

    @property
    def demand(self) -> Demand:
        return Demand(self.device.name, self.due, self.period_s, self.leeway_s)

    def run(self) -> None:
        began = self._now()
        if self.must_wait():
            self.fresh_at = self.due = began + PAUSE_S
            return
        is_resting = not self._poll(began)
        if self.bursts and not self._failures:
            self._fetch_bursts(until=began + self.period_s / 2)
        due, now = self.due + self.period_s, self._now()
        if is_resting:
            due = now + RESTING_LOOK_S
        elif self._failures > 1:
            due = max(due, now + min(0.01 * 2 ** min(self._failures, 16), LONGEST_RETRY_S))
        elif (behind := int((now - due) / self.period_s)) > 0:
            due += behind * self.period_s
            self._missed += behind if self.device.is_polled else 0
        self.due = due

    def is_silent(self, now: float) -> bool:
        """Judged by the polls that were made, so that a pause of this process blames nobody."""
        evidence = now if self._failures else self._asked_at
        return evidence - self.fresh_at > self._patience_s

    def health(self, now: float) -> DeviceHealth:
        age_s = max(now - self.fresh_at, 0.0)
        is_late = self.is_silent(now) if self.device.time_scale != 1 else age_s > self._patience_s
        state: Literal["waiting", "ok", "stale", "down"]
        problem: str | None
        failure = self._problem if self._failures else None if self.reader else self._burst_problem
        in_part = self.reader.problem if self.reader else None
        if failure and (is_late or not self._heard):
            state, problem = "down", failure
        elif is_late:
            state, problem = "stale", "no fresh sample: " + (in_part or _STALE_CAUSES)
        else:
            state, problem = "ok" if self._heard else "waiting", in_part or self._burst_problem
        samples = self.reader.samples if self.reader else 0
        since, before = self._marks[0]
        lately_s = self.fresh_at - since
        rate_hz = (samples - before) / lately_s if state == "ok" and lately_s > 0 else 0.0
        return DeviceHealth(
            name=self.device.name,
            state=state,
            problem=problem or self._rate_problem(rate_hz, lately_s),
            age_s=age_s if self._heard else None,
            rate_hz=rate_hz,
            samples=samples,
            lost_samples=self.reader.lost_samples if self.reader else 0,
            missed_polls=self._missed,
            errors=self._errors,
            signals=tuple(self.device.signals),
        )

    def _rate_problem(self, rate_hz: float, seconds: float) -> str | None:
        wanted_hz = self.device.rate_hz
        if self.device.time_scale != 1 or not rate_hz or seconds < 4:
            return None
        if abs(rate_hz - wanted_hz) <= 0.1 * wanted_hz + 3 / seconds:
            return None
        return f"it gives {rate_hz:.3g} samples a second, but rate_hz is {wanted_hz:g}"

    def _poll(self, began: float) -> bool:
        """Whether the device was asked."""
        if self.reader is None:
            return True
        was_asked = True
        before = self.reader.samples
        try:
            self.reader.poll()
            self._failures = 0
        except RestingError as error:
            self._problem, self._failures, was_asked = str(error), self._failures or 1, False
        except Exception as error:  # the thread must live on, whatever the cause
            self._problem = str(error) if isinstance(error, LinkError) else repr(error)
            self._failures += 1
            self._errors += 1
        if self.reader.samples > before:
            self._note_fresh(self.reader.newest_at, self.reader.samples)
        self._asked_at = began
        return was_asked

    def _fetch_bursts(self, until: float) -> None:
        for bursts in self.bursts:
            try:
                if not bursts.work(until):
                    continue
                self._burst_problem = None
                if self.reader is None:
                    self._note_fresh(self._now(), 0)
            except LinkError as error:
                self._burst_problem = f"bursts: {error}"
                self._errors += not isinstance(error, RestingError)

    def _note_fresh(self, now: float, samples: int) -> None:
        if not self._heard or now - self.fresh_at > self._patience_s:
            self._marks = [(now, samples)] * 2
        elif now - self._marks[1][0] > RATE_WINDOW_S:
            self._marks = [self._marks[1], (now, samples)]
        self.fresh_at, self._heard = now, True

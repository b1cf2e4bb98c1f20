"""One thread for each device, which outlives every failure of that device."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Literal

import msgspec

from firmware_io.commands import LinkError
from firmware_io.devices import DeviceSettings
from firmware_io.modbus.bursts import BurstReader
from firmware_io.reader import Reader

RATE_WINDOW_S = 10.0
PAUSE_S = 0.004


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


class Runner:
    def __init__(
        self,
        device: DeviceSettings,
        reader: Reader | None,
        bursts: Sequence[BurstReader],
        shares_line: bool,
    ) -> None:
        self.device = device
        self.reader = reader
        self.bursts = bursts
        self.must_wait: Callable[[], bool] = lambda: False
        self.fresh_at = self._asked_at = time.monotonic()
        self._period_s = reader.period_s if reader else 1 / device.rate_hz
        # A dead device on a shared line costs the others a time-out for each try.
        self._longest_retry_s = max(10 * device.timeout_s if shares_line else 0.0, 1.0)
        self._patience_s = device.patience_s
        self._heard = False
        self._failures = 0  # in a row
        self._errors = 0
        self._missed = 0
        self._problem: str | None = None
        self._burst_problem: str | None = None
        self._marks = [(0.0, 0), (0.0, 0)]  # (time, samples) at the last two window edges
        self._running = threading.Lock()  # waiting on a lock is much cheaper than on an Event
        self._running.acquire()
        self._thread = threading.Thread(target=self._run, name=device.name, daemon=True)

    def start(self) -> None:
        self.fresh_at = self._asked_at = time.monotonic()
        self._thread.start()

    def stop(self) -> None:
        if self._running.locked():
            self._running.release()

    def join(self) -> None:
        if self._thread.is_alive():
            self._thread.join()
        if self.reader:
            self.reader.close()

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
        if failure and (is_late or not self._heard):
            state, problem = "down", failure
        elif is_late:
            state, problem = (
                "stale",
                "no fresh sample: it has hung or frozen, or its line is too slow",
            )
        else:
            state, problem = "ok" if self._heard else "waiting", self._burst_problem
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

    def _run(self) -> None:
        due = time.monotonic()
        while not self._running.acquire(timeout=max(due - time.monotonic(), 0.0)):
            began = time.monotonic()
            if self.must_wait():
                self.fresh_at = due = began + PAUSE_S
                continue
            self._poll(began)
            if self.bursts and not self._failures:
                self._fetch_bursts(until=began + self._period_s / 2)
            due += self._period_s
            now = time.monotonic()
            if self._failures > 1:
                backoff_s = min(0.01 * 2 ** min(self._failures, 16), self._longest_retry_s)
                due = max(due, now + backoff_s)
            elif (behind := int((now - due) / self._period_s)) > 0:
                due += behind * self._period_s
                self._missed += behind if self.device.is_polled else 0

    def _poll(self, began: float) -> None:
        if self.reader is None:
            return
        before = self.reader.samples
        try:
            self.reader.poll()
            self._failures = 0
        except Exception as error:  # the thread must live on, whatever the cause
            self._problem = str(error) if isinstance(error, LinkError) else repr(error)
            self._failures += 1
            self._errors += 1
        if self.reader.samples > before:
            self._note_fresh(self.reader.newest_at, self.reader.samples)
        self._asked_at = began

    def _fetch_bursts(self, until: float) -> None:
        for bursts in self.bursts:
            try:
                if not bursts.work(until):
                    continue
                self._burst_problem = None
                if self.reader is None:
                    self._note_fresh(time.monotonic(), 0)
            except LinkError as error:
                self._burst_problem = f"bursts: {error}"
                self._errors += 1

    def _note_fresh(self, now: float, samples: int) -> None:
        if not self._heard or now - self.fresh_at > self._patience_s:
            self._marks = [(now, samples)] * 2
        elif now - self._marks[1][0] > RATE_WINDOW_S:
            self._marks = [self._marks[1], (now, samples)]
        self.fresh_at, self._heard = now, True

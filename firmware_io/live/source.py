"""The live counterpart of a recording."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

from msgspec import structs

from firmware_io.block import Block
from firmware_io.devices import DeviceSettings, PlcSettings, check_wiring
from firmware_io.errors import InputError
from firmware_io.live.aligner import Aligner
from firmware_io.live.runner import PAUSE_S, DeviceHealth, Runner
from firmware_io.modbus.bursts import BurstReader
from firmware_io.modbus.master import Master, connect
from firmware_io.modbus.plc_link import ModbusPlcLink
from firmware_io.modbus.polling import PollingReader
from firmware_io.modbus.ring import RingReader
from firmware_io.reader import MAX_BACKLOG_S
from firmware_io.sensors.stream import StreamReader

SCALED_BACKLOG_S = 20.0  # how far a simulator may run ahead of `read`


class LiveSource:
    """A context manager. It starts whether or not the devices answer, and never gives up on one.

    `read` is for one thread; the rest is for any. `on_event` gets a line, during `read`, whenever
    a device comes or goes.
    """

    def __init__(
        self,
        devices: Sequence[DeviceSettings],
        plc: PlcSettings | None = None,
        *,
        writable: bool = False,
        on_event: Callable[[str], None] | None = None,
    ) -> None:
        try:
            check_wiring(devices, plc)
        except ValueError as error:
            raise InputError(str(error)) from None
        if not any(device.signals or device.bursts for device in devices):
            raise InputError("the config has no [[devices]] table with signals; see docs/buses.md")
        self.masters = connect(devices)
        self._aligner = Aligner(devices)
        lead = self._aligner.lead
        self.time_scale = lead.time_scale
        self.rate_hz = self._aligner.rate_hz
        self.link: ModbusPlcLink | None = None
        if plc is not None:
            self.link = ModbusPlcLink(self.masters[plc.device], plc, writable=writable)
        self.runners = [
            _runner(device, self.masters.get(device.name))
            for device in devices
            if device.signals or device.bursts
        ]
        self._lead_first = sorted(self.runners, key=lambda runner: runner.device is not lead)
        self._backlog_limit_s = SCALED_BACKLOG_S
        self._waiting_s = 0.0
        if self.time_scale != 1:
            self._lead_first[0].must_wait = lambda: self._backlog_s() >= self._backlog_limit_s
        self._on_event = on_event
        self._told: dict[str, tuple[str, bool]] = {}
        self._woken = threading.Event()
        self._started_at = self._read_at = time.monotonic()

    def __enter__(self) -> Self:
        self._started_at = self._read_at = time.monotonic()
        for runner in self.runners:
            runner.start()
        return self

    def __exit__(self, *_: object) -> None:
        for runner in self.runners:
            runner.stop()
        for runner in self.runners:
            runner.join()
        for master in self.masters.values():
            master.line.close()

    def read(self, seconds: float = 1.0, timeout_s: float = 1.0) -> Block:
        """All that is ready, once there are `seconds` of it or `timeout_s` real seconds are up."""
        if self.time_scale == 1:
            self._woken.wait(min(self._read_at + seconds - time.monotonic(), timeout_s))
            block = self._take()
        else:
            block = self._take_scaled(min(seconds, MAX_BACKLOG_S / 2), time.monotonic() + timeout_s)
        self._woken.clear()
        if self._on_event:
            self._tell(self._on_event)
        return block

    def wake(self) -> None:
        """Makes a waiting `read` return."""
        self._woken.set()

    def health(self) -> tuple[DeviceHealth, ...]:
        # A simulator stands still between reads, and its devices are silent with it.
        now = time.monotonic() if self.time_scale == 1 else self._read_at
        return tuple(self._with_clock(runner.health(now)) for runner in self.runners)

    def sample_ages_s(self) -> dict[str, float]:
        """For each signal, how long ago the newest good value that `read` has given was taken.

        It counts from the sample's own time, whenever it arrived, and is infinite before the first.
        """
        now = time.monotonic() - self._started_at
        return {name: now - taken_at for name, taken_at in self._aligner.sampled_at.items()}

    def plc_age_s(self) -> float:
        """How old the state is that `link.read` last gave. Infinite before the first."""
        return self.link.age_s() if self.link else math.inf

    @property
    def fresh(self) -> bool:
        """Whether every device that streams signals is delivering."""
        return all(health.state == "ok" for health in self.health() if health.signals)

    def _backlog_s(self) -> float:
        lead = self._lead_first[0]
        return self._waiting_s + (lead.reader.queued if lead.reader else 0) / lead.device.rate_hz

    def _take_scaled(self, seconds: float, deadline: float) -> Block:
        self._backlog_limit_s = max(seconds, SCALED_BACKLOG_S)
        while True:
            is_over = time.monotonic() >= deadline or self._woken.is_set()
            if is_over or self._backlog_s() >= seconds:
                block = self._take()
                if len(block) or is_over:
                    return block
            time.sleep(PAUSE_S)

    def _take(self) -> Block:
        now = time.monotonic()
        silent = set()
        for runner in self._lead_first:
            name = runner.device.name
            if runner.reader and (samples := runner.reader.collect()):
                arrival = samples.arrival - self._started_at
                self._aligner.add(name, replace(samples, arrival=arrival))
            for bursts in runner.bursts:
                while bursts.done:
                    burst = bursts.done.popleft()
                    self._aligner.add_burst(replace(burst, time_s=burst.time_s - self._started_at))
            is_follower = self.time_scale != 1 and runner is not self._lead_first[0]
            if is_follower and self._aligner.is_level(name):
                runner.fresh_at = now
            if runner.is_silent(now):
                silent.add(name)
        block = self._aligner.take(now - self._started_at, silent)
        self._read_at, self._waiting_s = now, self._aligner.waiting_s
        return block

    def _with_clock(self, health: DeviceHealth) -> DeviceHealth:
        if health.state == "ok" and health.name in self._aligner.out_of_step:
            problem = f"its counter is not synchronized with that of {self._aligner.lead.name}"
            return structs.replace(health, state="stale", problem=problem)
        clock = self._aligner.clocks.get(health.name)
        if clock is None:
            return health
        drift_ppm = (1 / clock.slope - 1) * 1e6 if self.time_scale == 1 else None
        return structs.replace(health, clock_steps=clock.steps, drift_ppm=drift_ppm)

    def _tell(self, on_event: Callable[[str], None]) -> None:
        for health in self.health():
            news = (health.state, health.problem is None)
            if health.state != "waiting" and self._told.get(health.name) != news:
                self._told[health.name] = news
                cause = f": {health.problem}" if health.problem else ""
                on_event(f"device {health.name} is {health.state}{cause}")


def modbus_reader(master: Master) -> PollingReader | RingReader:
    device = master.device
    if device.ring and device.counter:
        return RingReader(master, device.ring, device.counter)
    return PollingReader(master)


def _runner(device: DeviceSettings, master: Master | None) -> Runner:
    if master is None:
        return Runner(device, StreamReader(device), (), shares_line=False)
    reader = modbus_reader(master) if device.signals else None
    bursts = [BurstReader(master, settings) for settings in device.bursts]
    return Runner(device, reader, bursts, shares_line=master.line.users > 1)

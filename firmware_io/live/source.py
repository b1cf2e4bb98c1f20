"""The live counterpart of a recording."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

from msgspec import structs

from firmware_io.block import Block
from firmware_io.devices import DeviceSettings, PlcSettings, check_wiring
from firmware_io.errors import InputError
from firmware_io.live.aligner import Aligner
from firmware_io.live.owner import line_owners
from firmware_io.live.poller import PAUSE_S, DeviceHealth
from firmware_io.modbus.master import Master
from firmware_io.modbus.plc_link import ModbusPlcLink
from firmware_io.ports import THIS_MACHINE, Machine
from firmware_io.reader import MAX_BACKLOG_S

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
        machine: Machine = THIS_MACHINE,
    ) -> None:
        try:
            check_wiring(devices, plc)
        except ValueError as error:
            raise InputError(str(error)) from None
        if not any(device.signals or device.bursts for device in devices):
            raise InputError("the config has no [[devices]] table with signals; see docs/buses.md")
        self._machine = machine
        self.owners = line_owners(devices, machine)
        self.masters = {
            name: master for owner in self.owners for name, master in owner.masters.items()
        }
        self._aligner = Aligner(devices)
        lead = self._aligner.lead
        self.time_scale = lead.time_scale
        self.rate_hz = self._aligner.rate_hz
        self.link: ModbusPlcLink | None = None
        if plc is not None:
            master = self.masters[plc.device]
            # A client of its own, so that a silent handshake does not silence the device's signals.
            handshake = Master(master.device, master.line, client=f"{plc.device}\nhandshake")
            self.link = ModbusPlcLink(handshake, plc, writable=writable, clock=machine.now)
        by_name = {each.device.name: each for owner in self.owners for each in owner.pollers}
        self.pollers = [by_name[device.name] for device in devices if device.name in by_name]
        self._lead_first = sorted(self.pollers, key=lambda poller: poller.device is not lead)
        self._backlog_limit_s = SCALED_BACKLOG_S
        self._waiting_s = 0.0
        if self.time_scale != 1:
            self._lead_first[0].must_wait = lambda: self._backlog_s() >= self._backlog_limit_s
        self._on_event = on_event
        self._told: dict[str, tuple[str, bool]] = {}
        self._woken = threading.Event()
        self._started_at = self._read_at = self._machine.now()

    def __enter__(self) -> Self:
        self._started_at = self._read_at = self._machine.now()
        for owner in self.owners:
            owner.start()
        return self

    def __exit__(self, *_: object) -> None:
        for owner in self.owners:
            owner.stop()
        for owner in self.owners:
            owner.join()

    def read(self, seconds: float = 1.0, timeout_s: float = 1.0) -> Block:
        """All that is ready, once there are `seconds` of it or `timeout_s` real seconds are up."""
        if self.time_scale == 1:
            self._woken.wait(min(self._read_at + seconds - self._machine.now(), timeout_s))
            block = self._take()
        else:
            block = self._take_scaled(
                min(seconds, MAX_BACKLOG_S / 2), self._machine.now() + timeout_s
            )
        self._woken.clear()
        if self._on_event:
            self._tell(self._on_event)
        return block

    def wake(self) -> None:
        """Makes a waiting `read` return."""
        self._woken.set()

    def health(self) -> tuple[DeviceHealth, ...]:
        # A simulator stands still between reads, and its devices are silent with it.
        now = self._machine.now() if self.time_scale == 1 else self._read_at
        return tuple(self._with_clock(poller.health(now)) for poller in self.pollers)

    def sample_ages_s(self) -> dict[str, float]:
        """For each signal, how long ago the newest good value that `read` has given was taken.

        It counts from the sample's own time, whenever it arrived, and is infinite before the first.
        """
        now = self._machine.now() - self._started_at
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
            is_over = self._machine.now() >= deadline or self._woken.is_set()
            if is_over or self._backlog_s() >= seconds:
                block = self._take()
                if len(block) or is_over:
                    return block
            self._machine.sleep(PAUSE_S)

    def _take(self) -> Block:
        now = self._machine.now()
        silent = set()
        for poller in self._lead_first:
            name = poller.device.name
            if poller.reader and (samples := poller.reader.collect()):
                arrival = samples.arrival - self._started_at
                self._aligner.add(name, replace(samples, arrival=arrival))
            for bursts in poller.bursts:
                while bursts.done:
                    burst = bursts.done.popleft()
                    self._aligner.add_burst(replace(burst, time_s=burst.time_s - self._started_at))
            is_follower = self.time_scale != 1 and poller is not self._lead_first[0]
            if is_follower and self._aligner.is_level(name):
                poller.fresh_at = now
            if poller.is_silent(now):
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

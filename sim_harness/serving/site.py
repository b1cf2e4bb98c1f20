"""A virtual turbine with its PLC and sensors on real ports."""

import itertools
import math
import random
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import msgspec

from firmware_io.block import Burst
from firmware_io.devices import DeviceSettings, PlcSettings
from firmware_io.errors import InputError
from firmware_io.fields import ByteOrder
from firmware_io.modbus.server import WRITE_FUNCTIONS, Peer, Request, Server, answer
from firmware_io.opcua.feeds import require_asyncua
from sim_harness.plc import Plant, PlcLimits, RecordingPlant, VirtualPlc
from sim_harness.serving import layout as at
from sim_harness.serving.faults import HABITS, OUTAGES, UNSEEN, FaultKind, Target, WireFault, spoil
from sim_harness.serving.habits import DEAD_UNIT, Habits
from sim_harness.serving.layout import Layout, Tables, ValueType
from sim_harness.serving.ports import SerialEnd
from sim_harness.serving.registers import PlcRegisters
from sim_harness.serving.sampler import Sampler
from sim_harness.toml_writer import toml_text

if TYPE_CHECKING:
    from sim_harness.serving.opcua import OpcUaFront

UNIT = 1
TICK_S = 0.016  # also how a USB adapter bunches a sensor's frames
SENSOR_START_S = 0.3  # for the master to open the accelerometer's port, which empties it


class Site:
    """A context manager that serves from one thread of this process.

    A recording, and anything in scaled time, begins at the first request. The heartbeat's time-out
    is in real seconds at any `time_scale`, because it watches a real process.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        protocol: Literal["tcp", "rtu", "rtu_over_tcp"] = "tcp",
        time_scale: float = 1.0,
        host: str = "127.0.0.1",
        port: int = 0,
        serial_port: str | None = None,
        baud: int = 115200,
        accelerometer: bool | str = False,  # or the serial device that it is on
        limits: PlcLimits | None = None,
        faults: Iterable[WireFault] = (),
        timeout_s: float = 0.5,
        polled: bool = False,  # the config reads the newest sample, not the ring
        value_type: ValueType = "float32",
        byte_order: ByteOrder = "ABCD",
        bursts: Iterable[Burst] = (),
        burst_every_s: float = 60.0,
        opcua: Literal["ring", "subscription"] | None = None,  # Modbus then has the handshake only
        opcua_port: int = 0,
        opcua_secure: bool = False,
    ) -> None:
        faults = list(faults)
        if opcua == "subscription" and time_scale != 1:
            raise InputError("scaled time needs the ring buffer, so it cannot be subscribed to")
        if opcua:
            require_asyncua()
        if polled and time_scale != 1:
            raise InputError("scaled time needs the ring buffer, so it cannot be polled")
        self.plc = VirtualPlc(plant, limits)
        self.protocol, self.time_scale, self.host, self.port = protocol, time_scale, host, port
        self.injected: list[WireFault] = []
        self.finished = threading.Event()  # a recording was read to its end, or `error` is set
        self.error: Exception | None = None
        self._serial_port, self._baud, self._accelerometer = serial_port, baud, accelerometer
        self._timeout_s = timeout_s
        self._opcua, self._opcua_port, self._opcua_secure = opcua, opcua_port, opcua_secure

        first = self.plc.advance(1 / plant.rate_hz)
        on_sensor = [name for name in at.ACCELEROMETERS if accelerometer and name in first.signals]
        if accelerometer and not on_sensor:
            raise InputError("there is no acceleration to put on a serial accelerometer")
        waiting = iter(bursts)
        burst = next(waiting, None)
        self.layout = Layout(
            rate_hz=plant.rate_hz,
            signals=[name for name in first.signals if name not in on_sensor],
            sensor_signals=on_sensor,
            slow_rates_hz=first.slow_rates_hz,
            value_type=value_type,
            byte_order=byte_order,
            burst=burst,
        )
        self._habits = Habits(faults, self.layout, protocol, time_scale)
        self._polled = polled or self._habits.needs_polling
        self.registers = PlcRegisters(self.plc, self.layout)
        all_bursts = itertools.chain([burst], waiting) if burst else None
        self._sampler = Sampler(self.registers, first, time_scale, all_bursts, burst_every_s)

        self._schedule = deque(sorted(faults, key=lambda fault: fault.at_s))
        self._armed: list[WireFault] = []
        self._rng = random.Random(0)
        self._outage: WireFault | None = None
        self._outage_ends = 0.0
        self._outbox: deque[tuple[float, Peer, bytes]] = deque()
        self._waits_for_master = time_scale != 1 or isinstance(plant, RecordingPlant)
        self._ticked_at = self._sampled_at = math.inf
        self._line: SerialEnd | None = None
        self._sensor: SerialEnd | None = None
        self._anemometer: SerialEnd | None = None
        self._front: OpcUaFront | None = None
        self._deaf: Peer | None = None
        self._stalls_next: float | None = None
        self._stop = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rotorwatch-")))
            if self.protocol == "rtu":
                self._line = SerialEnd(self._serial_port, folder / "plc", self._baud)
                stack.callback(self._line.unplug)
            if self._accelerometer:
                device = self._accelerometer if isinstance(self._accelerometer, str) else None
                self._sensor = SerialEnd(device, folder / "accelerometer", self._baud)
                stack.callback(self._sensor.unplug)
            if "invalid_status" in self._habits.planned:
                self._anemometer = SerialEnd(None, folder / "anemometer", self._baud)
                self._anemometer.plug()
                stack.callback(self._anemometer.unplug)
            if self._opcua:
                from sim_harness.serving.opcua import OpcUaFront

                keys = folder if self._opcua_secure else None
                front = OpcUaFront(self.registers, self._opcua == "ring", keys, self._begin)
                self._front = stack.enter_context(front.serving(self.host, self._opcua_port))
            self._server = Server(self._respond, rtu=self.protocol != "tcp")
            stack.callback(self._server.close)
            if self._line is None:
                self.port = self._server.listen(self.host, self.port)
            while self._schedule and self._schedule[0].at_s <= 0:
                self._arm(self._schedule.popleft())
            self._plug()
            self._ticked_at = time.monotonic()
            self._sampled_at = math.inf if self._waits_for_master else self._ticked_at
            thread = threading.Thread(target=self._serve, name="virtual PLC", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._stop.set)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
        if self.error:
            raise self.error

    @property
    def devices(self) -> tuple[DeviceSettings, ...]:
        tables = self._device_tables()
        return msgspec.convert(tables, tuple[DeviceSettings, ...], dec_hook=lambda _, to: Path(to))

    @property
    def plc_settings(self) -> PlcSettings:
        return msgspec.convert(self._plc_table(), PlcSettings)

    def config_text(self) -> str:
        """The `[[devices]]` and `[plc]` tables for a master."""
        return toml_text({"devices": self._device_tables(), "plc": self._plc_table()})

    def inject(self, kind: FaultKind, seconds: float = 0.2, on: Target = "any") -> None:
        self._arm(WireFault(self.plc.time_s, kind, seconds, on))

    def _arm(self, fault: WireFault) -> None:
        if fault.kind in HABITS:
            self._habits.begin(fault)
            self.injected.append(fault)
        else:
            self._armed.append(fault)

    def _device_tables(self) -> list[Tables]:
        common: Tables = {"timeout_s": self._timeout_s}
        if self.time_scale != 1:
            common["time_scale"] = float(self.time_scale)
        where: Tables = {"host": self.host, "port": self.port}
        if self._line:
            where = {"serial_port": self._line.far_end, "baud": self._baud}
        plc = {"name": "plc", "protocol": f"modbus_{self.protocol}"} | where | common
        mapped = self.layout.plc_table(self._polled)
        tables = []
        if self._front:
            tables.append({"name": "controller"} | common | self._front.device_table())
            mapped = {
                key: mapped[key] for key in ("rate_hz", "byte_order", "bursts") if key in mapped
            }
        anemometer = self._anemometer.far_end if self._anemometer else None
        tables += self._habits.device_tables(plc | mapped, anemometer)
        if self._sensor:
            where = {"serial_port": self._sensor.far_end, "baud": self._baud}
            sensor = self.layout.sensor_table(synchronized=self.time_scale != 1)
            tables.append({"name": "accelerometer"} | where | common | sensor)
        return tables

    def _plc_table(self) -> Tables:
        heartbeat_s = self.plc.logic.limits.heartbeat_s
        return {"device": "plc", "address": at.HANDSHAKE, "heartbeat_s": heartbeat_s}

    def _serve(self) -> None:
        try:
            while not self._stop.is_set():
                is_busy = self._outbox or (self._sensor and self._sensor.unsent)
                self._server.step(0.001 if is_busy else TICK_S)
                now = time.monotonic()
                if now - self._ticked_at >= TICK_S:
                    self._tick(now)
                while self._outbox and self._outbox[0][0] <= now:
                    _, peer, data = self._outbox.popleft()
                    self._server.send(peer, data)
                    if peer.connection and "close_after_reply" in self._habits:
                        self._server.drop(peer)
                if self._anemometer:
                    self._anemometer.unsent += self._habits.sentence(now, self.plc.time_s)
                    self._anemometer.flush(keep=0)
                if self._sensor:
                    self._sensor.unsent += self._sampler.frames
                    self._sampler.frames.clear()
                    self._sensor.flush(keep=0 if self.time_scale == 1 else 1 << 22)
        except Exception as error:  # such as a bad line far into a recording
            self.error = error
            self.finished.set()

    def _tick(self, now: float) -> None:
        # A pause of this process is no silence of the master's.
        self.plc.watch(min(now - self._ticked_at, 0.25))
        self._ticked_at = now
        if self._outage and now >= self._outage_ends:
            if self._outage.kind == "unplug":
                self._plug()
            self._outage = None
        is_frozen = self._outage is not None and self._outage.kind != "unplug"
        if now > self._sampled_at:
            self._sampler.run(now - self._sampled_at, is_frozen)
            self._sampled_at = now
        if not is_frozen:
            self.registers.scan()
        while self._schedule and self._schedule[0].at_s <= self.plc.time_s:
            self._arm(self._schedule.popleft())
        if not self._outbox:
            self._habits.close_idle(self._server, now)
        if self._front:
            self._tick_front(self._front, now)
        if self._sampler.is_finished:
            self.finished.set()

    def _tick_front(self, front: "OpcUaFront", now: float) -> None:
        """An outage strikes the OPC UA server too, and does not wait for a Modbus request."""
        outages = (fault for fault in self._armed if fault.kind in OUTAGES and fault.on == "any")
        if self._outage is None and (fault := next(outages, None)):
            self._armed.remove(fault)
            self.injected.append(msgspec.structs.replace(fault, at_s=self.plc.time_s))
            front.outages += fault.kind != "freeze"
            self._begin_outage(fault, now)
        front.is_down = self._outage is not None and self._outage.kind != "freeze"

    def _begin(self) -> None:
        """A master has come."""
        if self._sampled_at == math.inf:
            self._sampled_at = time.monotonic() + (SENSOR_START_S if self._sensor else 0.0)

    def _respond(self, peer: Peer, request: Request) -> None:
        now = time.monotonic()
        self._begin()
        if peer is self._deaf or self._habits.ignores(self._server, peer, request, now):
            return
        if request.unit == DEAD_UNIT and "dead_unit" in self._habits.planned:
            if said := self._habits.reply_for_dead_unit(request):
                self._outbox.append((now + said[0], peer, self._server.frame(request, said[1])))
            if "dead_unit" in self._habits:
                return
        elif self.protocol != "tcp" and request.unit != UNIT:
            return
        if self._outage and self._outage.kind != "freeze":
            self._hang_up(peer)
            return
        fault = self._next_fault(request)
        kind = fault and fault.kind
        reply = request.pdu
        is_write = request.pdu[0] in WRITE_FUNCTIONS
        for _ in range(0 if kind in UNSEEN else 2 if kind == "repeated" else 1):
            if int.from_bytes(request.pdu[1:3]) < at.PATTERN:
                self._tick(now)  # so that the counter and the status are up to date
            reply = self._habits.refusal(request) or answer(self.registers, request.pdu)
            if is_write:
                self.plc.write_requests += 1
                self._tick(now)
        if fault:
            self._misbehave(fault, peer, request, reply)
        else:
            due, self._stalls_next = max(now, self._stalls_next or now), None
            self._outbox.append((due, peer, self._server.frame(request, reply)))

    def _next_fault(self, request: Request) -> WireFault | None:
        for fault in self._armed:
            if fault.suits(request) and (self._outage is None or fault.on != "any"):
                self._armed.remove(fault)
                self.injected.append(msgspec.structs.replace(fault, at_s=self.plc.time_s))
                return fault
        return None

    def _misbehave(self, fault: WireFault, peer: Peer, request: Request, reply: bytes) -> None:
        now = time.monotonic()
        self.registers.idle_looks = 0
        data = spoil(fault.kind, self._server, request, reply, self.protocol != "tcp", self._rng)
        if fault.kind in OUTAGES:
            self._begin_outage(fault, now)
        if fault.kind == "deaf" and peer.connection:
            self._deaf = peer
        elif fault.kind in ("restart", "unplug") or (fault.kind == "reset" and peer.connection):
            self._hang_up(peer)
        elif fault.kind == "noise" and self._sensor:
            self._sampler.frames[-1:] = data
            self._outbox.append((now, peer, self._server.frame(request, reply)))
        elif data:
            delay_s = self._timeout_s + fault.seconds if fault.kind in ("late", "stall") else 0.0
            self._stalls_next = now + 2 * delay_s if fault.kind == "stall" else None
            self._outbox.append((now + delay_s, peer, data))

    def _begin_outage(self, fault: WireFault, now: float) -> None:
        self._outage, self._outage_ends = fault, now + fault.seconds
        if fault.kind == "restart":
            self._sampler.restart()
        elif fault.kind == "unplug":
            self._unplug()

    def _hang_up(self, peer: Peer) -> None:
        if peer.connection:
            self._server.drop(peer, abruptly=True)

    def _plug(self) -> None:
        if self._line:
            self._server.attach(self._line.plug())
        if self._sensor:
            self._sensor.plug()

    def _unplug(self) -> None:
        for peer in list(self._server.peers):
            self._server.drop(peer, abruptly=True)
        for end in filter(None, (self._line, self._sensor)):
            end.unplug()

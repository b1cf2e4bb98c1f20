"""Modbus units on an RS-485 line or behind a gateway, on a virtual clock.

The product's own master and scheduler run against it without threads or waiting, so a day on the
line takes seconds. Its frames share no code with the master's.
"""

import random
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Never

from firmware_io.block import Block
from firmware_io.device_table import DeviceTable
from firmware_io.live import LiveSource
from firmware_io.ports import Machine, Port

# The data for (time, function, address, count), an exception code, or None for no reply.
Memory = Callable[[float, int, int, int], bytes | int | None]


@dataclass
class VirtualUnit:
    """It answers in order. Each share is of its requests."""

    memory: Memory
    latency_s: float = 0.004
    is_alive: Callable[[float], bool] = lambda time_s: True
    stalls: float = 0.0
    longest_stall_s: float = 3.0
    losses: float = 0.0  # half of them before it sees the request
    noise: float = 0.0  # damage to the reply, or bytes around it
    repeats: float = 0.0
    script: list[float] = field(default_factory=list)  # the latencies of its next replies
    busy_until: float = 0.0
    has_stalled: bool = False


@dataclass(slots=True)
class _Transmission:
    start_s: float
    end_s: float
    data: bytes


class VirtualBus(Machine):
    """With `gateway_s` it is Modbus TCP, through a gateway that waits so long for a dead unit.

    With `collides`, whatever is on the line together is destroyed, as on two wires.
    """

    def __init__(
        self,
        units: dict[int, VirtualUnit],
        *,
        baud: int = 115200,
        gateway_s: float | None = None,
        collides: bool = True,
        seed: int = 0,
    ) -> None:
        self.time_s = 0.0
        self.units = units
        self.requests = 0
        self.is_gateway = gateway_s is not None
        self.struck = dict.fromkeys(("stall", "loss", "noise", "repeat", "collision"), 0)
        self.answers: dict[tuple[int, bytes], bytes | None] = {}  # to each request, as last sent
        self._character_s, self._gateway_s, self._collides = 10 / baud, gateway_s, collides
        self._rng = random.Random(seed)
        self._on_the_way: list[_Transmission] = []
        self._gateway_free_s = 0.0

    def now(self) -> float:
        return self.time_s

    def sleep(self, seconds: float) -> None:
        self.time_s += seconds

    def port(self, device: DeviceTable) -> Port:
        return _VirtualPort(device, self)

    def run(self, source: LiveSource, seconds: float) -> list[Block]:
        """The blocks of a source that was made with this machine, and is not entered."""
        (owner,) = source.owners
        blocks, end_s = [], self.time_s + seconds
        while self.time_s < end_s:
            next_read_s = self.time_s + 1.0
            while self.time_s < next_read_s:
                owner.step()
            blocks.append(source.read(0.0, 0.0))
        return [block for block in blocks if len(block)]

    def send(self, data: bytes) -> None:
        self.requests += 1
        if self._gateway_s is not None:
            self._through_gateway(data, self._gateway_s)
            return
        heard_s = self.time_s + len(data) * self._character_s
        self.answers[data[0], data[1:-2]] = None
        if self._collide(self.time_s, heard_s) or not (served := self._serve(data[:-2], heard_s)):
            return
        start_s, reply = served
        unit, frame = self.units[data[0]], _with_crc(data[:1] + reply)
        end_s = self._transmit(
            start_s, self._spoilt(frame) if self._strikes(unit.noise, "noise") else frame
        )
        if self._strikes(unit.repeats, "repeat"):
            end_s = self._transmit(end_s + self._rng.uniform(0, 0.03), frame)
        unit.busy_until = end_s

    def receive(self, timeout_s: float) -> bytes:
        deadline = self.time_s + max(timeout_s, 0.0)
        first_s = min((each.end_s for each in self._on_the_way), default=deadline)
        self.time_s = max(self.time_s, min(first_s, deadline)) + 1e-6
        if not self._on_the_way:
            return b""
        come = [each for each in self._on_the_way if each.end_s <= self.time_s]
        self._on_the_way = [each for each in self._on_the_way if each.end_s > self.time_s]
        return b"".join(each.data for each in sorted(come, key=lambda each: each.end_s))

    def hang_up(self) -> None:
        if self._gateway_s is not None:
            self._on_the_way.clear()

    def _serve(self, request: bytes, heard_s: float) -> tuple[float, bytes] | None:
        """When the reply begins, and its PDU."""
        unit = self.units.get(request[0])
        if unit is None or not unit.is_alive(heard_s):
            return None
        is_lost = self._strikes(unit.losses, "loss")
        if is_lost and self._rng.random() < 0.5:
            return None
        latency_s = unit.script.pop(0) if unit.script else unit.latency_s
        # One stall makes the next likely, which is what defeats a master that merely waits.
        unit.has_stalled = self._strikes(0.4 if unit.has_stalled else unit.stalls, "stall")
        if unit.has_stalled:
            latency_s += unit.longest_stall_s * self._rng.random() ** 2
        start_s = unit.busy_until = max(heard_s, unit.busy_until) + latency_s
        function, address, count = struct.unpack_from(">BHH", request, 1)
        data = unit.memory(start_s, function, address, count)
        if data is None or is_lost:
            return None
        if isinstance(data, int):
            return start_s, bytes([function | 0x80, data])
        self.answers[request[0], request[1:]] = data
        return start_s, request[1:6] if function == 16 else bytes([function, len(data)]) + data

    def _through_gateway(self, data: bytes, gateway_s: float) -> None:
        heard_s = max(self.time_s, self._gateway_free_s) + (len(data) - 4) * self._character_s
        self.answers[data[6], data[7:]] = None
        start_s, reply = self._serve(data[6:], heard_s) or (heard_s + gateway_s, b"")
        if not reply or start_s > heard_s + gateway_s:
            start_s, reply = heard_s + gateway_s, bytes([data[7] | 0x80, 11])
        self._gateway_free_s = end_s = start_s + (len(reply) + 3) * self._character_s
        frame = data[:4] + (len(reply) + 1).to_bytes(2) + data[6:7] + reply
        self._on_the_way.append(_Transmission(start_s, end_s, frame))

    def _transmit(self, start_s: float, data: bytes) -> float:
        end_s = start_s + len(data) * self._character_s
        if self._collide(start_s, end_s):
            data = self._rng.randbytes(len(data))
        self._on_the_way.append(_Transmission(start_s, end_s, data))
        return end_s

    def _collide(self, start_s: float, end_s: float) -> bool:
        hit = [each for each in self._on_the_way if each.start_s < end_s and start_s < each.end_s]
        for each in hit if self._collides else ():
            each.data = self._rng.randbytes(len(each.data))
            self.struck["collision"] += 1
        return self._collides and bool(hit)

    def _strikes(self, share: float, kind: str) -> bool:
        if strikes := share > 0 and self._rng.random() < share:
            self.struck[kind] += 1
        return strikes

    def _spoilt(self, frame: bytes) -> bytes:
        rng = self._rng
        at, junk = rng.randrange(len(frame)), rng.randbytes(rng.randrange(1, 12))
        flipped = frame[:at] + bytes([frame[at] ^ 1 << rng.randrange(8)]) + frame[at + 1 :]
        return rng.choice([flipped, frame[: at or 1], junk + frame, frame + junk, junk])


class _VirtualPort(Port):
    def __init__(self, device: DeviceTable, bus: VirtualBus) -> None:
        super().__init__(device)
        self._bus, self._is_open = bus, False

    @property
    def is_open(self) -> bool:
        return self._is_open

    def open(self) -> None:
        self._is_open = True

    def send(self, data: bytes) -> None:
        self._bus.send(data)

    def receive(self, timeout_s: float) -> bytes:
        return self._bus.receive(timeout_s)

    def close(self) -> None:
        self._is_open = False
        self._bus.hang_up()

    def _connect(self) -> Never:
        raise AssertionError("a virtual port has no stream")


@lru_cache(maxsize=256)
def _crc_step(index: int) -> int:
    for _ in range(8):
        index = index >> 1 ^ 0xA001 * (index & 1)
    return index


def _with_crc(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc = crc >> 8 ^ _crc_step((crc ^ byte) & 0xFF)
    return body + crc.to_bytes(2, "little")

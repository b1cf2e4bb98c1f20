"""Modbus RTU, on a serial line or through a serial server.

A read is sent only when no earlier reply of its shape can still come. Until then the unit gets
marker reads of another shape: once one is answered, all that went before it is over.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from pymodbus.framer import FramerRTU

from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable
from firmware_io.modbus.line import MOST_NOISE, Line
from firmware_io.modbus.owed import OwedReplies
from firmware_io.modbus.queries import (
    EXCEPTION,
    GATEWAY_EXCEPTIONS,
    READ_FUNCTIONS,
    WRITE_FUNCTION,
    Query,
    RefusedError,
    RestingError,
)
from firmware_io.ports import Machine

OVERHEAD = 3  # bytes: the unit and the CRC
SHORTEST_FRAME = 5
QUIET_S = 0.02  # a frame is over after this; USB delivers 16 ms apart
MOST_MARKERS = 4  # for one read
DEAF_AFTER = 3  # ignored markers, after which only a long silence can settle what a unit owes
SETTLING_TIME_OUTS = 10
ALIKE_S = 10.0
_TURNAROUND = b"\x00\xff"  # a driver that takes the bus often leaves such a byte
_READS = frozenset(READ_FUNCTIONS.values())


@dataclass
class _Unit:
    owed: OwedReplies = field(default_factory=OwedReplies)
    settles_at: float | None = None  # it ignores markers, and is left alone until then
    last: tuple[bytes, bytes] = (b"", b"")  # request and reply
    alike_at: dict[tuple[bytes, bytes], float] = field(default_factory=dict)  # by two requests
    repeats_itself: bool = False


class RtuLine(Line):
    def __init__(self, device: DeviceTable, machine: Machine) -> None:
        super().__init__(device, machine)
        self.echoes: bool | None = None  # whether the adapter hands back what it sends
        self._units: dict[int, _Unit] = defaultdict(_Unit)
        self._buffer = b""
        self._noise = 0  # bytes of no frame since the last request
        self._is_marker = False
        self._character_s = device.character_s

    def _answer(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        if query.is_write:  # its reply quotes it, and only reading back proves it anyway
            return self._exchange(device, query, wait_s)
        unit = self._units[device.unit_id]
        if unit.owed:
            self._get_in_step(device, unit, query, wait_s)
        reply = self._exchange(device, query, wait_s)
        if reply[0] < EXCEPTION:
            reply = self._rule_out_repeat(device, unit, query, reply, wait_s)
        return reply

    def _get_in_step(self, device: DeviceTable, unit: _Unit, query: Query, wait_s: float) -> None:
        owed = unit.owed
        self._prepare(device)  # a late reply may have come by now
        if unit.settles_at is not None:
            if owed.has(query.head) and self.now() < unit.settles_at:
                raise RestingError("a reply was lost, and the line must fall silent first")
            if self.now() >= unit.settles_at:
                owed.clear()
            unit.settles_at = None
        for _ in range(MOST_MARKERS):
            if not owed.has(query.head):
                return
            if owed.unanswered < 2:
                self._mark(device, owed.marker(query), wait_s)
                continue
            self._probe(device, owed.knock(query), wait_s)
            if owed.ignored_markers >= DEAF_AFTER:
                unit.settles_at = self.now() + SETTLING_TIME_OUTS * device.timeout_s
                break
        if owed.has(query.head):
            raise LinkError("it is still answering earlier requests; check timeout_s")

    def _mark(self, device: DeviceTable, marker: Query, wait_s: float) -> None:
        self._is_marker = True
        try:
            self._probe(device, marker, wait_s)
        finally:
            self._is_marker = False

    def _probe(self, device: DeviceTable, query: Query, wait_s: float) -> None:
        reply = self._exchange(device, query, wait_s)
        if reply[0] >= EXCEPTION and reply[1] in GATEWAY_EXCEPTIONS:
            raise RefusedError(reply[1])

    def _rule_out_repeat(
        self, device: DeviceTable, unit: _Unit, query: Query, reply: bytes, wait_s: float
    ) -> bytes:
        """Equal replies to two reads are legal, but a unit may also have sent one reply twice.

        So the read is made again behind a marker, unless the two have lately been equal anyway.
        """
        (before, its_reply), unit.last = unit.last, (query.pdu, reply)
        if reply != its_reply or before == query.pdu:
            return reply
        pair, now = (before, query.pdu), self.now()
        if unit.repeats_itself or now - unit.alike_at.get(pair, -math.inf) > ALIKE_S:
            unit.alike_at = {key: at for key, at in unit.alike_at.items() if now - at <= ALIKE_S}
            if unit.owed.ignored_markers >= DEAF_AFTER:
                return reply
            unit.owed.add(query)
            self._get_in_step(device, unit, query, wait_s)
            reply = self._exchange(device, query, wait_s)
            unit.last = (query.pdu, reply)
        if reply == its_reply:
            unit.alike_at[pair] = now
        return reply

    def _round_trip(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        sent = _frame(device.unit_id, query.pdu)
        if not query.is_write:
            self._units[device.unit_id].owed.add(query, self._is_marker)
        self._forget_bytes()
        self.port.send(sent)
        size = query.size + OVERHEAD
        deadline = self.now() + wait_s + (len(sent) + size) * self._character_s
        echo = sent if device.local_echo or self.echoes is not False else b""
        answer = problem = None
        seen = 0
        while answer is None and seen <= MOST_NOISE:
            # Past the deadline one look is still due, in case this process was paused.
            left_s = deadline - self.now()
            is_spoilt = problem or self._noise >= size
            data = self.port.receive(min(left_s, 3 * QUIET_S) if is_spoilt else left_s)
            seen += len(data)
            self._buffer += data
            if echo:
                start = self._buffer.lstrip(_TURNAROUND)
                if data and len(start) < len(echo) and echo.startswith(start):
                    continue
                if start:
                    self.echoes = start.startswith(echo)
                    self._buffer, echo = start.removeprefix(echo), b""
            for sender, reply, was_owed in self._frames(device, query, is_over=not data):
                is_ours = reply[0] == query.pdu[0] | EXCEPTION or reply.startswith(query.head)
                if sender == device.unit_id and is_ours and answer is None:
                    answer = reply
                elif was_owed:
                    self.rationing.heard_late(sender, reply)
                elif sender != device.unit_id:
                    problem = f"unit {sender} answered, not {device.unit_id}"
                elif not is_ours:
                    problem = query.mismatch(reply)
                elif reply != answer:
                    answer, problem = b"", "two replies came to one request"
            if not data:
                break
        if answer:
            return answer
        self.echoes = self.echoes or None
        if problem or self._noise >= SHORTEST_FRAME - 1:
            raise LinkError(problem or _noise_problem(self._noise, size))
        raise self._silence(device)

    def _take_in(self, device: DeviceTable, data: bytes) -> None:
        deadline = self.now() + device.timeout_s + 256 * self._character_s
        self._noise = 0
        while True:
            self._buffer += data
            for sender, reply, was_owed in self._frames(device, None, is_over=not data):
                if was_owed:
                    self.rationing.heard_late(sender, reply)
            if not data or not (self._noise or self._buffer.lstrip(_TURNAROUND)):
                break
            if self.now() > deadline:
                raise LinkError("the line never falls silent; is there another master on it?")
            data = self.port.receive(max(QUIET_S, 3.5 * self._character_s))
        self._sleep(3.5 * self._character_s)

    def _forget_bytes(self) -> None:
        self._buffer, self._noise = b"", 0

    def _frames(
        self, device: DeviceTable, query: Query | None, is_over: bool
    ) -> Iterator[tuple[int, bytes, bool]]:
        """Takes whole frames from among the noise: their unit, PDU, and whether they were owed."""
        while self._buffer:
            data = self._buffer
            length = _frame_length(data)
            if len(data) < length and not is_over and self._may_come(data, query):
                return
            frame = data[: int(min(length, len(data)))]
            if len(frame) == length and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                self._buffer = data[len(frame) :]
                yield frame[0], frame[1:-2], self._settle(frame[0], frame[1:-2], device)
            else:
                self._buffer = data[1:]
                self._noise += bool(self._noise or data[0] not in _TURNAROUND)

    def _may_come(self, start: bytes, query: Query | None) -> bool:
        """Noise that looks like the start of a long frame must not hide the reply behind it."""
        if len(start) < 3:
            return start[0] not in _TURNAROUND
        unit = self._units.get(start[0])
        if start[1] >= EXCEPTION or start[1] == WRITE_FUNCTION:
            return _frame_length(start) < math.inf
        return bool(unit and (unit.owed.has(start[1:3]) or unit.last[1].startswith(start[1:3])))

    def _settle(self, sender: int, reply: bytes, device: DeviceTable) -> bool:
        unit = self._units.get(sender)
        if unit is None or reply[0] & ~EXCEPTION not in _READS:
            return False
        if unit.settles_at is not None:
            unit.settles_at = self.now() + SETTLING_TIME_OUTS * device.timeout_s
        if unit.owed.settle(reply):
            return True
        unit.repeats_itself = True
        return False


@lru_cache(maxsize=256)
def _frame(unit_id: int, pdu: bytes) -> bytes:
    body = bytes([unit_id]) + pdu
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def _frame_length(start: bytes) -> float:
    """Infinite if these bytes begin no reply, or are too few to tell."""
    if len(start) < 3 or not 1 <= start[0] <= 247:
        return math.inf
    if start[1] in _READS:
        return SHORTEST_FRAME + start[2]
    if start[1] == WRITE_FUNCTION:
        return 8
    return SHORTEST_FRAME if start[1] - EXCEPTION in (*_READS, WRITE_FUNCTION) else math.inf


def _noise_problem(count: int, size: int) -> str:
    if count > MOST_NOISE // 2:
        return "the line is full of noise"
    if count < size:
        return f"the reply stopped after {count} bytes"
    return "the reply has a wrong CRC; check baud, parity and termination"

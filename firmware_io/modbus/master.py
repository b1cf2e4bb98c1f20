"""The Modbus master: pymodbus's requests and framers, on our own channel and with strict checks.

pymodbus's clients repeat unanswered writes, take a late reply for the next answer, and accept
short replies and wrong echoes. Here a request goes out once, and only its exact answer counts.
"""

import logging
import struct
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from firmware_io.channels import open_channel
from firmware_io.commands import LinkError
from firmware_io.devices import DeviceSettings
from firmware_io.fields import BIT_TABLES, Table

# We report failures ourselves, and a noisy line must not flood the journal.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False

RTU_OVERHEAD = 3  # bytes: the unit and the CRC
SHORTEST_RTU_FRAME = 5

_READS: dict[Table, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "it does not offer this function; check table",
    2: "no such address; check address_base, table and max_gap",
    3: "illegal value; try a lower max_read",
    4: "device failure",
    6: "it is busy; try pause_s",
    10: "the gateway has no path to this unit_id",
    11: "the gateway got no answer from this unit_id",
}


class NoReplyError(LinkError):
    """The device did not answer at all."""


class RefusedError(LinkError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"refused with exception {code}: {_EXCEPTIONS.get(code, 'not standard')}")
        self.code = code


def _pdu(request: ModbusPDU) -> bytes:
    return bytes([request.function_code]) + request.x_encode()


@lru_cache(maxsize=256)
def _read_request(table: Table, address: int, count: int) -> tuple[bytes, bytes, int]:
    """The request, how its answer must begin, and how long that must be."""
    request = _pdu(_READS[table](address=address, count=count))
    size = (count + 7) // 8 if table in BIT_TABLES else 2 * count
    return request, bytes([request[0], size]), 2 + size


def silence_s(device: DeviceSettings) -> float:
    """The quiet that must go before each request."""
    on_a_real_line = device.serial_port and device.time_scale == 1
    return max(device.pause_s, max(3.5 * device.character_s, 0.00175) if on_a_real_line else 0.0)


class Line(ABC):
    """One connection or serial line, which threads use in turn."""

    def __init__(self, device: DeviceSettings) -> None:
        self.channel = open_channel(device)
        self.users = 0
        self._lock = threading.Lock()
        self._turnstile = threading.Lock()
        self._idle_since = 0.0

    def ask(self, device: DeviceSettings, request: bytes, head: bytes, size: int) -> bytes:
        """The answer to `request`, which begins with `head` and has `size` bytes."""
        # The turnstile lets a waiting heartbeat in ahead of a poller that asks again at once.
        with self._turnstile:
            self._lock.acquire()
        try:
            if (silence := silence_s(device)) and (
                wait := self._idle_since + silence - time.monotonic()
            ) > 0:
                time.sleep(wait)
            reply = self._exchange(device, request, size)
            if len(reply) == 2 and reply[0] == request[0] | 0x80:
                raise RefusedError(reply[1])
            if len(reply) != size or not reply.startswith(head):
                raise LinkError(_mismatch(request, reply, size))
            return reply
        except RefusedError:
            raise
        except LinkError:
            self._recover(device)
            raise
        finally:
            self._idle_since = time.monotonic()
            self._lock.release()

    def close(self) -> None:
        with self._lock:
            self.channel.close()

    @abstractmethod
    def _exchange(self, device: DeviceSettings, request: bytes, size: int) -> bytes: ...

    @abstractmethod
    def _recover(self, device: DeviceSettings) -> None:
        """See to it that what is left of a failed exchange cannot pass for the next answer."""

    def _more(self, device: DeviceSettings, deadline: float, have: int) -> bytes:
        left = deadline - time.monotonic()
        # Past the deadline one look is still due, in case this process was paused.
        if data := self.channel.receive(left):
            if have + len(data) > 8192:
                raise LinkError("the line is full of noise")
            return data
        if have:
            raise LinkError(f"the reply stopped after {have} bytes")
        raise NoReplyError(f"no reply from unit {device.unit_id} in {device.timeout_s:g} s")


def _mismatch(request: bytes, reply: bytes, size: int) -> str:
    if reply[:1] != request[:1]:
        return f"the reply has function code {reply[:1].hex()}, not {request[:1].hex()}"
    if len(reply) != size:
        return f"the reply has {len(reply)} bytes, not {size}"
    return "the reply does not echo the request"


class TcpLine(Line):
    def __init__(self, device: DeviceSettings) -> None:
        super().__init__(device)
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transaction = 0
        self._buffer = b""

    def _exchange(self, device: DeviceSettings, request: bytes, size: int) -> bytes:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self.channel.send(self._framer.encode(request, device.unit_id, self._transaction))
        deadline = time.monotonic() + device.timeout_s
        seen = 0
        while True:
            data = self._more(device, deadline, seen)
            seen += len(data)
            self._buffer += data
            while self._buffer:
                used, unit, transaction, reply = self._framer.decode(self._buffer)
                if not used:
                    break
                self._buffer = self._buffer[used:]
                if not reply:
                    raise LinkError('the reply is not Modbus TCP; is it "modbus_rtu_over_tcp"?')
                if transaction == self._transaction:  # any other is a repeat of an old answer
                    if unit != device.unit_id:
                        raise LinkError(f"unit {unit} answered, not {device.unit_id}")
                    return reply

    def _recover(self, device: DeviceSettings) -> None:
        self._buffer = b""
        self.channel.close()


class RtuLine(Line):
    """An RTU reply does not say which request it answers, so only timing can keep them paired."""

    def __init__(self, device: DeviceSettings) -> None:
        super().__init__(device)
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._failed_at: dict[int, float] = {}  # by unit, until its next good answer
        self._last = (b"", b"")
        self._lookalike = (b"", b"")

    def ask(self, device: DeviceSettings, request: bytes, head: bytes, size: int) -> bytes:
        # A late reply gets time to arrive and be drained. Other units use the line meanwhile.
        if (failed_at := self._failed_at.get(device.unit_id)) is not None:
            time.sleep(max(failed_at + device.timeout_s - time.monotonic(), 0.0))
        return super().ask(device, request, head, size)

    def _exchange(self, device: DeviceSettings, request: bytes, size: int) -> bytes:
        self._drain(device)
        sent = self._framer.encode(request, device.unit_id, 0)
        self.channel.send(sent)
        size += RTU_OVERHEAD
        frame, rest = self._frame(device, len(sent), size)
        if not FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
            raise LinkError("the reply has a wrong CRC; check baud, parity and termination")

        # What came may be an old reply, with ours behind it. Where that is likely, listen on.
        repeats = frame == self._last[1] and sent != self._last[0]
        doubtful = repeats and any(frame[3:-2]) and (sent, frame) != self._lookalike
        if len(rest) < SHORTEST_RTU_FRAME and (doubtful or device.unit_id in self._failed_at):
            deadline = time.monotonic() + device.timeout_s
            while len(rest) < SHORTEST_RTU_FRAME and (
                data := self.channel.receive(deadline - time.monotonic())
            ):
                rest += data
        if len(rest) >= SHORTEST_RTU_FRAME:
            raise LinkError("two replies came to one request")
        if doubtful:
            self._lookalike = (sent, frame)
        self._last = (sent, frame)
        self._failed_at.pop(device.unit_id, None)
        return frame[1:-2]

    def _frame(self, device: DeviceSettings, sent: int, size: int) -> tuple[bytes, bytes]:
        """The reply, and whatever came after it."""
        deadline = time.monotonic() + device.timeout_s + (sent + size) * device.character_s
        received = b""
        while True:
            received += self._more(device, deadline, len(received))
            # A driver that takes the bus often leaves a stray byte of all zeros or ones.
            data = received[sent if device.local_echo else 0 :].lstrip(b"\x00\xff")
            if data and data[0] != device.unit_id:
                raise LinkError(f"unit {data[0]} answered, not {device.unit_id}")
            length = SHORTEST_RTU_FRAME if data[1:2] >= b"\x80" else size
            if len(data) >= length:
                return data[:length], data[length:]

    def _drain(self, device: DeviceSettings) -> None:
        if not self.channel.receive(0.0):
            return
        deadline = time.monotonic() + device.timeout_s + 256 * device.character_s
        while self.channel.receive(max(silence_s(device), 0.02)):  # USB delivers 16 ms apart
            if time.monotonic() > deadline:
                raise LinkError("the line never falls silent; is there another master on it?")

    def _recover(self, device: DeviceSettings) -> None:
        self._failed_at[device.unit_id] = time.monotonic()
        if device.host and self.users == 1:
            self.channel.close()  # the gateway may have restarted without a word


class Master:
    """One device on a line. Every method raises LinkError, and none retries."""

    def __init__(self, device: DeviceSettings, line: Line | None = None) -> None:
        self.device = device
        self.line = line or (TcpLine if device.protocol == "modbus_tcp" else RtuLine)(device)
        self.line.users += 1

    def read(self, table: Table, address: int, count: int) -> bytes:
        """Two bytes for each register, or eight bits to a byte with the lowest first."""
        try:
            return self.line.ask(self.device, *_read_request(table, address, count))[2:]
        except RefusedError as error:
            error.args = (f"{table} {address} to {address + count - 1} on the wire: {error}",)
            raise

    def write(self, address: int, data: bytes) -> None:
        """Holding registers, in one frame. After a LinkError it may still have been applied."""
        registers = struct.unpack(f">{len(data) // 2}H", data)
        request = _pdu(
            register_message.WriteMultipleRegistersRequest(address=address, registers=registers)
        )
        self.line.ask(self.device, request, request[:5], 5)


def connect(devices: Sequence[DeviceSettings]) -> dict[str, Master]:
    """A master for each Modbus device, by name. RTU devices at one endpoint share its line."""
    masters: dict[str, Master] = {}
    lines: dict[str, Line] = {}
    for device in devices:
        if device.is_modbus:
            masters[device.name] = master = Master(device, lines.get(device.endpoint))
            if device.protocol != "modbus_tcp":
                lines[device.endpoint] = master.line
    return masters

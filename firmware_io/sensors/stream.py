"""The driver of sensors that send lines or frames, unasked or in answer to a poll string."""

from collections.abc import Sequence

from firmware_io.codec import Place
from firmware_io.commands import LinkError
from firmware_io.connection import Connection, Feed
from firmware_io.device_table import DeviceTable
from firmware_io.ports import CHUNK, Machine
from firmware_io.protocols.sensors import message_bytes
from firmware_io.reader import Reader, Rows, sliding_period
from firmware_io.sensors.columns import MARKED_INVALID, LineChecks, is_valid
from firmware_io.sensors.parsers import FrameParser, LineParser

STARTUP_PAUSE_S = 0.1  # for the sensor to take in each string


def connect(devices: Sequence[DeviceTable], machine: Machine) -> Connection:
    (device,) = devices
    reader = (AskingReader if device.poll else StreamReader)(device, machine)
    return Connection([Feed(device, reader)], reader.port.close)


class StreamReader(Reader):
    """USB delivers in bursts, so a sensor with no counter gets one: we count its samples."""

    def __init__(self, device: DeviceTable, machine: Machine) -> None:
        self.port = machine.port(device)
        self.period_s = sliding_period(0.1, device.rate_hz) if device.time_scale == 1 else 0.005
        self.last_bytes = b""
        self._machine = machine
        fields = device.sample_fields
        self._parser: FrameParser | LineParser
        self._checks = LineChecks(device) if device.line else None
        if device.line:
            self.has_byte_order = False
            columns = [field.position or 0 for field in fields]
            self._parser = LineParser(device.line, columns, self._checks)
            places = [Place(8 * index, "float64", "ABCD") for index in range(len(fields))]
        else:
            assert device.frame
            self._parser = FrameParser(device.frame)
            places = [Place.of(field, field.position or 0, device.byte_order) for field in fields]
        size = self._parser.record_bytes
        if device.counter is None:
            places.append(Place(size, "uint64", "ABCD"))
            size += 8
        self._counted = 0
        self._heard_at = self._understood_at = self._startup_due = machine.now()
        super().__init__(device, places, size)

    def poll(self) -> None:
        try:
            self._open()
            data = self._receive(0.1)
        except LinkError:
            self._parser.reset()
            raise
        now = self._machine.now()
        for record in self._parser.feed(data):
            self._accept(now, record)
        self._watch(now, data)

    def _open(self) -> None:
        if self.port.is_open:
            return
        self.port.open()
        self._parser.reset()
        if self.device.startup or self.device.poll:
            self._machine.sleep(self.device.connect_pause_s)
        for message in self.device.startup:
            self.port.send(message_bytes(self.device, message))
            self._machine.sleep(max(self.device.pause_s, STARTUP_PAUSE_S))
        if self.device.startup:
            self._receive(0.0)  # its acknowledgements are no samples

    def _receive(self, timeout_s: float) -> bytes:
        data = self.port.receive(timeout_s)
        while data and len(data) < 64 * CHUNK and (more := self.port.receive(0.0)):
            data += more
        return data

    def _accept(self, taken_at: float, record: bytes | None) -> None:
        self._counted += 1
        if record is None:
            self.lost_samples += 1
            return
        self._understood_at = taken_at
        unread: Rows = ()
        if self._checks:
            self.problem = self._checks.problem
        elif status := self.device.status:
            shown = record[status.position]
            self.problem = None if is_valid(status, shown) else f"{MARKED_INVALID} ({shown:#04x})"
            unread = tuple(range(len(self.device.signals))) if self.problem else ()
        count = b"" if self.device.counter else self._counted.to_bytes(8)
        self._keep_if_alive(taken_at, record + count, unread)

    def _watch(self, now: float, data: bytes) -> None:
        if data:
            self._heard_at, self.last_bytes = now, data[-48:]
        elif now - self._heard_at > self._patience_s and self.device.time_scale == 1:
            self._heard_at = now
            self.port.close()  # an adapter or a device server may have gone without a word
            raise LinkError("it sends nothing")
        if data and now - self._understood_at > self._patience_s + 1:
            if self.device.startup and now >= self._startup_due:
                self._startup_due = now + 2 * self._patience_s
                self.port.close()  # after a power cut it may be back in its factory format
            key = "line" if self.device.line else "frame"
            raise LinkError(f"what it sends holds no sample; check baud and [devices.{key}]")


class AskingReader(StreamReader):
    """A sample's time is that of its poll."""

    def __init__(self, device: DeviceTable, machine: Machine) -> None:
        super().__init__(device, machine)
        self.period_s = 1 / device.rate_hz
        self._request = message_bytes(device, device.poll or "")

    def poll(self) -> None:
        device, now = self.device, self._machine.now
        self._open()
        self._receive(0.0)  # an answer that came too late for its own poll
        self._parser.expect()
        self.port.send(self._request)
        asked_at = now() + len(self._request) * device.character_s
        deadline = asked_at + device.timeout_s + 80 * device.character_s
        heard = b""
        echo = len(self._request) if device.local_echo else 0
        while len(heard) < CHUNK and (data := self.port.receive(deadline - now())):
            skipped = max(echo - len(heard), 0)
            heard += data
            for record in self._parser.feed(data[skipped:]):
                self._accept(now() if device.tick_s else asked_at, record)
                if record is not None:
                    self._watch(now(), heard)
                    return
        self._watch(now(), heard[echo:])
        raise LinkError(f"no sample came in {device.timeout_s:g} s of its poll string")

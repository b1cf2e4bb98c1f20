"""A TCP connection or a serial port as a stream of bytes that opens itself again."""

import errno
import os
import select
import socket
import sys
import time
from abc import ABC, abstractmethod
from contextlib import suppress

import serial
import serial.rs485

from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable, Rs485Settings

CHUNK = 4096

# SerialException is an OSError. pyserial raises ValueError for a baud rate that the port refuses.
_FAILURES: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)

_ENDINGS = (ConnectionResetError, ConnectionAbortedError, BrokenPipeError)
_HAS_DESCRIPTORS = sys.platform != "win32"  # for serial ports
_SLICE_S = 0.01  # without them, a port is read in slices: a new time-out would set it up anew


class HungUpError(LinkError):
    """The other end closed or reset the connection."""


class Port(ABC):
    """Any failure closes it and raises LinkError; the next use opens it."""

    def __init__(self, device: DeviceTable) -> None:
        self.device = device
        self._stream: socket.socket | serial.Serial | None = None

    @abstractmethod
    def _connect(self) -> socket.socket | serial.Serial: ...

    @property
    def is_open(self) -> bool:
        return self._stream is not None

    def open(self) -> None:
        try:
            self._open()
        except _FAILURES as error:
            raise self._failure(error) from error

    def send(self, data: bytes) -> None:
        try:
            stream = self._stream or self._open()
            if isinstance(stream, socket.socket):
                stream.sendall(data)
            elif not _HAS_DESCRIPTORS:
                stream.write(data)
            elif (sent := os.write(stream.fileno(), data)) < len(data):  # pyserial's is far slower
                stream.write(data[sent:])
        except _FAILURES as error:
            raise self._failure(error) from error

    def receive(self, timeout_s: float) -> bytes:
        """What has arrived, or else the first bytes to come; nothing at the time-out."""
        try:
            stream = self._stream or self._open()
            if not _HAS_DESCRIPTORS and isinstance(stream, serial.Serial):
                return _read_in_slices(stream, timeout_s)
            if not select.select([stream], [], [], max(timeout_s, 0.0))[0]:
                return b""
            if isinstance(stream, socket.socket):
                data = stream.recv(CHUNK)
            else:
                data = os.read(stream.fileno(), CHUNK)
            if data:
                return data
            raise ConnectionResetError("the other end has gone")
        except BlockingIOError:
            return b""
        except _FAILURES as error:
            raise self._failure(error) from error

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            with suppress(*_FAILURES):
                stream.close()

    def _open(self) -> socket.socket | serial.Serial:
        self._stream = self._connect()
        return self._stream

    def _failure(self, error: Exception) -> LinkError:
        self.close()
        has_left = isinstance(error, _ENDINGS) and self.device.host
        return (HungUpError if has_left else LinkError)(
            f"{self.device.endpoint}: {self._explain(error)}"
        )

    def _explain(self, error: Exception) -> str:
        return (getattr(error, "strerror", None) or str(error)).lower()


class TcpPort(Port):
    def _connect(self) -> socket.socket:
        address = (self.device.host, self.device.port)
        connection = socket.create_connection(address, self.device.timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)  # a request that cannot leave at once is better not sent
        return connection


class SerialPort(Port):
    def _connect(self) -> serial.Serial:
        device = self.device
        port = serial.Serial(
            None,
            device.baud,
            bytesize=device.data_bits,
            parity=device.parity[0].upper(),
            stopbits=device.stop_bits,
            timeout=0 if _HAS_DESCRIPTORS else _SLICE_S,
            write_timeout=device.timeout_s,
            exclusive=True,
        )
        if device.rs485 is not False:
            rs485 = Rs485Settings() if device.rs485 is True else device.rs485
            port.rs485_mode = serial.rs485.RS485Settings(
                rts_level_for_tx=rs485.rts_on_send,
                rts_level_for_rx=not rs485.rts_on_send,
                delay_before_tx=rs485.delay_before_s or None,
                delay_before_rx=rs485.delay_after_s or None,
            )
        port.port = device.serial_port
        port.open()
        return port

    def _explain(self, error: Exception) -> str:
        if "RS485" in str(error):
            return (
                "its driver has no RS-485 mode; leave out rs485 if the adapter switches by itself"
            )
        code = error.args[0] if error.args else None
        return _SERIAL_CAUSES.get(code) or super()._explain(error)


def _read_in_slices(port: serial.Serial, timeout_s: float) -> bytes:
    deadline = time.monotonic() + timeout_s
    data = b""
    while not (data or port.in_waiting) and time.monotonic() < deadline:
        data = port.read(1)
    return data + port.read(min(port.in_waiting, CHUNK))


_SERIAL_CAUSES: dict[object, str] = {
    errno.ENOENT: "no such port; a name under /dev/serial/by-id survives replugging",
    errno.EACCES: "permission denied; add the user to the port's group, often dialout",
    errno.EAGAIN: "another program has the port, perhaps `rotorwatch run`",
    errno.EINVAL: "the port refuses these settings; a pseudo-terminal takes only 8N1",
    errno.EIO: "the adapter is unplugged",
}


class Machine:
    """The clock and the ports that the buses run on. A simulation gives its own."""

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def port(self, device: DeviceTable) -> Port:
        """Nothing is opened until the first use."""
        return SerialPort(device) if device.serial_port else TcpPort(device)


THIS_MACHINE = Machine()

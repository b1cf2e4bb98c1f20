"""A TCP connection or a serial port as a stream of bytes that opens itself again."""

import errno
import os
import select
import socket
import termios
from abc import ABC, abstractmethod
from contextlib import suppress

import serial

from firmware_io.commands import LinkError
from firmware_io.devices import DeviceSettings

CHUNK = 4096

# SerialException is an OSError. pyserial raises ValueError for a baud rate that the port refuses.
_FAILURES = (OSError, termios.error, ValueError)


class Channel(ABC):
    """Any failure closes it and raises LinkError; the next use opens it."""

    def __init__(self, device: DeviceSettings) -> None:
        self.device = device
        self._stream: socket.socket | serial.Serial | None = None
        self._readable = select.poll()

    @abstractmethod
    def _connect(self) -> socket.socket | serial.Serial: ...

    def send(self, data: bytes) -> None:
        try:
            stream = self._stream or self._open()
            if isinstance(stream, socket.socket):
                stream.sendall(data)
            else:
                stream.write(data)
        except _FAILURES as error:
            raise self._failure(error) from error

    def receive(self, timeout_s: float) -> bytes:
        """What has arrived, or else the first bytes to come; nothing at the time-out."""
        try:
            stream = self._stream or self._open()
            if not self._readable.poll(max(timeout_s, 0.0) * 1000):
                return b""
            if data := os.read(stream.fileno(), CHUNK):
                return data
            raise ConnectionResetError("the other end has gone")
        except BlockingIOError:
            return b""
        except _FAILURES as error:
            raise self._failure(error) from error

    def close(self) -> None:
        stream, self._stream = self._stream, None
        self._readable = select.poll()
        if stream is not None:
            with suppress(*_FAILURES):
                stream.close()

    def _open(self) -> socket.socket | serial.Serial:
        self._stream = self._connect()
        self._readable.register(self._stream, select.POLLIN)
        return self._stream

    def _failure(self, error: Exception) -> LinkError:
        self.close()
        return LinkError(f"{self.device.endpoint}: {self._explain(error)}")

    def _explain(self, error: Exception) -> str:
        return (getattr(error, "strerror", None) or str(error)).lower()


class TcpChannel(Channel):
    def _connect(self) -> socket.socket:
        address = (self.device.host, self.device.port)
        connection = socket.create_connection(address, self.device.timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)  # a request that cannot leave at once is better not sent
        return connection


class SerialChannel(Channel):
    def _connect(self) -> serial.Serial:
        device = self.device
        return serial.Serial(
            device.serial_port,
            device.baud,
            bytesize=device.data_bits,
            parity=device.parity[0].upper(),
            stopbits=device.stop_bits,
            timeout=0,
            write_timeout=device.timeout_s,
            exclusive=True,
        )

    def _explain(self, error: Exception) -> str:
        code = error.args[0] if error.args else None
        return _SERIAL_CAUSES.get(code) or super()._explain(error)


_SERIAL_CAUSES: dict[object, str] = {
    errno.ENOENT: "no such port; a name under /dev/serial/by-id survives replugging",
    errno.EACCES: "permission denied; add the user to the port's group, often dialout",
    errno.EAGAIN: "another program has the port, perhaps `rotorwatch run`",
    errno.EINVAL: "the port refuses these settings; a pseudo-terminal takes only 8N1",
    errno.EIO: "the adapter is unplugged",
}


def open_channel(device: DeviceSettings) -> Channel:
    """Nothing is opened until the first use."""
    return SerialChannel(device) if device.serial_port else TcpChannel(device)

"""A small Modbus server on pymodbus's framers. Its owner calls `step`, and sends each reply."""

import os
import selectors
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from firmware_io.fields import BIT_TABLES, Table
from firmware_io.listening import listen
from firmware_io.modbus.master import RefusedError

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY = 1, 2, 3, 6
WRITE_FUNCTIONS = (5, 6, 15, 16, 21, 22, 23)
LONGEST_FRAME = 260
RTU_SILENCE_S = 0.1

_TABLES: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


class Registers(Protocol):
    """Both methods raise RefusedError. Bits go eight to a byte, the lowest first."""

    def read(self, table: Table, address: int, count: int) -> bytes: ...

    def write(self, address: int, data: bytes) -> None: ...


class Request(NamedTuple):
    unit: int
    transaction: int
    pdu: bytes


def answer(registers: Registers, pdu: bytes) -> bytes:
    function = pdu[0]
    try:
        if function not in (*_TABLES, 6, 16):
            raise RefusedError(ILLEGAL_FUNCTION)
        if len(pdu) < 5 or (function != 16 and len(pdu) > 5):
            raise RefusedError(ILLEGAL_VALUE)
        address, count = struct.unpack_from(">HH", pdu, 1)
        if table := _TABLES.get(function):
            if not 1 <= count <= (2000 if table in BIT_TABLES else 125):
                raise RefusedError(ILLEGAL_VALUE)
            data = registers.read(table, address, count)
            return bytes([function, len(data)]) + data
        if function == 16 and not (1 <= count <= 123 and len(pdu) - 6 == 2 * count == pdu[5]):
            raise RefusedError(ILLEGAL_VALUE)
        registers.write(address, pdu[3:] if function == 6 else pdu[6:])
        return pdu[:5]
    except RefusedError as error:
        return bytes([function | 0x80, error.code])


class Peer:
    """A client's connection, or a serial line."""

    def __init__(self, descriptor: int, connection: socket.socket | None) -> None:
        self.descriptor = descriptor
        self.connection = connection
        self.buffer = b""
        self.opened_at = self.heard_at = time.monotonic()


class Server:
    def __init__(
        self, respond: Callable[[Peer, Request], None], *, rtu: bool, max_clients: int = 16
    ) -> None:
        self.peers: list[Peer] = []
        self._respond = respond
        self._rtu = rtu
        self._max_clients = max_clients
        self._framer: FramerBase = (FramerRTU if rtu else FramerSocket)(DecodePDU(is_server=True))
        self._selector = selectors.DefaultSelector()
        self._listener: socket.socket | None = None

    def listen(self, host: str, port: int) -> int:
        """The port, which the system chooses if it is given as 0."""
        self._listener = listen(host, port)
        self._listener.setblocking(False)
        self._selector.register(self._listener, selectors.EVENT_READ)
        return int(self._listener.getsockname()[1])

    def attach(self, descriptor: int, connection: socket.socket | None = None) -> Peer:
        """Serves a descriptor that does not block. A serial line's stays its owner's to close."""
        peer = Peer(descriptor, connection)
        self.peers.append(peer)
        self._selector.register(descriptor, selectors.EVENT_READ, peer)
        return peer

    def step(self, timeout_s: float) -> None:
        for key, _ in self._selector.select(timeout_s):
            if key.data is None:
                self._accept()
            elif key.data in self.peers:
                self._receive(key.data)

    def frame(self, request: Request, pdu: bytes) -> bytes:
        return self._framer.encode(pdu, request.unit, request.transaction)

    def send(self, peer: Peer, data: bytes) -> None:
        """Never blocks: a client that does not take its replies is dropped."""
        if peer in self.peers:
            with suppress(OSError):
                if os.write(peer.descriptor, data) == len(data):
                    return
            if peer.connection:
                self.drop(peer)

    def drop(self, peer: Peer, *, abruptly: bool = False) -> None:
        if peer not in self.peers:
            return
        self.peers.remove(peer)
        self._selector.unregister(peer.descriptor)
        if peer.connection:
            if abruptly:
                linger = struct.pack("ii", 1, 0)
                peer.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            peer.connection.close()

    def close(self) -> None:
        for peer in list(self.peers):
            self.drop(peer)
        if self._listener:
            self._listener.close()
        self._selector.close()

    def _accept(self) -> None:
        assert self._listener
        try:
            connection, _ = self._listener.accept()
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:
            time.sleep(0.01)  # out of descriptors, perhaps: do not spin
            return
        if len(self.peers) >= self._max_clients:  # dead connections must not lock a live one out
            self.drop(min(self.peers, key=lambda peer: peer.heard_at))
        self.attach(connection.fileno(), connection)

    def _receive(self, peer: Peer) -> None:
        try:
            data = os.read(peer.descriptor, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.drop(peer)
            return
        now = time.monotonic()
        is_new_frame = self._rtu and now - peer.heard_at > RTU_SILENCE_S
        peer.buffer, peer.heard_at = data if is_new_frame else peer.buffer + data, now
        while peer.buffer and peer in self.peers:
            used, unit, transaction, pdu = self._framer.decode(peer.buffer)
            peer.buffer = peer.buffer[used:]
            if pdu:
                self._respond(peer, Request(unit, transaction, pdu))
            elif used or len(peer.buffer) > LONGEST_FRAME:  # not Modbus
                peer.buffer = b""
                if not self._rtu:
                    self.drop(peer)
            else:
                break

"""The write path to the PLC."""

import math
import threading
import time
from collections.abc import Callable

from firmware_io import handshake
from firmware_io.commands import Command, LinkError, PlcState
from firmware_io.devices import PlcSettings
from firmware_io.modbus.master import Master


class ModbusPlcLink:
    """A PlcLink. It writes only where its last good read found a living handshake."""

    def __init__(
        self,
        master: Master,
        settings: PlcSettings,
        *,
        writable: bool,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._master = master
        self._address = master.device.locate(settings.address, "holding")[1]
        self._writable = writable
        self._clock = clock
        self._lock = threading.Lock()
        self._recognised = False
        self._scans: int | None = None
        self._scanned_at = 0.0
        self._state_at = -math.inf
        self._beats = 0

    def read(self) -> PlcState:
        with self._lock:
            asked_at = self._clock()
            data = self._master.read(
                "holding", self._address + handshake.STATUS, handshake.STATUS_COUNT
            )
            self._recognised = False
            state, scans = handshake.decode_status(data)
            if scans != self._scans:
                self._scans, self._scanned_at, self._state_at = scans, self._clock(), asked_at
            elif asked_at - self._scanned_at > self._master.device.patience_s:
                raise LinkError("the PLC answers, but its scan counter stands still: it has hung")
            self._recognised = True
            return state

    def age_s(self) -> float:
        """Since the request that first showed the PLC's present scan: a repeat is no newer."""
        return self._clock() - self._state_at

    def write(self, command: Command) -> None:
        """Sends it once. Only a later `read` tells what the PLC made of it."""
        self._send(handshake.COMMAND, handshake.encode_command(command))

    def beat(self) -> None:
        self._beats = self._beats % 65535 + 1
        self._send(handshake.HEARTBEAT, self._beats.to_bytes(2))

    def _send(self, register: int, data: bytes) -> None:
        if not self._writable:
            raise LinkError("not sent: this link only reads")
        with self._lock:
            if not self._recognised:
                raise LinkError("not sent: no living handshake has been read at plc.address")
            self._master.write(self._address + register, data)

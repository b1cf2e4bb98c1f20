"""One serial line or TCP connection, with all the Modbus devices that are reached through it."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable
from firmware_io.modbus.queries import EXCEPTION, NoReplyError, Query, RefusedError
from firmware_io.modbus.rationing import Rationing
from firmware_io.ports import HungUpError, Machine

HANG_UP_S = 0.05  # a device that closes after each reply has done so by then
MOST_NOISE = 8192  # bytes


class Line(ABC):
    """It keeps the connection. Its owner, if it has one, sets `give_way` and `rationing`."""

    MUST_DRAIN = True  # before each request, since an old reply could pass for its answer

    def __init__(self, device: DeviceTable, machine: Machine) -> None:
        self.port = machine.port(device)
        self.now, self._sleep = machine.now, machine.sleep
        self.give_way: Callable[[float], None] | None = None
        self.rationing = Rationing(self.now, tuple)
        is_real_line = device.serial_port and device.time_scale == 1
        self._gap_s = max(3.5 * device.character_s, 0.00175) if is_real_line else 0.0
        self._lock = threading.Lock()
        self._turnstile = threading.Lock()
        self._idle_since = -math.inf
        self._replies = 0  # on this connection
        self._silences = 0  # whole time-outs in a row, on this connection
        self._hangs_up = False  # after each reply

    def ask(self, client: str, device: DeviceTable, query: Query) -> bytes:
        """The exact answer to `query`."""
        if self.give_way:
            self.give_way(self.rationing.usual_s(client))
        # The turnstile lets a waiting heartbeat in ahead of a poller that asks again at once.
        with self._turnstile:
            self._lock.acquire()
        try:
            # A command or a heartbeat is never held back: retreat is always allowed.
            wait_s = device.timeout_s if query.is_write else self.rationing.admit(client, device)
            began = self.now()
            try:
                reply = self._answer_anew(device, query, wait_s)
                if len(reply) == 2 and reply[0] == query.pdu[0] | EXCEPTION:
                    raise RefusedError(reply[1])
                if len(reply) != query.size or not reply.startswith(query.head):
                    raise LinkError(query.mismatch(reply))
            except LinkError as error:
                self._note_failure(client, device, error, wait_s)
                self.rationing.failed(client, device, began, wait_s, error)
                raise
            self.rationing.answered(client, device, began)
            return reply
        finally:
            self._lock.release()

    def close(self) -> None:
        with self._lock:
            self.port.close()

    @abstractmethod
    def _answer(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        """The PDU that answers `query`, by way of `_exchange`."""

    @abstractmethod
    def _round_trip(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        """Sends `query` once, on an open port."""

    @abstractmethod
    def _take_in(self, device: DeviceTable, data: bytes) -> None:
        """Deals with bytes that came while nothing was being asked."""

    @abstractmethod
    def _forget_bytes(self) -> None: ...

    def _exchange(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        self._prepare(device, looks_in=self.MUST_DRAIN or query.is_write or self._hangs_up)
        try:
            reply = self._round_trip(device, query, wait_s)
        finally:
            self._idle_since = self.now()
        self._replies, self._silences = self._replies + 1, 0
        return reply

    def _answer_anew(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        """A device may close a used connection just as a request leaves. A read is repeated."""
        try:
            return self._answer(device, query, wait_s)
        except HungUpError:
            if query.is_write or not self._replies:
                raise
            self._hangs_up = self._replies == 1
        return self._answer(device, query, wait_s)

    def _prepare(self, device: DeviceTable, looks_in: bool = True) -> None:
        if looks_in and self.port.is_open:
            self._look_in(device)
        if not self.port.is_open:
            self._replies = self._silences = 0
            self._forget_bytes()
            self.port.open()
            self._idle_since = self.now() + max(device.connect_pause_s - device.pause_s, 0.0)
        if (left_s := self._idle_since + max(device.pause_s, self._gap_s) - self.now()) > 0:
            self._sleep(left_s)
            with suppress(HungUpError):  # sending opens it again
                if data := self.port.receive(0.0):
                    self._take_in(device, data)

    def _look_in(self, device: DeviceTable) -> None:
        """Closing an idle or used connection is a habit of some devices, and no failure."""
        expects_end = self._hangs_up and self._replies
        wait_s = self._idle_since + HANG_UP_S - self.now() if expects_end else 0.0
        try:
            if data := self.port.receive(wait_s):
                self._take_in(device, data)
            self._hangs_up = self._hangs_up and not expects_end
        except HungUpError:
            self._hangs_up = self._replies == 1

    def _note_failure(
        self, client: str, device: DeviceTable, error: LinkError, wait_s: float
    ) -> None:
        """A connection can go deaf until it is opened again, but one dead unit is no sign of that.

        A new one gets a second request, since some devices ignore its first moments.
        """
        if not isinstance(error, NoReplyError) or not device.host:
            return
        if wait_s >= device.timeout_s and not self.rationing.is_dead_among_living(client):
            self._silences += 1
        if self._silences >= (1 if self._replies and self.rationing.has_one_unit else 2):
            self.port.close()

    def _silence(self, device: DeviceTable) -> NoReplyError:
        return NoReplyError(f"no reply from unit {device.unit_id} in {device.timeout_s:g} s")

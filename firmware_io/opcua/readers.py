"""A device's signals from a subscription, or from a ring buffer in an array."""

import difflib
import math
import struct
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from firmware_io.codec import Place
from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable
from firmware_io.fields import SignalSettings
from firmware_io.opcua.rows import LATE_S, Publication, RowBuilder
from firmware_io.opcua.session import NodeError, Session
from firmware_io.protocols.opcua import holds_registers
from firmware_io.reader import Reader
from firmware_io.ring import RingReader, register_places

RETRY_REFUSED_S = 60.0
ELEMENTS_A_READ = 4096


def _bits_of(values: list[float], signals: Iterable[SignalSettings]) -> list[float]:
    return [
        value if signal.bit is None or not math.isfinite(value) else int(value) >> signal.bit & 1
        for value, signal in zip(values, signals, strict=False)
    ]


def _hints(session: Session, nodes: dict[str, str | None], is_suspect: bool) -> list[str]:
    hints = []
    if session.settings.user and not session.settings.is_secure:
        hints.append("without opcua.security, the password goes to whoever answers at this url")
    try:
        offered = [each.node for each in session.browse()] if is_suspect and session.is_open else []
    except LinkError:
        return hints
    for key, node in nodes.items():
        if offered and node and node not in offered and not node.startswith("nsu="):
            near = difflib.get_close_matches(node, offered, 1, cutoff=0.75)
            fix = f'did you mean "{near[0]}"?' if near else "`rotorwatch check --browse` lists them"
            hints.append(f"{key}: the server shows no node {node}; {fix}")
    return hints


class SubscriptionReader(Reader):
    """A record is the signals and then their time stamp in sample periods, as doubles."""

    has_byte_order = False

    def __init__(self, device: DeviceTable, session: Session, now: Callable[[], float]) -> None:
        self._session, self._now = session, now
        self._publish_s = 1 / session.settings.publish_hz
        self.period_s = min(self._publish_s / 2, 0.1)
        self._record = struct.Struct(f">{len(device.signals) + 1}d")
        self._serial = -1  # of the connection on which it subscribed
        self._inbox: deque[Publication | LinkError] = deque()
        self._rows = RowBuilder(device, self._publish_s)
        self._refused: dict[int, str] = {}
        self._heard_at = self._subscribed_at = now()
        places = [Place(8 * row, "float64", "ABCD") for row in range(len(device.signals) + 1)]
        super().__init__(device, places, self._record.size)

    def poll(self) -> None:
        if self._serial != self._session.serial or not self._session.is_open:
            self._subscribe()
        failure = None
        while self._inbox and failure is None:
            if isinstance(entry := self._inbox.popleft(), LinkError):
                failure = entry
            else:
                self._rows.add(entry)
                self._heard_at = entry.received
        now = self._now()
        if failure is None and now - self._heard_at > self._patience_s + self._publish_s:
            failure = LinkError(f"{self.device.endpoint}: the server has stopped publishing")
        is_retry_due = self._refused and now - self._subscribed_at > RETRY_REFUSED_S
        self._take_rows(math.inf if failure else now)
        if failure:
            self._session.drop()
            raise failure
        if is_retry_due:
            self._retry_refused(now)
        if len(self._refused) == len(self.device.signals):
            raise LinkError(self.problem)

    def hints(self) -> list[str]:
        names, signals = list(self.device.signals), list(self.device.signals.values())
        nodes = {f"signals.{names[row]}": signals[row].node for row in self._refused}
        return _hints(self._session, nodes, bool(nodes))

    def _subscribe(self) -> None:
        device = self.device
        self._inbox, self._rows = deque(), RowBuilder(device, self._publish_s)
        nodes = [(s.node or "", s.rate_hz or device.rate_hz) for s in device.signals.values()]
        self._refused = self._session.subscribe(nodes, self._inbox)
        self._serial = self._session.serial
        self._heard_at = self._subscribed_at = self._now()

    def _retry_refused(self, now: float) -> None:
        """A server that is starting may not have all its nodes yet."""
        self._subscribed_at = now
        signals = list(self.device.signals.values())
        for row in self._refused:
            try:
                self._session.read_number(signals[row].node or "")
            except NodeError:
                continue
            self._session.drop()
            return

    def _take_rows(self, now: float) -> None:
        signals, rate_hz = self.device.signals, self.device.rate_hz
        for row in self._rows.rows(now):
            values = _bits_of(list(row.values), signals.values())
            unread = tuple(index for index, value in enumerate(values) if math.isnan(value))
            record = self._record.pack(*values, row.stamp_s * rate_hz)
            self._keep_if_alive(row.taken_at, record, unread)
        names, problems = list(signals), self._rows.problems | self._refused
        told = [f"{names[row]}: {problem}" for row, problem in sorted(problems.items())]
        if self._rows.lag_s > LATE_S + self._publish_s:
            told.insert(0, f"its samples are {self._rows.lag_s:.0f} s old when they are published")
        self.problem = "; ".join(told[:3]) or None


class ArrayRingReader(RingReader):
    """The array holds either the Modbus ring's registers, or one value an element."""

    def __init__(self, device: DeviceTable, session: Session, now: Callable[[], float]) -> None:
        assert device.ring and device.counter
        self._session = session
        self._nodes = {"ring": device.ring.node or "", "counter": device.counter.node or ""}
        self._is_suspect = False
        width = device.ring.slot_registers
        self.batch_slots = max(ELEMENTS_A_READ // width, 1)
        self.has_byte_order = holds_registers(device)
        if self.has_byte_order:
            super().__init__(device, register_places(device), 2 * width, now)
        else:
            places = [Place(8 * row, "float64", "ABCD") for row in range(len(device.signals) + 1)]
            super().__init__(device, places, 8 * len(places), now)

    def poll(self) -> None:
        try:
            super().poll()
        except NodeError:
            self._is_suspect = True
            raise

    def hints(self) -> list[str]:
        return _hints(self._session, {**self._nodes}, self._is_suspect)

    def read_counter(self) -> int:
        count = self._session.read_number(self._nodes["counter"])
        if not math.isfinite(count):
            raise NodeError(f"{self._nodes['counter']} holds {count}, which is no count")
        return int(count) % self._period

    def _read_slots(self, slot: int, count: int, into: bytearray) -> None:
        width, node = self.ring.slot_registers, self._nodes["ring"]
        found = self._session.read_array(node, slot * width, count * width, self.ring.slots * width)
        elements = np.array(found).reshape(count, -1)
        if elements.dtype.kind not in ("iu" if self.has_byte_order else "iufb"):
            fix = "leave out the signals' type" if elements.dtype.kind == "f" else "check ring.node"
            raise NodeError(f"{node} holds {type(found[0]).__name__} values; {fix}")
        if self.has_byte_order:
            into += elements.astype(">u2").tobytes()
            return
        signals = list(self.device.signals.values())
        values = elements[:, [*(signal.position or 0 for signal in signals), 0]].astype(">f8")
        with np.errstate(invalid="ignore"):
            for row, signal in enumerate(signals):
                if signal.bit is not None:
                    values[:, row] = values[:, row] // 2**signal.bit % 2
            values[:, -1] %= self._period  # a signed element shows a large number as negative
        into += values.tobytes()

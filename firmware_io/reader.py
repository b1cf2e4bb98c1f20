"""What every way of getting samples from a device has in common."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from firmware_io.block import Floats
from firmware_io.codec import Layout, Place, Scaling
from firmware_io.device_table import DeviceTable

Rows = tuple[int, ...]  # signals, by their place in the device's table

MAX_BACKLOG_S = 300.0

NEVER_STILL = ("acceleration", "moment", "velocity", "azimuth", "azimuth_counts")


def sliding_period(period_s: float, rate_hz: float) -> float:
    """Near `period_s`, but never in step with the samples, so that some polls follow one closely.

    The quickest deliveries are what ties a device's clock to the host's.
    """
    samples = period_s * rate_hz
    return (round(samples) - 0.382) / rate_hz if samples >= 1 else 0.969 * period_s


@dataclass(frozen=True, slots=True)
class Samples:
    arrival: Floats  # monotonic seconds by which each had been taken
    ticks: Floats | None  # the device's counter, as it shows it
    values: Floats  # SI, shape (signals, samples)


class Reader(ABC):
    """`poll` runs on the line's thread and only queues records of bytes.

    `collect` runs on another and decodes them together, which is far cheaper than one by one.
    `places` are the signals' places in a record, and then the counter's if there is one.
    """

    period_s: float  # between polls
    has_byte_order = True  # false where the values come as numbers, not as bytes

    def __init__(self, device: DeviceTable, places: Sequence[Place], record_bytes: int) -> None:
        self.device = device
        self.layout = Layout(places, record_bytes)
        self.samples = 0
        self.lost_samples = 0
        self.newest_at = 0.0  # when its newest sample was taken, in monotonic time
        self.recent: deque[bytes] = deque(maxlen=64)  # records, for `check` to read in other ways
        self.problem: str | None = None  # what is wrong although polls succeed
        self.unread: Rows = ()  # the signals that the newest record lacks
        self._scaling = Scaling(device.signals)
        self._queue: deque[tuple[float, bytes, Rows]] = deque()
        self._collected = 0
        self._dropped = 0
        self._capacity = max(MAX_BACKLOG_S * device.rate_hz, 65536)
        self._unproven: list[tuple[float, bytes, Rows]] = []
        self._sign: bytes | None = None
        self._signed_at = 0.0
        self._patience_s = device.patience_s
        self._life = self._sign_of_life(places)

    @abstractmethod
    def poll(self) -> None:
        """Raises LinkError."""

    def hints(self) -> list[str]:
        """What `check` should say besides the device's health. It may ask the device."""
        return []

    @property
    def queued(self) -> int:
        return self.samples - self._collected - self._dropped

    def collect(self) -> Samples | None:
        entries = [self._queue.popleft() for _ in range(len(self._queue))]
        if not entries:
            return None
        arrivals, records, lacking = zip(*entries, strict=True)
        size = self.layout.record_bytes
        raw = self.layout.decode(b"".join(records))
        self._collected += raw.shape[1]
        signals = len(self.device.signals)
        counts = [len(data) // size for data in records]
        if any(lacking):
            for rows, count, stop in zip(lacking, counts, accumulate(counts), strict=True):
                raw[rows, stop - count : stop] = np.nan
        return Samples(
            np.repeat(arrivals, counts),
            raw[signals] if len(raw) > signals else None,
            self._scaling.to_si(raw[:signals]),
        )

    def _keep(self, arrival: float, records: bytes, unread: Rows = ()) -> None:
        size = self.layout.record_bytes
        if self.queued >= self._capacity:  # nobody collects
            self.lost_samples += len(records) // size
            self._dropped += len(records) // size
        else:
            self._queue.append((arrival, records, unread))
        self.samples += len(records) // size
        self.newest_at = arrival
        self.recent.append(records)

    def _keep_if_alive(self, arrival: float, record: bytes, unread: Rows = ()) -> None:
        """A hung device repeats itself, so a repeat counts only once a change has followed it."""
        self.unread = unread
        if self._life is None:
            self._keep(arrival, record, unread)
            return
        sign = record[self._life]
        has_hung = arrival - self._signed_at > self._patience_s
        if has_hung:
            self._unproven.clear()
        if sign == self._sign:
            self._unproven.append((arrival, record, unread))
            return
        for entry in self._unproven:
            self._keep(*entry)
        self._unproven.clear()
        if self._sign is None:  # it may have hung before we came
            self._unproven.append((arrival, record, unread))
            self.recent.append(record)
        else:
            self._keep(arrival, record, unread)
        self._sign, self._signed_at = sign, arrival

    def _sign_of_life(self, places: Sequence[Place]) -> slice | None:
        """The part of a record that must change while the device lives."""
        device = self.device
        if device.counter:
            return places[-1].span
        moves = any(name.endswith(NEVER_STILL) for name in device.signals)
        if not (moves if device.detect_frozen is None else device.detect_frozen):
            return None
        return slice(max(place.span.stop for place in places[: len(device.signals)]))

"""Follows a PLC's ring buffer, so that no sample depends on when we ask."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from firmware_io.codec import Layout, Place
from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable
from firmware_io.reader import Reader, sliding_period

SHORTEST_PERIOD_S = 0.01  # in scaled time, where larger batches are cheaper than more polls
LONGEST_POLL_S = 0.5  # a slow line with a backlog must still show its health, and stop when told


def register_places(device: DeviceTable) -> list[Place]:
    """Of the signals and then the sample's number, in a slot of 16-bit registers."""
    assert device.counter
    order = device.byte_order
    signals = [Place.of(each, 2 * (each.position or 0), order) for each in device.signals.values()]
    return [*signals, Place.of(device.counter, 0, order)]


class RingReader(Reader):
    """The counter tells how many samples were written. Each slot proves itself by its number."""

    batch_slots: int  # fetched before they are handed on

    def __init__(
        self,
        device: DeviceTable,
        places: Sequence[Place],
        slot_bytes: int,
        now: Callable[[], float],
    ) -> None:
        assert device.ring and device.counter
        self.ring = device.ring
        self.period_s = sliding_period(1 / self.ring.poll_hz, device.rate_hz)
        if device.time_scale != 1:
            self.period_s = max(self.period_s / device.time_scale, SHORTEST_PERIOD_S)
        self._now = now
        self._numbers = Layout(places[-1:], slot_bytes)
        self._period = int(device.counter.period or 0)
        self._next: int | None = None
        super().__init__(device, places, slot_bytes)

    @abstractmethod
    def read_counter(self) -> int: ...

    @abstractmethod
    def _read_slots(self, slot: int, count: int, into: bytearray) -> None: ...

    def poll(self) -> None:
        written = self.read_counter()
        if self._next is None or self._behind(written, self._next) > self.ring.slots:
            written = self.read_counter()  # an old reply must not pass for a restart
            self._next = self._resume_at(written)
        seen_at = self._now()
        while waiting := self._behind(written, self._next):
            slot = self._next % self.ring.slots
            count = min(
                waiting, self.batch_slots, self.ring.slots - slot, self._period - self._next
            )
            data = bytearray()
            try:
                self._read_slots(slot, count, data)
            finally:  # what came before a failure is good
                self._next = self._accept(bytes(data), self._next, written, seen_at)
            if self._now() - seen_at > LONGEST_POLL_S:
                return

    def _behind(self, written: int, sample: int) -> int:
        return (written - sample) % self._period

    def _resume_at(self, written: int) -> int:
        slots = self.ring.slots
        if self._next is not None:
            behind = self._behind(written, self._next)
            if behind <= slots:
                return self._next
            if written > slots and behind < self._period // 2:  # overrun
                self.lost_samples += behind - slots // 2
                return (written - slots // 2) % self._period
        # A PLC that has only just started still has all its samples.
        return 0 if written <= slots // 2 else written - 1

    def _accept(self, data: bytes, first: int, written: int, seen_at: float) -> int:
        """Queues the whole slots that hold the samples from `first` on; gives the next wanted."""
        size = self.layout.record_bytes
        count = len(data) // size
        numbers = self._numbers.decode(data[: count * size])[0]
        wrong = np.flatnonzero(numbers != first + np.arange(count))
        # A reply that was out of place may have begun inside the slot before the first wrong one.
        good = max(int(wrong[0]) - 1, 0) if len(wrong) else count
        following = (first + good) % self._period
        if good:
            age_s = self._behind(written, following) / self.device.rate_hz
            self._keep(seen_at - age_s / self.device.time_scale, data[: good * size])
        if len(wrong):
            self._next = following
            raise LinkError(
                f"the slot of sample {first + wrong[0]} holds {numbers[wrong[0]]:.0f}; "
                "if this lasts, check where the ring is, its slots, slot_registers and byte_order"
            )
        return following

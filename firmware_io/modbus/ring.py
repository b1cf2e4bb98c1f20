"""Reads fast signals from the PLC's ring buffer, so that no sample depends on when we ask."""

import time

import numpy as np

from firmware_io.codec import Layout, Place
from firmware_io.commands import LinkError
from firmware_io.devices import RingSettings
from firmware_io.fields import CounterSettings
from firmware_io.modbus.master import Master
from firmware_io.modbus.polling import read_of
from firmware_io.reader import Reader, sliding_period

SHORTEST_PERIOD_S = 0.01  # in scaled time, where larger batches are cheaper than more polls
READS_A_BATCH = 8
LONGEST_POLL_S = 0.5  # a slow line with a backlog must still show its health, and stop when told


class RingReader(Reader):
    """The counter tells how many samples were written. Each slot proves itself by its number."""

    def __init__(self, master: Master, ring: RingSettings, counter: CounterSettings) -> None:
        self.master = master
        self.ring = ring
        device = master.device
        self.period_s = sliding_period(1 / ring.poll_hz, device.rate_hz)
        if device.time_scale != 1:
            self.period_s = max(self.period_s / device.time_scale, SHORTEST_PERIOD_S)
        self.counter_read = read_of(device, counter)
        self._counter = Place.of(counter, 0, device.byte_order)
        self._counter_layout = Layout([self._counter], self.counter_read.reply_bytes)
        self._numbers = Layout([self._counter], 2 * ring.slot_registers)
        self._table, self._address = device.locate(ring.address, ring.table)
        self._period = int(counter.period or 0)
        self._next: int | None = None
        places = [
            Place.of(signal, 2 * (signal.position or 0), device.byte_order)
            for signal in device.signals.values()
        ]
        super().__init__(device, [*places, self._counter], 2 * ring.slot_registers)

    def poll(self) -> None:
        written = self.read_counter()
        if self._next is None or self._behind(written, self._next) > self.ring.slots:
            written = self.read_counter()  # an old reply must not pass for a restart
            self._next = self._resume_at(written)
        seen_at = time.monotonic()
        most = max(READS_A_BATCH * self.device.max_read // self.ring.slot_registers, 1)
        while waiting := self._behind(written, self._next):
            slot = self._next % self.ring.slots
            count = min(waiting, most, self.ring.slots - slot, self._period - self._next)
            data = bytearray()
            try:
                self._read_slots(slot, count, data)
            finally:  # what came before a failure is good
                self._next = self._accept(bytes(data), self._next, written, seen_at)
            if time.monotonic() - seen_at > LONGEST_POLL_S:
                return

    def read_counter(self) -> int:
        return int(self._counter_layout.decode(self.master.read(*self.counter_read))[0, 0])

    def close(self) -> None:
        self.master.line.close()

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

    def _read_slots(self, slot: int, count: int, into: bytearray) -> None:
        start = self._address + slot * self.ring.slot_registers
        stop = start + count * self.ring.slot_registers
        while start < stop:
            length = min(self.device.max_read, stop - start)
            into += self.master.read(self._table, start, length)
            start += length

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
                "if this lasts, check ring.address, slots, slot_registers and byte_order"
            )
        return following

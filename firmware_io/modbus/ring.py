"""A ring buffer in Modbus registers."""

from firmware_io.codec import Layout
from firmware_io.modbus.master import Master
from firmware_io.modbus.polling import read_of
from firmware_io.ring import RingReader, register_places

READS_A_BATCH = 8


class RegisterRingReader(RingReader):
    def __init__(self, master: Master) -> None:
        self.master = master
        device = master.device
        assert device.ring and device.counter
        ring, places = device.ring, register_places(device)
        self.batch_slots = max(READS_A_BATCH * device.max_read // ring.slot_registers, 1)
        self._counter_read = read_of(device, device.counter)
        self._counter_layout = Layout(places[-1:], self._counter_read.reply_bytes)
        self._table, self._address = device.locate(ring.address, ring.table)
        super().__init__(device, places, 2 * ring.slot_registers, master.line.now)

    def read_counter(self) -> int:
        return int(self._counter_layout.decode(self.master.read(*self._counter_read))[0, 0])

    def _read_slots(self, slot: int, count: int, into: bytearray) -> None:
        start = self._address + slot * self.ring.slot_registers
        stop = start + count * self.ring.slot_registers
        while start < stop:
            length = min(self.device.max_read, stop - start)
            into += self.master.read(self._table, start, length)
            start += length

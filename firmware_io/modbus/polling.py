"""Reads a device's registers once for each sample."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from firmware_io.codec import Place
from firmware_io.devices import DeviceSettings
from firmware_io.fields import BIT_TABLES, Field, Table, size_of
from firmware_io.modbus.master import Master
from firmware_io.reader import Reader


class Read(NamedTuple):
    table: Table
    address: int
    length: int  # registers or bits

    @property
    def reply_bytes(self) -> int:
        return (self.length + 7) // 8 if self.table in BIT_TABLES else 2 * self.length


def read_of(device: DeviceSettings, field: Field) -> Read:
    return Read(*device.locate(field.address, field.table), size_of(field.number_type) // 2)


def merge_reads(wanted: Iterable[Read], max_read: int, max_gap: int) -> list[Read]:
    """The fewest requests that cover `wanted` and never cut a value in two."""
    reads: list[Read] = []
    for read in sorted(wanted):
        if reads and (last := reads[-1]).table == read.table:
            gap = read.address - last.address - last.length
            length = max(last.length, read.address + read.length - last.address)
            if gap <= max_gap and length <= max_read:
                reads[-1] = last._replace(length=length)
                continue
        reads.append(read)
    return reads


def plan_reads(device: DeviceSettings) -> list[Read]:
    wanted = (read_of(device, field) for field in device.sample_fields)
    return merge_reads(wanted, device.max_read, device.max_gap)


class PollingReader(Reader):
    """A record is the replies of one poll, end to end."""

    def __init__(self, master: Master) -> None:
        self.master = master
        device = master.device
        self.reads = plan_reads(device)
        self._has_clock = device.tick_s is not None
        self.period_s = 1 / device.rate_hz
        places = [self._place(field) for field in device.sample_fields]
        super().__init__(device, places, sum(read.reply_bytes for read in self.reads))

    def poll(self) -> None:
        began = time.monotonic()
        record = b"".join([self.master.read(*read) for read in self.reads])
        ended = time.monotonic()
        self._keep_if_alive(ended if self._has_clock else (began + ended) / 2, record)

    def close(self) -> None:
        self.master.line.close()

    def _place(self, field: Field) -> Place:
        wanted = read_of(self.master.device, field)
        start = 0
        for read in self.reads:
            index = wanted.address - read.address
            if read.table == wanted.table and 0 <= index <= read.length - wanted.length:
                break
            start += read.reply_bytes
        if wanted.table in BIT_TABLES:
            return Place(start + index // 8, "uint8", "ABCD", index % 8)
        return Place.of(field, start + 2 * index, self.master.device.byte_order)

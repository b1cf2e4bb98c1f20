"""Reads a device's registers once for each sample."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from firmware_io.codec import Place
from firmware_io.device_table import DeviceTable
from firmware_io.fields import BIT_TABLES, Field, Table, size_of
from firmware_io.modbus.master import Master
from firmware_io.modbus.queries import GATEWAY_EXCEPTIONS, MAP_EXCEPTIONS, RefusedError
from firmware_io.reader import Reader

RETRY_REFUSED_S = 10.0


class Read(NamedTuple):
    table: Table
    address: int
    length: int  # registers or bits

    @property
    def reply_bytes(self) -> int:
        return (self.length + 7) // 8 if self.table in BIT_TABLES else 2 * self.length

    def covers(self, other: "Read") -> bool:
        index = other.address - self.address
        return self.table == other.table and 0 <= index <= self.length - other.length


def read_of(device: DeviceTable, field: Field) -> Read:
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


def plan_reads(device: DeviceTable) -> list[Read]:
    wanted = (read_of(device, field) for field in device.sample_fields)
    return merge_reads(wanted, device.max_read, device.max_gap)


class PollingReader(Reader):
    """A record is the replies of one poll, end to end.

    A read that is refused is halved until the signals are found that the device lacks. Only those
    go missing, and they are asked for again now and then.
    """

    def __init__(self, master: Master) -> None:
        self.master = master
        device = master.device
        self.reads = plan_reads(device)
        self.period_s = 1 / device.rate_hz
        self._has_clock = device.tick_s is not None
        self._wanted = [read_of(device, field) for field in device.sample_fields]
        self._refusals: dict[Read, RefusedError] = {}
        self._retry_at = -math.inf
        places = [self._place(field) for field in device.sample_fields]
        super().__init__(device, places, sum(read.reply_bytes for read in self.reads))

    def poll(self) -> None:
        began = self.master.line.now()
        if began >= self._retry_at:
            self._refusals, self._retry_at = {}, began + RETRY_REFUSED_S
        refused: dict[int, RefusedError] = {}
        record = b"".join([self._fetch(read, refused) for read in self.reads])
        ended = self.master.line.now()
        self.problem = self._judge(refused) if refused else None
        self._keep_if_alive(ended if self._has_clock else (began + ended) / 2, record, (*refused,))

    def _fetch(self, read: Read, refused: dict[int, RefusedError]) -> bytes:
        """Zeros stand for what is refused; `refused` gets the rows of those signals."""
        if (refusal := self._refusals.get(read)) is None:
            try:
                return self.master.read(*read)
            except RefusedError as error:
                if error.code in GATEWAY_EXCEPTIONS:
                    raise
                refusal = error.with_traceback(None)
        parts = sorted({part for part in self._wanted if read.covers(part)})
        data = bytearray(read.reply_bytes)
        if refusal.code in MAP_EXCEPTIONS:
            self._refusals[read] = refusal
            if len(parts) > 1:
                for half in (parts[: len(parts) // 2], parts[len(parts) // 2 :]):
                    (piece,) = merge_reads(half, read.length, read.length)
                    _insert(data, read, piece, self._fetch(piece, refused))
                return bytes(data)
        refused.update((row, refusal) for row, part in enumerate(self._wanted) if part in parts)
        return bytes(data)

    def _judge(self, refused: dict[int, RefusedError]) -> str:
        """Raises the refusal if no sample is left."""
        names = list(self.device.signals)
        first = refused.get(len(names)) or refused[min(refused)]
        if len(names) in refused or len(refused) == len(names):
            self._retry_at = -math.inf
            raise first
        return f"{', '.join(names[row] for row in sorted(refused))} cannot be read: {first}"

    def _place(self, field: Field) -> Place:
        wanted = read_of(self.master.device, field)
        start = 0
        for read in self.reads:
            if read.covers(wanted):
                break
            start += read.reply_bytes
        index = wanted.address - read.address
        if wanted.table in BIT_TABLES:
            return Place(start + index // 8, "uint8", "ABCD", index % 8)
        return Place.of(field, start + 2 * index, self.master.device.byte_order)


def _insert(data: bytearray, read: Read, piece: Read, reply: bytes) -> None:
    index = piece.address - read.address
    if read.table in BIT_TABLES:
        bits = int.from_bytes(reply, "little") % (1 << piece.length) << index
        data[:] = (int.from_bytes(data, "little") | bits).to_bytes(len(data), "little")
    else:
        data[2 * index : 2 * index + len(reply)] = reply

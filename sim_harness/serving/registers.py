"""The virtual PLC's registers: samples, a test pattern, a burst buffer and the handshake."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from firmware_io import handshake
from firmware_io.block import Burst, Floats
from firmware_io.codec import encode
from firmware_io.commands import Command
from firmware_io.fields import ByteOrder, Table
from firmware_io.modbus.master import RefusedError
from firmware_io.modbus.server import ILLEGAL_ADDRESS
from sim_harness.plc import VirtualPlc
from sim_harness.serving import layout as at
from sim_harness.serving.layout import Layout, ValueType


def numbered_records(
    first: int, values: Sequence[Floats], kind: ValueType, order: ByteOrder
) -> list[bytes]:
    """Each sample as its 32-bit number and then its values."""
    count = len(values[0])
    numbers = encode((first + np.arange(count)) % 2**32, "uint32", order)
    data = encode(np.stack(values, axis=1), kind, order)
    size = len(data) // count
    return [numbers[4 * n : 4 * n + 4] + data[size * n : size * (n + 1)] for n in range(count)]


class PlcRegisters:
    """It infers from the reads how far the master has come, so a simulation can wait for it."""

    def __init__(self, plc: VirtualPlc, layout: Layout) -> None:
        self.plc = plc
        self.layout = layout
        self.written = 0  # samples since the PLC started
        self.fetched = 0  # the master has every sample before this one
        self.idle_looks = 0  # reads of the counter in a row that led to no read of the ring
        self.idle_burst_looks = 0  # the same for the burst buffer and its number
        self._memory = {
            "input": bytearray(2 * (at.RING + layout.slots * layout.slot_registers)),
            "holding": bytearray(2 * (65536 if layout.burst else handshake.SPAN)),
        }
        self._pitch_starts = [
            4 + 2 * layout.value_registers * index
            for index, name in enumerate(layout.signals)
            if name.endswith("_pitch")
        ]
        self._scans = 0
        self._bursts = 0
        self._command: Command | handshake.UnknownCommand | None = None
        self._has_beaten = False
        for address, kind, order in at.pattern():
            self._put("input", address, encode(at.PATTERN_VALUES[kind], kind, order))
        self.scan()

    def read(self, table: Table, address: int, count: int) -> bytes:
        data = self._memory.get(table, b"")[2 * address : 2 * (address + count)]
        if len(data) < 2 * count:
            raise RefusedError(ILLEGAL_ADDRESS)
        if table == "input" and address >= at.RING:
            slot = (address - at.RING) // self.layout.slot_registers
            sample = self.written - 1 - (self.written - 1 - slot) % self.layout.slots
            self.fetched, self.idle_looks = max(self.fetched, sample), 0
        elif table == "input" and address == at.COUNTER:
            self.idle_looks += 1
        elif table == "holding" and address >= at.BURST_NUMBER:
            self.idle_burst_looks = self.idle_burst_looks + 1 if address == at.BURST_NUMBER else 0
        return bytes(data)

    def slot(self, number: int) -> bytes:
        """A sample in the ring, looked at without counting as the master's read."""
        size = 2 * self.layout.slot_registers
        start = 2 * at.RING + number % self.layout.slots * size
        return bytes(self._memory["input"][start : start + size])

    def write(self, address: int, data: bytes) -> None:
        place = (address - at.HANDSHAKE, len(data) // 2)
        if place == (handshake.COMMAND, handshake.COMMAND_COUNT):
            self._command = handshake.decode_command(data)
        elif place == (handshake.HEARTBEAT, 1):
            self._has_beaten |= data != self._memory["holding"][2 * address : 2 * address + 2]
        else:
            raise RefusedError(ILLEGAL_ADDRESS)
        self._put("holding", address, data)

    def scan(self) -> None:
        """One cycle of the PLC's program. A frozen PLC still answers, but runs none."""
        if self._has_beaten:
            self.plc.logic.beat()
        if self._command:
            self.plc.judge(self._command)
        self._command, self._has_beaten = None, False
        self._scans += 1
        status = handshake.encode_status(self.plc.read(), self._scans)
        self._put("holding", at.HANDSHAKE + handshake.STATUS, status)

    def push(self, signals: Mapping[str, Floats]) -> None:
        layout = self.layout
        values = [signals[name] for name in layout.signals]
        records = numbered_records(self.written, values, layout.value_type, layout.byte_order)
        for record in records:
            slot = self.written % layout.slots
            self._put("input", at.RING + slot * layout.slot_registers, record)
            self.written += 1
        self._put("input", at.LIVE, records[-1][4:])
        for place, start in enumerate(self._pitch_starts):
            value = records[-1][start : start + 2 * layout.value_registers]
            self._put("input", at.SCATTERED + at.SCATTER_STEP * place, value)
        self._show_counter()

    def offer(self, burst: Burst) -> None:
        order = self.layout.byte_order
        speed = math.nan if burst.shaft_speed is None else np.mean(burst.shaft_speed)
        self._bursts, self.idle_burst_looks = self._bursts % 65535 + 1, 0
        self._put("holding", at.BURST_NUMBER, encode(self._bursts, "uint16", order))
        self._put("holding", at.BURST_SPEED, encode(speed, "float32", order))
        self._put("holding", at.BURST_DATA, encode([*burst.signals.values()], "float32", order))

    def reset_counter(self) -> None:
        self.written = self.fetched = 0
        self._show_counter()

    def restart(self) -> None:
        self.plc.restart()
        self._command, self._has_beaten = None, False
        self._memory["holding"][:] = bytes(len(self._memory["holding"]))
        self.reset_counter()
        self.scan()

    def _show_counter(self) -> None:
        self.idle_looks = 0
        shown = encode(self.written % 2**32, "uint32", self.layout.byte_order)
        self._put("input", at.COUNTER, shown)

    def _put(self, table: Table, address: int, data: bytes) -> None:
        self._memory[table][2 * address : 2 * address + len(data)] = data

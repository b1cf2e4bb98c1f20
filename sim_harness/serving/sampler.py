"""Runs the plant in step with real time, or faster and in step with the master."""

import binascii
import math
from collections.abc import Iterator

from firmware_io.block import Block, Burst
from sim_harness.plc import RecordingPlant
from sim_harness.serving.layout import FRAME_START
from sim_harness.serving.registers import PlcRegisters, numbered_records

LEAD_S = 20.0  # how far a scaled simulation runs ahead of its master
SURE_LOOKS = 3  # of the counter, after which the master has all that there is
BREAK_S = 1.0  # between recordings in real time
SENSOR_HEAD_START = 123_456  # a free-running sensor's counter has nothing to do with the PLC's


class Sampler:
    """In scaled time nothing is ever overwritten unread: the plant waits for the master."""

    def __init__(
        self,
        registers: PlcRegisters,
        first: Block,
        time_scale: float,
        bursts: Iterator[Burst] | None,
        burst_every_s: float,
    ) -> None:
        self.registers = registers
        self.frames = bytearray()  # for the serial accelerometer
        self.is_finished = False
        self._plc = registers.plc
        self._layout = registers.layout
        self._first: Block | None = first
        self._time_scale = time_scale
        self._bursts, self._burst_every_s, self._burst_due_s = bursts, burst_every_s, burst_every_s
        self._lead = max(min(self._layout.slots // 2, round(LEAD_S * self._layout.rate_hz)), 4)
        self._owed = 1.0  # samples
        self._taken = 0
        self._is_counter_new = False

    def restart(self) -> None:
        self.registers.restart()
        self._is_counter_new = True

    def run(self, real_s: float, frozen: bool) -> None:
        """Takes the samples that `real_s` more seconds call for."""
        registers, rate_hz = self.registers, self._layout.rate_hz
        self._owed += real_s * self._time_scale * rate_hz
        count = math.floor(self._owed)
        if self._time_scale != 1:
            self._owed = min(self._owed, self._lead)
            # The master must see a counter at 0, or it could miss that it was reset.
            self._is_counter_new &= registers.idle_looks < SURE_LOOKS
            room = registers.fetched + self._lead - registers.written
            count = 0 if frozen or self._is_counter_new else min(count, room)
        if count <= 0 or self._waits_at_break():
            return
        if self._first is None:
            block = self._plc.advance(count / rate_hz, beating=True)
        else:
            block, self._first = self._first, None
        self._owed -= len(block)
        if len(block):
            self._send_frames(block)
            if not frozen:
                registers.push(block.signals)
        is_free = self._time_scale == 1 or registers.idle_burst_looks >= SURE_LOOKS
        if self._bursts and self._plc.time_s >= self._burst_due_s and is_free and not frozen:
            self._burst_due_s = self._plc.time_s + self._burst_every_s
            if burst := next(self._bursts, None):
                registers.offer(burst)

    def _waits_at_break(self) -> bool:
        """To the master, the next recording looks like a PLC that has restarted."""
        plant = self._plc.plant
        if self._first or not (isinstance(plant, RecordingPlant) and plant.at_break):
            return False
        if self._time_scale == 1:
            is_read = self._owed >= BREAK_S * self._layout.rate_hz
        else:
            is_read = self.registers.idle_looks >= SURE_LOOKS
        if is_read and plant.cross_break():
            self.registers.reset_counter()
            self._owed, self._is_counter_new = 0.0, True
        elif is_read:
            self.is_finished = True
        return True

    def _send_frames(self, block: Block) -> None:
        layout = self._layout
        if layout.sensor_signals:
            free_running = SENSOR_HEAD_START + self._taken
            first = free_running if self._time_scale == 1 else self.registers.written
            values = [block.signals[name] for name in layout.sensor_signals]
            for record in numbered_records(first, values, layout.value_type, "ABCD"):
                body = FRAME_START + record
                self.frames += body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2)
        self._taken += len(block)

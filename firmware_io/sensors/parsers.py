"""Finds samples in a stream of bytes, and finds them again after noise.

`feed` gives one entry for each sample that was sent: its record, or None if it was damaged.
A parser holds at most one frame or line between calls.
"""

import math
import re
import struct
from collections.abc import Sequence

from firmware_io.checksums import CHECKSUMS
from firmware_io.device_table import FrameSettings, LineSettings
from firmware_io.sensors.columns import LineChecks

LONGEST_LINE = 4096

_NUMBER = re.compile(rb"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_NO_VALUE = (b"", b"nan")
_LINE_END = re.compile(rb"[\r\n]+")


class FrameParser:
    """A record is the whole frame."""

    def __init__(self, frame: FrameSettings) -> None:
        self.record_bytes = frame.length
        self._frame = frame
        self._start = bytes.fromhex(frame.start)
        self._size, self._checksum = CHECKSUMS[frame.checksum]
        self._order = frame.checksum_order or (
            "little" if frame.checksum == "crc16_modbus" else "big"
        )
        self.reset()

    def reset(self) -> None:
        self.buffer = b""
        self._in_step = False
        self._skipped = 0

    def expect(self) -> None:
        """A sample was just asked for, so the next byte begins one."""
        self.reset()
        self._in_step = True

    def feed(self, data: bytes) -> list[bytes | None]:
        buffer, length, start = self.buffer + data, self.record_bytes, self._start
        found: list[bytes | None] = []
        at = 0
        # Noise passes a short checksum too often, so out of step the next start must show too.
        while len(buffer) - at >= length + (0 if self._in_step else len(start)):
            frame = buffer[at : at + length]
            if self._is_whole(frame) and (self._in_step or buffer.startswith(start, at + length)):
                found += [None] * min(round(self._skipped / length), 1000)
                found.append(frame)
                at, self._in_step, self._skipped = at + length, True, 0
            else:
                candidate = buffer.find(start, at + 1)
                onward = candidate if candidate >= 0 else max(len(buffer) - len(start), at) + 1
                at, self._in_step, self._skipped = onward, False, self._skipped + onward - at
        self.buffer = buffer[at:]
        return found

    def _is_whole(self, frame: bytes) -> bool:
        body, check = frame[self._frame.checksum_from : -self._size], frame[-self._size :]
        return frame.startswith(self._start) and (
            self._checksum(body) == int.from_bytes(check, self._order)
        )


class LineParser:
    """A record is the numbers of `columns`, as big-endian doubles."""

    def __init__(
        self, line: LineSettings, columns: Sequence[int], checks: LineChecks | None = None
    ) -> None:
        self._checks = checks
        self._line = line
        self._columns = columns
        self._record = struct.Struct(f">{len(columns)}d")
        self.record_bytes = self._record.size
        self._prefix = line.prefix.encode()
        self._separator = None if line.separator == " " else line.separator.encode()
        self.reset()

    def reset(self) -> None:
        self.buffer = b""
        # The tail of a line would parse as other numbers. Only a prefix proves a beginning.
        self._mid_line = not self._prefix

    def expect(self) -> None:
        """A sample was just asked for, so the next byte begins one."""
        self.buffer, self._mid_line = b"", False

    def feed(self, data: bytes) -> list[bytes | None]:
        *lines, self.buffer = _LINE_END.split(self.buffer + data)
        if lines and self._mid_line:
            del lines[0]
            self._mid_line = False
        if len(self.buffer) > LONGEST_LINE:
            self.buffer, self._mid_line = b"", True
        ours = (line for line in lines if line and line.startswith(self._prefix))
        return [self._parse(line) for line in ours]

    def _parse(self, line: bytes) -> bytes | None:
        if len(line) > LONGEST_LINE:
            return None
        if self._line.checksum == "nmea":
            line, _, check = line.rpartition(b"*")
            if check.strip().upper() != b"%02X" % CHECKSUMS["xor8"][1](line.lstrip(b"$!")):
                return None
        cells = line[len(self._prefix) :].split(self._separator)
        if len(cells) != self._line.columns:
            return None
        if self._checks and not self._checks.is_valid(cells):
            return self._record.pack(*self._checks.blank(self._numbers(cells, lenient=True) or []))
        if (numbers := self._numbers(cells)) is None:
            return None
        return self._record.pack(
            *(self._checks.convert(cells, numbers) if self._checks else numbers)
        )

    def _numbers(self, cells: Sequence[bytes], lenient: bool = False) -> list[float] | None:
        numbers = []
        for column in self._columns:
            cell = cells[column].strip()
            if self._line.decimal == ",":
                cell = cell.replace(b".", b"?").replace(b",", b".")
            if _NUMBER.fullmatch(cell):
                numbers.append(float(cell))
            elif lenient or cell.lower() in _NO_VALUE:
                numbers.append(math.nan)
            else:
                return None
        return numbers

"""Streams the rows of a text table."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import InputFile, open_stream
from firmware_io.recordings.formats.text._scan import scan
from firmware_io.recordings.formats.text.cells import is_missing, parse_number, split
from firmware_io.recordings.formats.text.layout import TextLayout, find_layout
from firmware_io.recordings.formats.text.lines import (
    MAX_LINE_BYTES,
    TextStream,
    head_lines,
    line_too_long,
    pieces,
)
from firmware_io.recordings.formats.text.stamps import Stamps
from firmware_io.recordings.names import split_unit
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import Warn
from firmware_io.text import decode_as, narrow_encoding, wide_encoding

_LISTED_CELLS = 4096
_LINE_END = re.compile(rb"[\r\n]")


@dataclass(slots=True)
class _Tally:
    """How often something was wrong, and where first."""

    line: int
    text: str
    count: int = 0


class TextTable(FileTable):
    FORMAT = "text table"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        start = file.start[:512]
        controls = sum(byte < 9 for byte in start.rstrip(b"\0"))
        return bool(wide_encoding(start)) or controls <= len(start) / 64

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self.path = file.path
        with self.open_text() as stream:
            raw = head_lines(stream, file.path)
        self.encoding = self.find_encoding(b"".join(raw), settings)
        lines = [" ".join(map(self.text, line.splitlines())) for line in raw]
        self.layout = self.find_layout(lines, settings)
        self.format = self.layout.format or self.FORMAT
        self.set_channels(self.layout.channels)
        header = b"".join(raw[: self.layout.first_line])
        self._header_bytes, self.header_lines = len(header), len(header.splitlines())
        self.stamp_columns = {
            column
            for column, channel in enumerate(self.channels)
            if self.layout.has_stamps and channel.kind not in ("number", "text")
        }
        dates = [c for c in sorted(self.stamp_columns) if self.channels[c].kind == "date"]
        cells = (row[c] for c in dates[:1] for row in self.layout.sample if c < len(row))
        self.stamps = stamps = Stamps(self.name, cells, settings.date_order)
        if dates:
            self.origin_s, self.utc_offset_s = stamps.origin_s, stamps.utc_offset_s
        self.date_order = stamps.order
        self.rate_hz = self.layout.rate_hz

    def open_text(self) -> AbstractContextManager[TextStream]:
        return open_stream(self.file.path)

    def find_encoding(self, head: bytes, settings: RecordingSettings) -> str:
        if wide_encoding(self.file.start):
            return "utf-8"  # by the time that it is split into lines
        return settings.encoding or narrow_encoding(head)

    def find_layout(self, lines: Sequence[str], settings: RecordingSettings) -> TextLayout:
        return find_layout(self.name, lines, settings.decimal)

    def text(self, data: bytes) -> str:
        return decode_as(data, self.encoding)

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        distinct = list(dict.fromkeys(columns))
        order = [distinct.index(column) for column in columns]
        reading = _Reading(self, distinct)
        with self.open_text() as stream:
            for part in reading.parts(self._body(stream), rows):
                self.share_read = stream.share_read
                yield part if len(distinct) == len(columns) else part[order]
            reading.report(stream.is_cut, warn)

    def _body(self, stream: TextStream) -> Iterator[bytes]:
        skip = self._header_bytes
        for piece in pieces(stream):
            yield piece[skip:]
            skip = max(skip - len(piece), 0)
        if stream.is_cut:
            yield b"!"  # spoils the cell that broke off


class _Reading:
    """One pass over the rows. The scanner does the bulk, and leaves the odd cells to this."""

    def __init__(self, table: TextTable, columns: Sequence[int]) -> None:
        self._table = table
        self._layout = layout = table.layout
        self._columns = columns
        self._slots = np.full(len(table.channels), -1, np.int32)
        self._slots[list(columns)] = range(len(columns))
        self._widths = np.zeros(len(table.channels) + 1, np.uint8)
        self._widths[list(layout.widths)] = 1
        self._stamps = copy(table.stamps)  # it learns as it reads
        self._names = {name for name in layout.header if name}
        self._unread: dict[int, _Tally] = {}  # by column; -1 for whole lines
        self._open_line = 0  # the number of a last line that has no line end
        marks = [
            0 if c in table.stamp_columns else ord("." if kind == "text" else layout.marks[c])
            for c in columns
            for kind in [table.channels[c].kind]
        ]
        self._marks = np.array(marks, np.uint8)
        if ord("?") in marks:
            column = columns[marks.index(ord("?"))]
            cells = (cell for row in layout.sample for cell in row[column : column + 1])
            raise InputError(
                f"{table.name}: {next(c for c in cells if re.search('[.,]', c))!r} in "
                f"{table.channels[column].name!r} could hold a decimal or a thousands mark; "
                'set decimal = "." or "," under [recording] in the config'
            )

    def parts(self, body: Iterator[bytes], rows: int) -> Iterator[Floats]:
        separator = ord(self._layout.separator or "\0")
        listed = np.empty((_LISTED_CELLS + len(self._columns), 5), np.int64)
        values, row = np.empty((len(self._columns), rows)), 0
        data, start, line = b"", 0, self._table.header_lines + 1
        for piece in chain(body, [None]):
            data, start = data[start:] + (piece or b""), 0
            if piece is None:
                data = self._close_last_line(data.rstrip(b"\x1a\0"), line)
            while True:
                before = start
                start, row, line, count = scan(
                    data, start, piece is None, separator, self._slots, self._widths,
                    self._marks, values, row, listed, line,
                )  # fmt: skip
                self._settle(data, listed[:count], values[:, :row])
                if row == rows:
                    yield values
                    values, row = np.empty_like(values), 0
                elif start == before:
                    break
            if len(data) - start > MAX_LINE_BYTES:
                raise line_too_long(self._table.path, line)
        if row:
            yield values[:, :row]

    def _close_last_line(self, data: bytes, line: int) -> bytes:
        """Ends the last line, and spoils its last number if that is shorter than all the others."""
        if not data.strip() or data.endswith((b"\n", b"\r")):
            return data + b"\n"
        self._open_line = line + len(data.splitlines()) - 1
        cells = split(self._table.text(data.splitlines()[-1]), self._layout.separator)
        column = len(cells) - 1

        def places(cell: str) -> int:
            return len(re.sub(r"^[-+]?\d*", "", cell))

        usual = {places(row[column]) for row in self._layout.sample[:-1] if 0 <= column < len(row)}
        if len(usual) == 1 and len(self._layout.sample) > 10 and not is_missing(cells[-1]):
            return data + (b"!\n" if places(cells[-1]) < min(usual) else b"\n")
        return data + b"\n"

    def _settle(self, data: bytes, listed: NDArray[np.int64], values: Floats) -> None:
        minutes: dict[int, tuple[list[int], list[float]]] = {}
        for row, slot, start, stop, line in listed.tolist():
            text = self._table.text(data[start:stop]).strip(" \t\0")
            if slot < 0:
                self._count(-1, line, text, data, start)
                continue
            column = self._columns[slot]
            value = self._value(text, column)
            if value is None:
                self._count(column, line, text, data, start)
                value = math.nan
            if self._marks[slot]:
                values[slot, row] = value
            else:
                rows, starts = minutes.setdefault(slot, ([], []))
                rows.append(row)
                starts.append(value - values[slot, row])
        for slot, (rows, starts) in minutes.items():
            lengths = np.diff([*rows, values.shape[1]])
            values[slot, rows[0] :] += np.repeat(np.round(starts, 9), lengths)

    def _value(self, text: str, column: int) -> float | None:
        channel = self._table.channels[column]
        if column in self._table.stamp_columns:
            return math.nan if is_missing(text) else self._stamps.seconds(text, channel.kind)
        if channel.kind == "text":
            return self._table.label_code(text.replace('""', '"'))
        unit = channel.unit or split_unit(channel.name)[1]
        return parse_number(text, self._layout.marks[column], unit)

    def _count(self, column: int, line: int, text: str, data: bytes, start: int) -> None:
        if text in ("EOF", "!") or text.startswith("```"):
            return
        if column < 0 or text in self._names:
            begin = max(data.rfind(b"\n", 0, start), data.rfind(b"\r", 0, start)) + 1
            end = _LINE_END.search(data, start)
            whole = self._table.text(data[begin : end.start() if end else None])
            cells = [cell for cell in split(whole, self._layout.separator) if cell]
            if cells == [name for name in self._layout.header if name]:
                return  # files were joined, each with its header
            if len(self._names.intersection(cells)) > max(len(self._names) / 2, 1):
                raise InputError(
                    f"{self._table.name}: line {line:,} is a second header with other columns; "
                    "split the file there"
                )
        self._unread.setdefault(column, _Tally(line, text[:40])).count += 1

    def report(self, is_cut: bool, warn: Warn) -> None:
        for column, tally in self._unread.items():
            where = f"the first on line {tally.line:,}: {tally.text!r}"
            if tally.line == self._open_line:
                is_cut = True
            elif column < 0:
                warn(f"lines left out for a wrong number of cells: {tally.count:,}, {where}")
            else:
                name = self._table.channels[column].name
                warn(f"cells of {name!r} that cannot be read: {tally.count:,}, {where}")
        if is_cut:
            warn("the file is cut short; what it holds is used")

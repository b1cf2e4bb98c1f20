"""LabVIEW measurement files (`.lvm`).

Each segment's header gives units, dates and steps. The file is read as a plain table with one
time before each channel, line for line, so that messages name the right line.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime

from firmware_io.recordings.formats.stream import InputFile, open_stream
from firmware_io.recordings.formats.text import TextTable
from firmware_io.recordings.formats.text.layout import TextLayout
from firmware_io.recordings.formats.text.lines import MadeText, TextStream, whole_lines
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import FileChannel, UnusableFile

_X = b"X_Value"
_KEYS = (b"Date", b"Time", b"Y_Unit_Label", b"X_Dimension", b"X0", b"Delta_X")
_UNSET_BEFORE = datetime(1971, 1, 1)  # LabVIEW writes 1904 for a relative start


def _number(cell: bytes) -> float | None:
    try:
        return float(cell.replace(b",", b"."))
    except ValueError:
        return None


@dataclass(slots=True)
class _Axis:
    """One time column, and the channels that it times."""

    x_cell: int  # where the file has its X values, which may be empty
    cells: list[int]
    lead_s: float = 0.0  # added to the X values
    next_x: float = 0.0
    step_s: float = 0.0
    last_s: float | None = None

    def begin_segment(self, x0: float, step_s: float, dated_s: float | None) -> None:
        """Some writers count X on through the segments, and some start it anew in each."""
        self.next_x, self.step_s = x0, step_s
        if self.last_s is None:
            self.lead_s = dated_s or 0.0
        elif x0 + self.lead_s <= self.last_s:
            follows_s = self.last_s + step_s
            is_later = dated_s is not None and dated_s + x0 > follows_s + step_s / 2
            self.lead_s = dated_s if dated_s is not None and is_later else follows_s - x0

    def stamp(self, cells: Sequence[bytes]) -> bytes:
        x = _number(cells[self.x_cell]) if cells[self.x_cell] else self.next_x
        if x is None or not any(cells[cell] for cell in self.cells):
            return b""
        self.next_x, self.last_s = x + self.step_s, x + self.lead_s
        return b"%.9f" % self.last_s


@dataclass(slots=True)
class _Segments:
    """Follows the headers, and rewrites the rows below them."""

    separator: bytes
    header: dict[bytes, list[bytes]] = field(default_factory=dict)
    names: list[bytes] = field(default_factory=list)
    axes: list[_Axis] = field(default_factory=list)
    start: datetime | None = None
    is_fresh: bool = False  # a header has come since the last row

    def entry(self, key: bytes, cell: int) -> bytes:
        return b"".join(self.header.get(key, [])[cell : cell + 1]).strip()

    def _date(self, cell: int) -> datetime | None:
        stamp = self.entry(b"Date", cell) + b" " + self.entry(b"Time", cell).replace(b",", b".")
        with suppress(ValueError):
            moment = datetime.fromisoformat(stamp.decode("ascii").replace("/", "-"))
            return moment if moment > _UNSET_BEFORE and not moment.tzinfo else None
        return None

    def _timing(self, cell: int) -> tuple[float, float, datetime | None]:
        x0, step_s = (_number(self.entry(key, cell)) or 0.0 for key in (b"X0", b"Delta_X"))
        return x0, step_s, self._date(cell)

    def _name_columns(self, names: list[bytes], has_x: bool) -> None:
        """Without X values, channels may differ in their start and step."""
        self.names, x_cell = names, 0
        for cell, name in enumerate(names):
            if name == _X:
                x_cell = cell
            elif name and name != b"Comment":
                last = self.axes[-1] if self.axes else None
                is_alike = last and (has_x or self._timing(last.cells[0]) == self._timing(cell))
                if last and last.x_cell == x_cell and is_alike:
                    last.cells.append(cell)
                else:
                    self.axes.append(_Axis(x_cell, [cell]))

    def rewritten(self, line: bytes) -> bytes:
        cells = line.split(self.separator)
        if cells[0][:1].isalpha() or cells[0].startswith(b"***"):
            if cells[0] == b"Channels":
                self.header, self.is_fresh = {}, True
            elif cells[0] == _X and self.names and cells[: len(self.names)] != self.names:
                raise ValueError("a later segment has other channels; split the file there")
            elif cells[0] in (*_KEYS, _X):
                self.header[cells[0]] = cells
            return b"\n"
        if not line.strip(self.separator + b" ") or not (self.axes or _X in self.header):
            return b"\n"
        if not self.axes:
            names = self.header[_X]
            self._name_columns(names[: len(names) - (not names[-1])], has_x=bool(cells[0]))
        if self.is_fresh:
            self._begin_segment()
        cells += [b""] * (len(self.names) - len(cells))
        row = [
            x for axis in self.axes for x in (axis.stamp(cells), *(cells[c] for c in axis.cells))
        ]
        return b"\t".join(row).replace(b",", b".") + b"\n"

    def _begin_segment(self) -> None:
        self.is_fresh = False
        for axis in self.axes:
            x0, step_s, date = self._timing(axis.cells[0])
            self.start = self.start or date
            dated_s = (date - self.start).total_seconds() if date and self.start else None
            axis.begin_segment(x0, step_s, dated_s)


class LvmTable(TextTable):
    FORMAT = "LabVIEW"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.text.startswith("LabVIEW Measurement")

    def _segments(self) -> _Segments:
        return _Segments(b"," if re.search(r"Separator.Comma", self.file.text) else b"\t")

    def _lines(self, segments: _Segments) -> Iterator[tuple[bytes, float]]:
        with open_stream(self.file.path) as stream:
            for number, line in enumerate(whole_lines(stream, self.file.path), 1):
                try:
                    yield segments.rewritten(line), stream.share_read if number % 256 == 0 else 0
                except ValueError as error:
                    raise UnusableFile(f"{self.name}, line {number:,}: {error}") from None

    @contextmanager
    def open_text(self) -> Iterator[TextStream]:
        with MadeText(self._lines(self._segments())) as text:
            yield text

    def find_encoding(self, head: bytes, settings: RecordingSettings) -> str:
        return super().find_encoding(self.file.start, settings)

    def find_layout(self, lines: Sequence[str], settings: RecordingSettings) -> TextLayout:
        first = next((number for number, line in enumerate(lines) if line), None)
        segments = self._segments()
        if first is not None:
            next(line for line, _ in self._lines(segments) if line.strip(b"\n"))
        if first is None or not segments.axes:
            raise UnusableFile(f"{self.name}: this LabVIEW file has no row of names or no samples")
        if segments.entry(b"X_Dimension", 1).lower() not in (b"", b"time"):
            raise UnusableFile(f"{self.name}: its X values are not times")
        if segments.start:
            self.origin_s = (segments.start - datetime(1970, 1, 1)).total_seconds()
        channels: list[FileChannel] = []
        for axis in segments.axes:
            clock, names = len(channels), [self.text(segments.names[c]).strip() for c in axis.cells]
            name = "X_Value" if len(segments.axes) == 1 else f"time of {names[0]}"
            channels.append(FileChannel(name, "s", "date" if segments.start else "number"))
            for name, cell in zip(names, axis.cells, strict=True):
                unit = self.text(segments.entry(b"Y_Unit_Label", cell))
                channels.append(FileChannel(name, unit or None, clock=clock))
        width = len(channels)
        return TextLayout("\t", first, channels, ["."] * width, {width}, has_stamps=False)

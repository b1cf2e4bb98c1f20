"""Excel workbooks, through openpyxl. A sheet is read as the text table that it would export."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.columns import listing
from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.formats.text import TextTable
from firmware_io.recordings.formats.text.cells import possible_marks, quoted
from firmware_io.recordings.formats.text.layout import TextLayout, find_layout
from firmware_io.recordings.formats.text.lines import MadeText, TextStream
from firmware_io.recordings.names import is_known_name
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import UnusableFile, Warn

_ROWS_KEPT = 8192  # parsing is slow, and the first rows are read several times
_ROWS_COMPARED = 60
_MOST_SIDE_BYTES = 1 << 28  # of the parts that are loaded whole, such as the shared strings


def _cell(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else quoted(str(value))


def _merit(sheet: Any) -> tuple[int, int]:
    """The names of signals near its top, and its rows of numbers there."""
    rows = list(sheet.iter_rows(max_row=_ROWS_COMPARED, values_only=True))
    names = max((sum(isinstance(v, str) and is_known_name(v) for v in r) for r in rows), default=0)
    numbers = sum(any(possible_marks(str(value)) for value in row) for row in rows)
    return names * (numbers > 2), numbers


class XlsxTable(TextTable):
    FORMAT = "Excel workbook"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        if not file.start.startswith(b"PK\x03\x04"):
            return False
        try:
            with zipfile.ZipFile(file.plain_path) as archive:
                return "xl/workbook.xml" in archive.namelist()
        except Exception:  # the list of parts is at the end, and may be cut off
            return b"[Content_Types].xml" in file.start or b"xl/" in file.start

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        self.file = file
        self._library = file.library("openpyxl", "a workbook", "xlsx")
        with file.blamed("workbook"), zipfile.ZipFile(file.plain_path) as archive:
            for part in archive.infolist():
                if part.file_size > _MOST_SIDE_BYTES and "worksheets/" not in part.filename:
                    raise UnusableFile(f"{file.path}: {part.filename} is too large; save it as CSV")
        with self._open() as book:
            self._sheet, self._rivals = self._choose_sheet(book, settings.sheet)
            self._first_lines = list(islice(self._lines_of(book, 0), _ROWS_KEPT))
        super().__init__(file, settings)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self.file.blamed("workbook"), self.file.plain_path.open("rb") as file:
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            with closing(self._library.load_workbook(file, read_only=True, data_only=True)) as book:
                self._claimed_rows = {sheet.title: sheet.max_row for sheet in book.worksheets}
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # many programs state them wrongly
                yield book

    def _choose_sheet(self, book: Any, wanted: str | None) -> tuple[str, list[str]]:
        """The best one, and the others that could be recordings too."""
        if wanted is not None:
            if wanted not in self._claimed_rows:
                sheets = listing(self._claimed_rows)
                raise InputError(f"{self.file.path}: no sheet {wanted!r}; it has {sheets}")
            return wanted, []
        merits = {sheet.title: _merit(sheet) for sheet in book.worksheets}
        best = max(merits, key=merits.__getitem__)
        return best, [name for name, merit in merits.items() if name != best and merit[0] > 1]

    def _lines_of(self, book: Any, skipped: int) -> Iterator[bytes]:
        for row in book[self._sheet].iter_rows(min_row=skipped + 1, values_only=True):
            yield ("\t".join(map(_cell, row)) + "\n").encode(errors="replace")

    def _lines(self) -> Iterator[tuple[bytes, float]]:
        claimed = max(self._claimed_rows[self._sheet] or 0, len(self._first_lines), 1)
        yield b"".join(self._first_lines), len(self._first_lines) / claimed
        if len(self._first_lines) == _ROWS_KEPT:
            with self._open() as book:
                for count, line in enumerate(self._lines_of(book, _ROWS_KEPT), _ROWS_KEPT):
                    yield line, count / claimed

    @contextmanager
    def open_text(self) -> Iterator[TextStream]:
        with MadeText(self._lines()) as text:
            yield text

    def find_encoding(self, head: bytes, settings: RecordingSettings) -> str:
        return "utf-8"

    def find_layout(self, lines: Sequence[str], settings: RecordingSettings) -> TextLayout:
        """A row ends at its last value, so every width is in order."""
        width = max((line.count("\t") for line in lines), default=0)
        padded = [line + "\t" * (width - line.count("\t")) for line in lines]
        layout = find_layout(self.name, padded, settings.decimal, "\t")
        layout.widths.update(range(1, len(layout.channels) + 1))
        return layout

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        if self._rivals:
            warn(
                f"the sheet {self._sheet!r} is read, and not {listing(self._rivals)}; "
                "to choose, set sheet under [recording] in the config"
            )
        yield from super().read(columns, rows, warn)

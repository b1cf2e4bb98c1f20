"""TwinCAT Scope exports.

Each `Name` in the header opens a column of milliseconds, which times the channels after it. The
values are exported with their scale factors already applied.
"""

import re
from collections.abc import Sequence

from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.formats.text import TextTable
from firmware_io.recordings.formats.text.cells import possible_marks, split
from firmware_io.recordings.formats.text.layout import TextLayout
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import FileChannel, Kind, UnusableFile

FILETIME_EPOCH_S = -11_644_473_600  # Windows counts from 1601, in steps of 100 ns


def _start(lines: Sequence[str]) -> re.Match[str] | None:
    found = (re.match(r"Start\s?time\sof\sexport(.)(\d{17,18})?", line, re.I) for line in lines[:8])
    return next(filter(None, found), None)


def _separator(lines: Sequence[str]) -> str | None:
    """None if the lines are no such export."""
    found = _start(lines)
    if not found and lines and "SampleTime[ms]" in "".join(lines):
        found = re.match(r"Name(\W)", lines[0])
    return found[1] if found and found[1].isascii() else None


class TwinCatTable(TextTable):
    FORMAT = "TwinCAT Scope"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return _separator(file.text.splitlines()) is not None

    def find_layout(self, lines: Sequence[str], settings: RecordingSettings) -> TextLayout:
        if (start := _start(lines)) and start[2]:
            self.origin_s, self.utc_offset_s = int(start[2]) / 1e7 + FILETIME_EPOCH_S, 0
        return _layout(self.name, lines, settings.decimal, is_dated=bool(self.origin_s))


def _layout(name: str, lines: Sequence[str], decimal: str | None, is_dated: bool) -> TextLayout:
    start, separator = _start(lines), _separator(lines) or "\t"
    rows = [split(line, separator) for line in lines[:100]]
    first = next((i for i, row in enumerate(rows) if row and possible_marks(row[0])), len(rows))
    header = {row[0]: row for row in rows[3 if start else 0 : first] if row}
    if "Name" not in header or first == len(rows):
        raise UnusableFile(f"{name}: this TwinCAT Scope export has no channel names or no samples")
    names, units = header["Name"], header.get("Unit", [])
    while not names[-1]:
        names.pop()
    sample = [row for row in rows[first:] if any(row)]
    if any(sample[0][len(names) :]):
        raise UnusableFile(
            f"{name}: line {first + 1} has more cells than there are channels; "
            "export with a separator that is in no name or number, such as the tab"
        )
    channels: list[FileChannel] = []
    clock = 0
    for column, text in enumerate(names):
        # A channel may itself be called "Name", but then it directly follows a time column.
        if text == "Name" and (column == 0 or column > clock + 1):
            clock = column
            timed = "".join(names[column + 1 : column + 2])
            is_offset = len("".join(sample[0][column : column + 1])) < 17  # else a FILETIME
            kind: Kind = "date" if is_dated and is_offset else "number"
            unit = "ms" if is_offset else ""
            channels.append(FileChannel(f"time of {timed}", unit or None, kind, tick_s=1e-3))
        else:
            unit = re.sub(r"\s*\(.*\)$", "", "".join(units[column : column + 1]))
            channels.append(FileChannel(text, unit or None, clock=clock))
    # Such exports never group thousands, so any comma in a number is the decimal mark.
    has_commas = any("," in cell for row in sample for cell in row)
    marks = [decimal or ("," if has_commas else ".")] * len(names)
    widths = set(range(2, len(names) + 1))  # slow channels run out of samples first
    return TextLayout(separator, first, channels, marks, widths, names, has_stamps=False)

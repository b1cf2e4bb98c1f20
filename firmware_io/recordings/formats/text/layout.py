"""Finds the table in the first lines of a text file: separator, names, units and cell types."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from firmware_io.errors import InputError
from firmware_io.recordings.formats.text.cells import (
    BLANKS,
    is_missing,
    possible_marks,
    split,
    unit_in,
)
from firmware_io.recordings.formats.text.stamps import are_compact_stamps, stamp_kind
from firmware_io.recordings.names import is_known_name, is_time_name
from firmware_io.recordings.table import (
    MAX_COLUMNS,
    FileChannel,
    Kind,
    NotARecording,
    UnusableFile,
    too_many_columns,
)
from firmware_io.units import find_unit

_SEPARATORS = ("\t", ";", "|", ",", BLANKS)
_SAMPLE_LINES = 30
_DIGITS_AS_ONES = str.maketrans("0123456789", "1" * 10)
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?([,;\t]|$))+|%|//|!)[#\s]*")
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b|\brate_hz|abtastrate)\W*(?:(k?)hz)?\W*"
    r"(\d+(?:[.,]\d+)?(?:e\+?\d+)?)[\s,;\"]*(?:(k?)(?:hz|s/s)\b|$)",
    re.IGNORECASE,
)

Row = list[str]


@dataclass(frozen=True, slots=True)
class TextLayout:
    separator: str
    first_line: int  # of the data, from 0
    channels: Sequence[FileChannel]
    marks: Sequence[str]  # each column's decimal mark; "?" if "1,234" leaves it in doubt
    widths: set[int]  # the numbers of cells that a row may have
    header: Row = field(default_factory=list)
    sample: Sequence[Row] = ()
    rate_hz: float | None = None
    has_stamps: bool = True  # its dates are written as such, not counted
    format: str | None = None  # if it is more than a table


@lru_cache(maxsize=4096)
def _judge_shape(shape: str) -> tuple[Kind | None, frozenset[str]]:
    marks = frozenset(possible_marks(shape))
    if marks:
        return "number", marks
    return None if is_missing(shape) else stamp_kind(shape) or "text", marks


@lru_cache(maxsize=4096)
def _judge(cell: str) -> tuple[Kind | None, frozenset[str]]:
    """Cells that differ only in their digits are judged once, which makes opening a file quick.

    A leading zero is kept, since it shows that the mark in `0,123` is not for thousands.
    """
    shape = cell[:80].translate(_DIGITS_AS_ONES)
    return _judge_shape(shape.replace("1", "0", 1) if cell.startswith(("0", "-0", "+0")) else shape)


def _kind(cell: str) -> Kind | None:
    return _judge(cell)[0]


def _marks(cell: str) -> frozenset[str]:
    return _judge(cell)[1]


def _filled(row: Row) -> int:
    return next((count for count in range(len(row), 0, -1) if row[count - 1]), 0)


def _find_separator(lines: Sequence[str]) -> str:
    def score(separator: str) -> float:
        total = 0.0
        for line in lines:
            row = split(line, separator) if separator in line else []
            texts = [cell for cell in row[:50] if _kind(cell) == "text"]
            if len(row) > 1 and not (separator == BLANKS and re.search("[,;|]", "".join(texts))):
                total += 1 - len(texts) / min(len(row), 50)
        # Blanks also split dates from times, so they need a clear lead.
        return total * (0.7 if separator == BLANKS else 1)

    best = max(_SEPARATORS, key=score)
    return best if score(best) > 0 else "\t"


def _is_data(row: Row, kinds: Sequence[Kind]) -> bool:
    found = [_kind(cell) for cell, kind in zip(row, kinds, strict=False) if cell and kind != "text"]
    texts = found.count("text")
    if set(row) <= {"", "-"} or 2 * len(found) < 1 or 2 * len(row) < len(kinds):
        return False
    values = len(found) - texts - found.count(None)
    return texts == 0 or (values > 0 and 2 * texts < len(found) and found[0] != "text")


def _column_kinds(rows: Sequence[Row], width: int) -> list[Kind]:
    kinds: list[Kind] = []
    for column in range(width):
        votes = Counter(_kind(row[column]) for row in rows if column < len(row))
        ranked = [kind for kind, _ in votes.most_common() if kind]
        kinds.append(ranked[0] if ranked else "number")
    return kinds


def _is_unit_row(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    if cells and cells[0].rstrip(":").lower() in ("unit", "units", "einheit"):
        return True
    units = [cell for cell in cells if cell[0] in "([" or find_unit(cell)]
    names = [cell for cell in cells if is_known_name(cell) and cell not in units]
    return not names and 2 * len(units) >= len(cells) > 0


def _split_header(line: str, separator: str, width: int) -> Row:
    comment = _COMMENT.match(line)
    if comment and not (separator and line[comment.end() :].startswith(separator)):
        line = line[comment.end() :]
    row = split(line, separator)
    if separator == BLANKS and len(row) != width:
        for other in (
            re.findall(r"\S+(?: *[(\[][^)\]]{0,40}[)\]])?", line),
            re.split(r"\s\s+|\t", line),
        ):
            if len(names := [name.strip() for name in other if name.strip()]) == width:
                return names
    return row


def _find_header(rows: Sequence[Row], width: int) -> tuple[int | None, Row]:
    """Which of the rows above the data holds the names, and the row of units if there is one."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    if len(filled) >= 3 and rows[filled[0]][0] == "TOA5":
        return filled[1], rows[filled[2]]

    def merit(index: int) -> tuple[bool, int, int, int]:
        names = {cell for cell in rows[index] if _kind(cell) == "text"}
        return len(rows[index]) >= width, sum(map(is_known_name, names)), len(names), index

    nearby = range(max(len(rows) - _SAMPLE_LINES, 0), len(rows))
    texts = [i for i in nearby if any(_kind(cell) == "text" for cell in rows[i])]
    named = [i for i in texts if not _is_unit_row(rows[i])] or texts[:1]
    if not named:
        return None, []
    header = max(named, key=merit)
    is_wide, known, count, _ = merit(header)
    if not known and (not is_wide or 2 * count < width):
        return None, []  # only a title
    below_first = sorted(texts, key=lambda i: (i < header, abs(i - header)))
    units = (rows[i] for i in below_first if i != header and abs(i - header) <= 4)
    return header, next((row for row in units if _is_unit_row(row) and 2 * len(row) > width), [])


def _find_marks(rows: Sequence[Row], width: int, separator: str, decimal: str | None) -> list[str]:
    """Each column's decimal mark: by its own cells, or else by those of the other columns."""
    if decimal:
        return [decimal] * width
    numbers = [[row[i] for row in rows if i < len(row) and _marks(row[i])] for i in range(width)]
    proofs = [Counter(min(m) for m in map(_marks, cells) if len(m) == 1) for cells in numbers]
    proven = {mark for proof in proofs for mark in proof}
    if not proven and separator == ",":
        proven = {"."}
    marks = []
    for cells, proof in zip(numbers, proofs, strict=True):
        used = set("".join(cells)) & {".", ","}
        if proof:
            marks.append(proof.most_common(1)[0][0])
        elif len(proven) == 1:
            marks.append(min(proven))
        else:
            is_plain = not used or (used == {"."} and not proven and separator != ";")
            marks.append("." if is_plain else "?")
    return marks


def _stated_rate(lines: Sequence[str]) -> float | None:
    for line in lines:
        if (found := _RATE.search(line[:200])) and not re.search(r"^[1-9]\d?,\d{3}$", found[2]):
            return float(found[2].replace(",", ".")) * (1000 if found[1] or found[3] else 1)
    return None


def find_layout(
    name: str, lines: Sequence[str], decimal: str | None, separator: str | None = None
) -> TextLayout:
    content = [i for i, line in enumerate(lines) if line.strip(' \t,;|"') and line[0] != "#"]
    late = [lines[i] for i in content[-_SAMPLE_LINES:]]
    hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if separator is None:
        separator = hint[1] if hint and hint[1] in _SEPARATORS else _find_separator(late[::-3])
    try:
        return _layout_with(name, lines, content, separator, decimal)
    except UnusableFile:
        if separator != "," or any(line.count(",") > 1 for line in late):
            raise
        return _layout_with(name, lines, content, "\t", decimal)  # one column, decimal comma


def _layout_with(
    name: str, lines: Sequence[str], content: Sequence[int], separator: str, decimal: str | None
) -> TextLayout:
    late = [split(lines[i], separator) for i in content[-_SAMPLE_LINES:]]
    late = [row for row in late if any(_kind(cell) not in ("text", None) for cell in row)]
    if not late:
        where = f" in the first {len(lines):,} lines" if len(lines) > 500 else ""
        raise NotARecording(f"{name}: no rows of numbers{where}")
    width = Counter(len(row) for row in late).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise too_many_columns(name, width)
    kinds = _column_kinds([row for row in late if len(row) == width][:9], width)

    def is_data(index: int) -> bool:
        return _is_data(split(lines[index], separator), kinds)

    # A lone row of numbers may be a setting; the table starts where three follow each other.
    starts = (i for at, i in enumerate(content) if all(map(is_data, content[at : at + 3])))
    start = next(starts, next(filter(is_data, content), content[-1]))
    above = [_split_header(line, separator, width) for line in lines[:start]]
    header_line, units = _find_header(above, width)
    header = [] if header_line is None else above[header_line]
    after = -1 if header_line is None else header_line
    first = next((i for i in content if after < i < start and is_data(i)), start)
    data = [i for i in content if i >= first]
    spread = data[:10] + data[10 :: max(len(data) // _SAMPLE_LINES, 1)]
    sample = [row for i in spread if _is_data(row := split(lines[i], separator), kinds)] or late

    filled = Counter(map(_filled, sample)).most_common(1)[0][0]
    if header and (filled > len(header) or (separator == BLANKS and filled != len(header))):
        is_recording = any(map(is_time_name, header)) or sum(map(is_known_name, header)) > 1
        advice = "; if the numbers hold commas, export with semicolons" if separator == "," else ""
        raise (UnusableFile if is_recording else NotARecording)(
            f"{name}: line {after + 1} names {len(header)} columns, but line {first + 1} and the "
            f"rows after it have {filled} cells{advice}"
        )
    width = max(_filled(header), *(min(_filled(row), len(header) or width) for row in sample))
    counts = Counter(min(len(row), width) for row in sample)
    # Some programs leave out empty cells at the end of a row; a rare short row is damage.
    widths = {n for n, seen in counts.items() if separator and seen > max(2, len(sample) / 8)}
    sample = [row for row in sample if min(len(row), width) in widths | {width}] or sample
    channels = _channels(header, units, sample, width)
    marks = _find_marks(sample, width, separator, decimal)
    _check_decimal(name, sample, decimal)
    is_toa5 = any(row[:1] == ["TOA5"] for row in above)
    rate_hz = _stated_rate(lines[:first])
    widths |= {width, counts.most_common(1)[0][0]}
    return TextLayout(
        separator,
        first,
        channels,
        marks,
        widths,
        header,
        sample,
        rate_hz,
        format="TOA5" if is_toa5 else None,
    )


def _channels(header: Row, units: Row, sample: Sequence[Row], width: int) -> list[FileChannel]:
    channels = []
    for column, kind in enumerate(_column_kinds(sample, width)):
        name, unit = ("".join(row[column : column + 1]) for row in (header, units))
        typed = unit_in(row[column] for row in sample[:5] if column < len(row))
        if column == 0 and unit.rstrip(":").lower() in ("unit", "units", "einheit"):
            unit = ""
        cells = [row[column] for row in sample if column < len(row) and row[column]]
        if kind == "number" and (column == 0 or is_time_name(name)) and are_compact_stamps(cells):
            kind = "date"
        channels.append(FileChannel(name or f"column {column + 1}", typed or unit or None, kind))
    return channels


def _check_decimal(name: str, sample: Sequence[Row], decimal: str | None) -> None:
    proofs = [cell for row in sample for cell in row if decimal and len(_marks(cell)) == 1]
    if proofs and not any(decimal in _marks(cell) for cell in proofs):
        raise InputError(f'{name}: {proofs[0]!r} does not fit decimal = "{decimal}" in the config')

"""Single cells of text: numbers as people and programs spell them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

from firmware_io.units import find_unit

BLANKS = ""  # the separator that stands for runs of spaces and tabs

_MISSING = re.compile(
    r"|-+|\?|[-+]?(nan|nat|inf|infinity|1\.#(qnan|ind|inf)\d*)|n/?a|n\.a\.|<na>|null|none|bad"
    r"|#[a-z/0]+[!?]?|#+|\*+",
    re.IGNORECASE,
)
_FLAGS = dict.fromkeys(["true", "yes", "on", "wahr", "vrai"], 1.0) | dict.fromkeys(
    ["false", "no", "off", "falsch", "faux"], 0.0
)
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[.,]\d+|\d+(?:[ '’]\d{3}(?!\d))*(?:[.,]\d+)*\.?)"
    r"(?:[ed](?P<exponent>[-+]?\d{1,4}))?(?P<minus>-)? ?(?P<unit>[a-z°%μ].*)?",
    re.IGNORECASE | re.ASCII,
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\[[^\[\]]*\](?!\S)|\S+')


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [word.strip('"') for word in _WORD.findall(line)]
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip(" \t\0\xa0\ufeff") for cell in cells]


def quoted(cell: str) -> str:
    """As a cell of a table with tabs."""
    plain = " ".join(cell.splitlines()).replace("\t", " ")
    return '"' + plain.replace('"', '""') + '"' if '"' in plain else plain


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 64:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip()
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    found = _NUMBER.fullmatch(cell)
    return None if found is None or (found["unit"] and not find_unit(found["unit"])) else found


def _marks(digits: str) -> set[str]:
    """The decimal marks with which these digits are a number."""
    return {
        mark
        for mark, other in (".,", ",.")
        if (other not in digits and digits.count(mark) <= 1) or _GROUPED[mark].fullmatch(digits)
    }


def possible_marks(cell: str) -> set[str]:
    """Both for `12` and `1,234`, one for `12,5`, none for what is no number."""
    found = _match(cell)
    if found is None:
        return {".", ","} if cell.lower() in _FLAGS else set()
    digits = found["digits"]
    if found["exponent"] and digits.count(".") + digits.count(",") == 1:
        return set(digits) & {".", ","}
    return _marks(digits)


def unit_in(cells: Iterable[str]) -> str | None:
    """The unit that is typed beside the numbers, if it is the same for all."""
    units = {found["unit"] for cell in cells if (found := _match(cell))}
    return units.pop() if len(units) == 1 else None


def parse_number(cell: str, mark: str, unit: str | None) -> float | None:
    """NaN for a cell that says "no value", None for one that cannot be read with certainty."""
    if is_missing(cell):
        return math.nan
    found = _match(cell)
    if found is None:
        return _FLAGS.get(cell.lower())
    if found["unit"] and (unit is None or find_unit(found["unit"]) != find_unit(unit)):
        return None
    marks = possible_marks(cell)
    if not marks:
        return None
    mark = mark if mark in marks else marks.pop()
    digits = re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(mark, ".")
    value = float(f"{digits}e{found['exponent'] or 0}")
    return -value if found["sign"] == "-" or found["minus"] else value

"""Columns of strings in a binary file: time stamps, numbers saved as text, or labels."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.arrays import as_floats
from firmware_io.recordings.formats.text.cells import is_missing, parse_number, possible_marks
from firmware_io.recordings.formats.text.stamps import Stamps, are_compact_stamps, stamp_kind
from firmware_io.recordings.table import FileChannel, Table

_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?")


def _texts(cells: Iterable[Any]) -> list[str]:
    decoded = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells)
    return ["" if cell is None else str(cell).strip() for cell in decoded]


class WordColumns:
    def __init__(self, table: Table, date_order: str | None) -> None:
        self._table, self._date_order = table, date_order
        self._stamps: dict[int, Stamps] = {}
        self._marks: dict[int, str] = {}

    def describe(self, column: int, name: str, first_cells: Iterable[Any]) -> FileChannel:
        table = self._table
        texts = [text for text in _texts(first_cells) if not is_missing(text)]
        kinds = Counter(stamp_kind(t) or ("number" if possible_marks(t) else "text") for t in texts)
        channel = FileChannel(name, kind=kinds.most_common(1)[0][0] if kinds else "text")
        if channel.kind == "number" and are_compact_stamps(texts):
            channel = FileChannel(name, kind="date")
        if channel.kind == "number":
            self._marks[column] = "," if any(possible_marks(t) == {","} for t in texts) else "."
        elif channel.kind != "text":
            stamps = self._stamps[column] = Stamps(table.name, texts, self._date_order)
            if channel.kind == "date" and not table.origin_s:
                table.origin_s, table.date_order = stamps.origin_s, stamps.order
                table.utc_offset_s = stamps.utc_offset_s
        return channel

    def values(self, column: int, cells: Iterable[Any]) -> Floats:
        table, texts = self._table, _texts(cells)
        kind = table.channels[column].kind
        found: list[float | None]
        if kind == "text":
            found = [table.label_code(text) if text else math.nan for text in texts]
        elif kind == "number":
            found = [parse_number(text, self._marks[column], None) for text in texts]
        elif all(map(_PLAIN_ISO.fullmatch, texts)) and ":60" not in "".join(texts):
            return as_floats(np.array(texts, "datetime64[ns]"), table.origin_s)
        else:
            stamps = self._stamps[column]
            lead_s = stamps.origin_s - table.origin_s if kind == "date" else 0.0
            return np.array([stamps.seconds(text, kind) for text in texts], np.float64) + lead_s
        return np.array(found, np.float64)

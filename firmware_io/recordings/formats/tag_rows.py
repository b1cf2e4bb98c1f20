"""Exports with one row for each tag and time, as historians and WinCC write them, in any format.

The rows may come in any order of tags, so one pass sorts them by tag into a temporary file.
"""

import hashlib
import re
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.names import recognise, split_unit, squash
from firmware_io.recordings.table import (
    DAY_S,
    MAX_COLUMNS,
    FileChannel,
    Table,
    UnusableFile,
    Warn,
    too_many_columns,
)
from firmware_io.recordings.time_axis import TimeAxis, find_clock, no_time

_ROLES = {
    "tag": r"(tag|var|variable|signal|channel|sensor|item|point|parameter|metric)(name|id|path)?"
    r"|name|field|kanal",
    "value": r"(var|tag|real)?(value|val)|(mess)?wert",
    "unit": r"(eng(ineering)?)?units?|uom|einheit",
    "quality": r"quality|validity|status",
}
_BAD = re.compile(r"bad|invalid|false", re.IGNORECASE)
_ROWS_AT_ONCE = 1 << 17
_WINCC_DAY = 1e6  # its `Time_ms` counts millionths of a day, from the spreadsheets' zero
_SPREADSHEET_ZERO_S = -25_569 * DAY_S


@dataclass(slots=True)
class _Tag:
    unit_code: float
    chunks: list[tuple[int, int]] = field(default_factory=list)  # place and number of samples
    times: Any = field(default_factory=hashlib.sha1)  # tags with equal times share a column


def _find_roles(table: Table) -> dict[str, int]:
    names = [squash(split_unit(channel.name)[0]) for channel in table.channels]
    roles = {}
    for role, pattern in _ROLES.items():
        found = [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]
        if found:  # a tag's name says more than its number
            roles[role] = max(found, key=lambda column: table.channels[column].kind == "text")
    return roles


def by_tag(table: Table) -> Table:
    """The table with a column for each tag if it has a row for each, and else as it is."""
    if len(table.channels) > 16 or any(recognise(channel.name) for channel in table.channels):
        return table
    roles = _find_roles(table)
    return TagTable(table, roles) if {"tag", "value"} <= roles.keys() else table


def _time_axis(table: Table) -> TimeAxis:
    names = [squash(channel.name) for channel in table.channels]
    if "varname" in names and "timems" in names:
        column = names.index("timems")
        first = next(filter(np.isfinite, table.head([column], 64)[0]), 0.0)
        days = float(first // _WINCC_DAY)
        origin_s = days * DAY_S + _SPREADSHEET_ZERO_S
        return TimeAxis(
            "Time_ms",
            (column,),
            "date",
            DAY_S / _WINCC_DAY,
            days * _WINCC_DAY,
            origin_s,
            decimals=3,
        )
    axis = find_clock(table, None, None)
    if axis is None or not axis.columns:
        raise UnusableFile(no_time(table).partition(";")[0])
    return axis


class TagTable(Table):
    has_rows = False

    def __init__(self, table: Table, roles: dict[str, int]) -> None:
        super().__init__(table.name, f"{table.format}, one row per tag")
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the table
        weakref.finalize(self, self._spool.close)
        self._warnings: list[str] = []
        axis = _time_axis(table)
        self.origin_s, self.utc_offset_s = axis.origin_s, axis.utc_offset_s
        self.date_order = table.date_order if axis.label != "Time_ms" else None
        tags = self._sort(table, roles, axis)
        if not tags:
            raise UnusableFile(
                f"{self.name}: no row names a tag in {table.channels[roles['tag']].name!r}"
            )
        words = {code: label for label, code in reversed(table.labels.items())}
        channels: list[FileChannel] = []
        self._columns: list[tuple[_Tag, int]] = []  # with 0 for the time, and 1 for the value
        clocks: dict[bytes, int] = {}
        for code, tag in tags.items():
            name = words.get(code, f"{code:.15g}")
            clock = clocks.setdefault(tag.times.digest(), len(channels))
            if clock == len(channels):
                channels.append(FileChannel(f"time of {name}", "s", axis.kind))
                self._columns.append((tag, 0))
            channels.append(FileChannel(name, words.get(tag.unit_code), clock=clock))
            self._columns.append((tag, 1))
        self.set_channels(channels)

    def _sort(self, table: Table, roles: dict[str, int], axis: TimeAxis) -> dict[float, _Tag]:
        tags: dict[float, _Tag] = {}
        columns = [*roles.values(), *axis.columns]
        for part in table.read(columns, _ROWS_AT_ONCE, self._warnings.append):
            cells = dict(zip(roles, part, strict=False))
            time, values = axis.seconds(part[len(roles) :]), cells["value"]
            if "quality" in roles:
                values[self._is_bad(table, roles["quality"], cells["quality"])] = np.nan
            order = np.argsort(cells["tag"], kind="stable")
            codes, starts = np.unique(cells["tag"][order], return_index=True)
            for code, rows in zip(codes.tolist(), np.split(order, starts[1:]), strict=True):
                if np.isnan(code):
                    continue
                if code not in tags:
                    tags[code] = _Tag(float(cells["unit"][rows[0]]) if "unit" in roles else 0.0)
                    if len(tags) > MAX_COLUMNS:
                        raise too_many_columns(self.name, len(tags))
                tags[code].chunks.append((self._spool.tell(), len(rows)))
                tags[code].times.update(time[rows].tobytes())
                self._spool.write(np.array([time[rows], values[rows]]).tobytes())
        return tags

    @staticmethod
    def _is_bad(table: Table, column: int, cells: Floats) -> Any:
        """Of numbers only WinCC's validity counts: 0 is good in OPC UA, and bad in older OPC."""
        channel = table.channels[column]
        if channel.kind == "text":
            return np.isin(cells, [code for word, code in table.labels.items() if _BAD.match(word)])
        return (cells == 0) & (squash(channel.name) == "validity")

    def side_by_side(self, columns: Sequence[int]) -> list[Sequence[int]]:
        return [[column] for column in columns]

    def _pieces(self, column: int, rows: int) -> Iterator[Floats]:
        tag, row = self._columns[column]
        held = np.empty(0)
        for place, count in tag.chunks:
            self._spool.seek(place + 8 * count * row)
            held = np.concatenate([held, np.frombuffer(self._spool.read(8 * count))])
            while len(held) >= rows:
                yield held[:rows]
                held = held[rows:]
        if len(held):
            yield held

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        total, done = sum(count for _, count in self._columns[columns[0]][0].chunks), 0
        for pieces in zip(*(self._pieces(column, rows) for column in columns), strict=False):
            held = min(map(len, pieces))
            done += held
            self.share_read = done / total
            yield np.array([piece[:held] for piece in pieces])
        for text in self._warnings:
            warn(text)

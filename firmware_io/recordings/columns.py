"""Finds a column by the name that a user gives, and its unit."""

import difflib
import re
from collections.abc import Callable, Iterable

from firmware_io.code_pages import may_spell
from firmware_io.errors import InputError
from firmware_io.recordings.names import split_unit, squash, suffix_unit
from firmware_io.recordings.table import FileChannel, Table
from firmware_io.units import find_unit


def listing(names: Iterable[str], most: int = 8) -> str:
    quoted = [repr(name[:60]) for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def find_column(table: Table, wanted: str) -> int | None:
    """By its exact name; else with any case and spacing; else with or without its unit."""
    forms: tuple[Callable[[str], str], ...] = (
        str,
        lambda name: "".join(name.casefold().split()),
        lambda name: split_unit(name)[0],
        lambda name: squash(split_unit(name)[0]),
    )
    for form in forms:
        key = form(wanted)
        found = [i for i, channel in enumerate(table.channels) if key and form(channel.name) == key]
        if len(found) > 1:
            places = " or ".join(f'"column {index + 1}"' for index in found[:4])
            raise InputError(
                f"{table.name}: {len(found)} columns are called {wanted!r}; "
                f"choose one in the config by its place, as {places}"
            )
        if found:
            return found[0]
    if table.encoding != "utf-8" and not wanted.isascii():  # the code page may be misjudged
        for column, channel in enumerate(table.channels):
            names = (channel.name, split_unit(channel.name)[0])
            if any(may_spell(name.encode(table.encoding, "replace"), wanted) for name in names):
                return column
    place = re.fullmatch(r"column ([1-9]\d{0,4})", wanted)
    return int(place[1]) - 1 if place and int(place[1]) <= len(table.channels) else None


def no_such_column(table: Table, wanted: str, key: str) -> str:
    names = [channel.name for channel in table.channels]
    close = difflib.get_close_matches(wanted, names, 1, 0.7)
    advice = f"did you mean {close[0]!r}?" if close else f"its columns are {listing(names)}"
    return f"{table.name}: no column {wanted!r}, which the config gives for {key}; {advice}"


def stated_unit(channel: FileChannel, si_unit: str | None) -> str | None:
    """The unit in a column's name or in the row of units. A dash or a 1 states nothing."""
    label, in_name = split_unit(channel.name)
    # As in `Acc (front)`, or in the name that a format gives to the time of `Acc [g]`.
    is_remark = in_name and channel.unit and (not find_unit(in_name) or label[:8] == "time of ")
    for unit in (channel.unit, in_name) if is_remark else (in_name, channel.unit):
        if unit and unit.strip("()[] ") not in ("", "-", "1"):
            return unit[1:-1].strip() if unit[0] + unit[-1] in ("()", "[]") else unit
    return suffix_unit(label, si_unit) if si_unit else None

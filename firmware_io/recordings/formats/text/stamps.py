"""Dates and times of day in text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache

from firmware_io.errors import InputError
from firmware_io.recordings.table import DAY_S, Kind

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan ene gen", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai maj mei mag",
            "jun juin giu", "jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov",
            "dec dez déc dic",
        ),
        1,
    )
    for name in names.split()
}  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_CLOCK = re.compile(
    r"(?:^|(?<=[\st_,-]))(?:(?P<hour>\d{1,3}):(?P<minute>[0-5]?\d)"
    r"(?::(?P<second>[0-5]?\d|60)(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{3}))?)?"
    r"|(?P<lone_minute>[0-5]?\d):(?P<lone_second>[0-5]\d[.,]\d+))"
    rf"\s*(?P<half>[ap])?(?(half)\.?m\.?)\s*(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?$"
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[t_ -]?(\d\d):?(\d\d):?(\d\d)")
_GLUED_FRACTION = re.compile(r"^(\d{8}[t_ -]?\d{6})_?(?=\d)")
_DIGITS_ALONE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d[0-6]\d([.,]\d+|\d{3}|\d{6})?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ t_])(\d\d)[.-](\d\d)[.-](\d\d)(?=$|[.,]\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
_DATE = re.compile(r"(\d{1,4}|[^\W\d]{3,10})([-/. 年]+)(\d{1,2}|[^\W\d]{3,10})[-/., 月]+(\d{1,4})")
_EPOCH = date(1970, 1, 1).toordinal()


@lru_cache(maxsize=64)
def _days(text: str) -> dict[str, int]:
    """Days since 1970 for each order of day, month and year in which the text is a date."""
    found = _DATE.fullmatch(_WEEKDAY.sub("", text).rstrip(" t_,-.日"))
    if found is None:
        return {}
    parts = [found[1], found[3], found[4]]
    days = {}
    for order in ("dmy", "mdy", "ymd"):
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        try:
            number = int(month) if month.isdigit() else _MONTHS.get(month[:4]) or _MONTHS[month[:3]]
            if len(year) in (2, 4) and len(day) <= 2:
                full_year = int(year) + (2000 if len(year) == 2 else 0)
                days[order] = date(full_year, number, int(day)).toordinal() - _EPOCH
        except (KeyError, ValueError):
            continue
    return days


def _zone_minutes(clock: re.Match[str]) -> int | None:
    if not (clock["zone"] or clock["sign"]):
        return None
    offset = 60 * int(clock["zone_hour"] or 0) + int(clock["zone_minute"] or 0)
    return 60 * _ZONE_HOURS[clock["zone"] or "z"] + (-offset if clock["sign"] == "-" else offset)


def _with_colons(cell: str) -> str:
    text = _GLUED_FRACTION.sub(
        r"\1.", " ".join(unicodedata.normalize("NFKC", cell).lower().split())
    )
    return _DOTTED_CLOCK.sub(r"\1:\2:\3", _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text))


def _split(cell: str) -> tuple[dict[str, int], float, Kind] | None:
    """The possible days, the seconds after their start in UTC, and the kind of stamp."""
    if len(cell) > 64:
        return None
    text = _with_colons(cell)
    clock = _CLOCK.search(text)
    if clock is None:
        return (days, 0.0, "date") if (days := _days(text)) else None
    before = text[: clock.start()]
    if clock["lone_minute"]:
        seconds = 60 * int(clock["lone_minute"]) + float(clock["lone_second"].replace(",", "."))
        return None if before else ({}, seconds, "time of hour")
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    minute = 60 * hour + int(clock["minute"]) - (_zone_minutes(clock) or 0)
    fraction = clock["fraction"] or clock["milli"] or 0
    seconds = 60 * minute + float(f"{clock['second'] or 0}.{fraction}")
    if not before:
        return {}, seconds, "time of day"
    if elapsed := re.fullmatch(r"(\d+) days?,? ", before):  # how Python prints a duration
        return {}, seconds + DAY_S * int(elapsed[1]), "time of day"
    return (days, seconds, "date") if (days := _days(before)) else None


def stamp_kind(cell: str) -> Kind | None:
    parts = _split(cell)
    return parts[2] if parts else None


def are_compact_stamps(cells: Sequence[str]) -> bool:
    """Whether these numbers are `yyyymmddHHMMSS`, perhaps with a fraction."""
    return sum(bool(_DIGITS_ALONE.fullmatch(cell)) for cell in cells) > 0.8 * len(cells)


class Stamps:
    """Reads a file's stamps as seconds from the start of its first day.

    `01/02/2024` has two meanings, but within one day it does not matter which. The order is
    settled only when the date changes.
    """

    def __init__(self, name: str, cells: Iterable[str], order: str | None) -> None:
        self._name = name
        dated = [(cell, parts[0]) for cell in cells if (parts := _split(cell)) and parts[0]]
        self._example, self._first = dated[0] if dated else ("", {})
        self._orders = list(self._first)
        if order in self._orders:
            self._orders = [order]
        elif order and len(self._orders) == 1 and self._orders != ["ymd"]:
            if not re.search(r"[a-z]{3}", self._example.split(":")[0], re.IGNORECASE):
                raise InputError(
                    f'{name}: the date {self._example!r} does not fit date_order = "{order}"'
                )
        elif "dmy" in self._orders and re.match(r"\d+\.", self._example):
            self._orders = ["dmy"]  # nobody writes the month first with points
        elif "ymd" in self._orders and len(self._orders) > 1 and "-" not in self._example[:3]:
            self._orders.remove("ymd")
        for _, days in dated:
            self._orders = [order for order in self._orders if order in days] or self._orders
            next_day = [o for o in self._orders if o in days and abs(days[o] - self._first[o]) == 1]
            self._orders = next_day or self._orders
        self._origin = self._first[self._orders[0]] if self._orders else 0

    @property
    def origin_s(self) -> float:
        return float(self._origin * DAY_S)

    @property
    def utc_offset_s(self) -> int | None:
        """The zone of the first stamp, if it has one."""
        clock = _CLOCK.search(_with_colons(self._example))
        minutes = _zone_minutes(clock) if clock else None
        return None if minutes is None else 60 * minutes

    @property
    def order(self) -> str | None:
        """The order that the dates prove, "unknown" if it is in doubt, None if it is no matter."""
        if len({self._first[order] for order in self._orders}) > 1:
            return "unknown"
        return self._orders[0] if self._orders in (["dmy"], ["mdy"]) else None

    def seconds(self, cell: str, kind: Kind) -> float | None:
        parts = _split(cell)
        if parts is None or parts[2] != kind:
            return None
        days, seconds, _ = parts
        if kind != "date":
            return seconds
        passed = {o: days[o] - self._first[o] for o in self._orders if o in days}
        if len(set(passed.values())) > 1:
            passed = {order: count for order, count in passed.items() if abs(count) == 1}
            if not passed:
                raise InputError(ask_for_date_order(self._name, f"{cell!r}"))
        if not passed:
            return None
        self._orders = list(passed)
        return passed[self._orders[0]] * DAY_S + seconds


def ask_for_date_order(name: str, dates: str) -> str:
    return (
        f"{name}: day and month cannot be told apart in {dates}; "
        'set date_order = "dmy" or "mdy" under [recording] in the config'
    )

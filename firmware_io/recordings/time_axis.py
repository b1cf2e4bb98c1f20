"""Chooses where a table's time comes from, and turns it into seconds."""

import re
from dataclasses import dataclass, replace

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.columns import find_column, listing, no_such_column, stated_unit
from firmware_io.recordings.names import is_time_name, split_unit, squash
from firmware_io.recordings.settings import Column
from firmware_io.recordings.table import DAY_S, Kind, Table
from firmware_io.units import find_unit

HEAD_ROWS = 4096
_YEARS_S = (9.4e8, 4.2e9)  # 2000 to 2100, in seconds since 1970
# Ways to count a date: seconds in one count, and the count's zero in seconds since 1970.
_UNIX = ((1.0, 0), (1e-3, 0), (1e-6, 0), (1e-9, 0))
_WINDOWS_AND_DOTNET = ((1e-7, -11_644_473_600), (1e-7, -62_135_596_800))
_EPOCHS_IN_UTC = (0, -11_644_473_600)
_SPREADSHEET_AND_MATLAB = ((DAY_S, -25_569 * DAY_S), (DAY_S, -719_529 * DAY_S))


@dataclass(frozen=True, slots=True)
class TimeAxis:
    """Time is `(the sum of the columns - zero) * factor`, or the row's number over the rate."""

    label: str
    columns: tuple[int, ...] = ()
    kind: Kind = "number"
    factor: float = 1.0
    zero: float = 0.0
    origin_s: float = 0.0  # for a date: when time is 0, in seconds since 1970
    utc_offset_s: int | None = None  # for a date that has a zone
    decimals: int | None = None  # beyond these, there is only rounding noise
    is_compact: bool = False  # the cells are numbers that spell yyyymmddHHMMSS

    def seconds(self, cells: Floats, first_row: int = 0) -> Floats:
        """`cells` has one row for each of `columns`."""
        if not self.columns:
            return np.arange(first_row, first_row + cells.shape[1], dtype=np.float64) * self.factor
        with np.errstate(over="ignore", invalid="ignore"):
            counts = (
                _compact_seconds(cells[0], self.zero)
                if self.is_compact
                else sum(cells[1:], cells[0]) - self.zero
            )
            time: Floats = counts * self.factor
            if not -1e15 < time.min(initial=0) <= time.max(initial=0) < 1e15:
                time[~(np.abs(time) < 1e15)] = np.nan
        return time if self.decimals is None else np.round(time, self.decimals)


def _compact_seconds(numbers: Floats, zero_s: float) -> Floats:
    """Since `zero_s`, itself in seconds since 1970. NaN for a number that spells no date."""
    is_valid = (numbers > 1.9e13) & (numbers < 2.1e13)
    date, clock = np.divmod(np.where(is_valid, numbers, 2e13), 1e6)
    year, month, day = date // 10_000, date // 100 % 100, date % 100
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    is_valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    is_valid &= (hour < 24) & (minute < 60) & (second < 61)
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    return np.where(is_valid, days * DAY_S - zero_s + 3600 * hour + 60 * minute + second, np.nan)


def _steps(values: Floats) -> Floats:
    return np.diff(values[np.abs(values) < 1e300])


def typical_step(time: Floats) -> float | None:
    """The median of the steps that are not zero, whichever way they go."""
    steps = np.abs(_steps(time))
    return float(np.median(steps[steps > 0])) if steps.any() else None


def _counted_date(clock: TimeAxis, cells: Floats, unit_s: float | None) -> TimeAxis | None:
    """A number that is far too large for an elapsed time counts from some epoch."""
    valid = cells[np.abs(cells) < 1e300]
    first = float(np.median(valid[:9])) if len(valid) else 0.0
    if len(valid) and np.isfinite(spelled := _compact_seconds(valid, 0)).mean() > 0.8:
        zero = float(np.nanmin(spelled) // DAY_S * DAY_S)  # 16 digits leave two for the fraction
        return replace(clock, kind="date", zero=zero, origin_s=zero, decimals=2, is_compact=True)
    step = typical_step(valid) or 0.0
    # Days are told from seconds by steps that make no sense as seconds.
    in_days = unit_s or 0 < step < 1.2e-5 or abs(step * DAY_S - 600) < 0.1
    epochs = _UNIX + _WINDOWS_AND_DOTNET + (_SPREADSHEET_AND_MATLAB if in_days else ())
    for factor, epoch_s in epochs:
        if unit_s in (None, factor) and _YEARS_S[0] < first * factor + epoch_s < _YEARS_S[1]:
            zero = float(np.floor(first * factor) // DAY_S * DAY_S)
            return replace(
                clock, kind="date", factor=factor, zero=zero / factor, origin_s=zero + epoch_s,
                decimals=4 if factor == DAY_S else 6,
                utc_offset_s=0 if epoch_s in _EPOCHS_IN_UTC else None,
            )  # fmt: skip
    return None


def column_clock(table: Table, column: int, cells: Floats, given: Column | None = None) -> TimeAxis:
    """`cells` are the column's first values."""
    channel = table.channels[column]
    clock = TimeAxis(channel.name, (column,), channel.kind, origin_s=table.origin_s)
    if channel.kind == "text":
        raise InputError(
            f"{table.name}: the times in {channel.name!r} cannot be read; "
            "write them as seconds, or as 2024-01-31 12:00:00.1"
        )
    if channel.kind != "number":
        return replace(clock, factor=channel.tick_s, decimals=9, utc_offset_s=table.utc_offset_s)
    unit = (given and given.unit) or stated_unit(channel, "s")
    si_unit, unit_s = (find_unit(unit) if unit else None) or (None, None)
    if unit and si_unit != "s" and not re.match(r"(?i)utc|ts$|unix|epoch", unit):
        raise InputError(
            f"{table.name}: {unit!r} is no unit of time; under [signals] in the config, set "
            f'time = {{column = {channel.name!r}, unit = "s"}}'
        )
    if given and given.scale != 1:
        return replace(clock, factor=(unit_s or 1.0) * given.scale)
    return _counted_date(clock, cells, unit_s) or replace(clock, factor=unit_s or 1.0)


def _fineness(time: Floats) -> float:
    """The share of steps that go the main way, to one decimal."""
    steps = _steps(time)
    return round(max(np.sum(steps > 0), np.sum(steps < 0)) / len(steps), 1) if len(steps) else 0.0


def _is_monotonic(time: Floats) -> bool:
    steps = _steps(time)
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) <= 0.2 * np.count_nonzero(steps))


def _with_date(table: Table, clock: TimeAxis, heads: dict[int, Floats]) -> TimeAxis:
    """A time of day is completed by a column of bare dates."""
    for column, cells in heads.items():
        is_bare = table.channels[column].kind == "date" and not np.any(cells % DAY_S > 0)
        if clock.kind == "time of day" and is_bare:
            label = f"{table.channels[column].name} and {clock.label}"
            return replace(clock, label=label, columns=(column, *clock.columns), kind="date")
    return clock


def _rate_clock(table: Table, rate_hz: float | None) -> TimeAxis | None:
    rate_hz = rate_hz if table.rate_hz is None else table.rate_hz
    if rate_hz is not None and not 0 < rate_hz <= 1e7:
        raise InputError(f"{table.name}: the file states a rate of {rate_hz:g} Hz, which cannot be")
    return TimeAxis(f"{rate_hz:g} Hz, as stated", factor=1 / rate_hz) if rate_hz else None


def find_clock(table: Table, given: Column | None, rate_hz: float | None) -> TimeAxis | None:
    """The clock of the columns that have none of their own."""
    if given and not given.column:
        return _rate_clock(table, rate_hz)
    chosen = find_column(table, given.column) if given else None
    timed = [
        column
        for column, channel in enumerate(table.channels)
        if channel.kind not in ("number", "text") or column == chosen or is_time_name(channel.name)
    ]
    if given and chosen is None and not (timed or table.rate_hz):
        raise InputError(no_such_column(table, given.column, "time"))
    legible = [column for column in timed if table.channels[column].kind != "text"]
    heads = dict(zip(legible, table.head(legible, HEAD_ROWS), strict=True)) if legible else {}
    if chosen is not None:
        clock = column_clock(table, chosen, heads.get(chosen, np.empty(0)), given)
        return _with_date(table, clock, heads)
    # A bare "T" may be a temperature.
    usable = [
        column
        for column in legible
        if squash(split_unit(table.channels[column].name)[0]).rstrip("0123456789") != "t"
        or (_fineness(heads[column]) > 0.5 and _is_monotonic(heads[column]))
    ]
    if not usable:
        stated = _rate_clock(table, rate_hz)
        illegible = [column for column in timed if column not in legible]
        return (
            column_clock(table, illegible[0], np.empty(0)) if illegible and not stated else stated
        )
    best = max(usable, key=lambda c: (_fineness(heads[c]), table.channels[c].kind != "number"))
    return _with_date(table, column_clock(table, best, heads[best]), heads)


def lacks_time_column(table: Table, given: Column | None) -> str | None:
    """The complaint if the config's is not there. The service's own files call theirs `time`."""
    if not (given and given.column) or find_column(table, given.column) is not None:
        return None
    if any(
        c.name[:4] == "time" and (c.kind == "date" or is_time_name(c.name)) for c in table.channels
    ):
        return None
    return no_such_column(table, given.column, "time")


def own_time_columns(table: Table, clock: TimeAxis | None) -> dict[int, int]:
    """The time column of each column that has its own, as in `Time, A, Time, B`."""

    def stem(column: int) -> str:
        return squash(split_unit(table.channels[column].name)[0]).rstrip("0123456789")

    owners = {i: c.clock for i, c in enumerate(table.channels) if c.clock is not None}
    if owners or clock is None or len(clock.columns) != 1:
        return owners
    key = stem(clock.columns[0])
    twins = [column for column in range(len(table.channels)) if stem(column) == key]
    if len(twins) < 2 or twins[1] == twins[0] + 1 or key == "column":
        return {}
    return {
        column: max(twin for twin in twins if twin < column)
        for column in range(twins[0] + 1, len(table.channels))
    }


def no_time(table: Table) -> str:
    return (
        f"{table.name}: no time column among {listing(c.name for c in table.channels)}; in the "
        'config, set time = "COLUMN" under [signals], or rate_hz under [recording]'
    )

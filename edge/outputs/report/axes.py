"""The range and the ticks of a chart's axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from edge.words import number

__all__ = [
    "Axis",
    "clock_axis",
    "elapsed_unit",
    "linear_axis",
    "log_axis",
    "round_step",
    "wall_clock_s",
]

_DAY_S = 86400
_CLOCK_STEPS_S = (60, 300, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, _DAY_S)


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]
    is_log: bool = False

    def share(self, value: float) -> float:
        """From 0 at the low end to 1 at the high end, and held there."""
        value = min(max(value, self.low), self.high)
        if self.is_log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def round_step(least: float) -> float:
    """The first of 1, 2 or 5 times a power of ten that reaches `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * 0.999)


def linear_axis(low: float, high: float, *, widen: bool = True, steps: int = 4) -> Axis:
    """`widen` moves the ends out to ticks."""
    if high - low <= max(1e-9 * abs(high), 1e-30):
        high = low + max(abs(low), 1.0)
    step = round_step((high - low) / steps)
    if widen:
        low, high = math.floor(low / step) * step, math.ceil(high / step) * step
    return Axis(low, high, tuple((at, number(at, 4)) for at in _multiples(step, low, high)))


def log_axis(low: float, high: float) -> Axis:
    first = math.floor(math.log10(low))
    last = max(math.ceil(math.log10(high)), first + 1)
    decades = range(last, first - 1, -math.ceil((last - first) / 5))
    ticks = tuple((10.0**decade, number(10.0**decade)) for decade in decades)
    return Axis(10.0**first, 10.0**last, ticks, is_log=True)


def clock_axis(first_s: float, last_s: float) -> Axis:
    """Of seconds since the epoch, labelled in UTC."""
    first_s = min(first_s, last_s - 120)
    least = (last_s - first_s) / 5
    if least > 20 * _DAY_S:
        return Axis(first_s, last_s, tuple(_months(first_s, last_s, least / (30.5 * _DAY_S))))
    step = next((s for s in _CLOCK_STEPS_S if s >= least), math.ceil(least / _DAY_S) * _DAY_S)
    ticks = (
        (at, _date(at).strftime("%H:%M" if at % _DAY_S else "%d %b"))
        for at in _multiples(step, first_s, last_s)
    )
    return Axis(first_s, last_s, tuple(ticks))


def wall_clock_s(iso_time: str) -> float:
    """For `clock_axis`, so that it shows the time as it is written, in whatever zone."""
    return datetime.fromisoformat(iso_time).replace(tzinfo=UTC).timestamp()


def elapsed_unit(last_s: float) -> tuple[int, str]:
    if last_s < 5 * 3600:
        return 60, "minutes"
    return (3600, "hours") if last_s < 5 * _DAY_S else (_DAY_S, "days")


def _date(at_s: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=at_s)  # Windows lacks negative ones


def _months(first_s: float, last_s: float, least: float) -> Iterable[tuple[float, str]]:
    step = next((n for n in (1, 2, 3, 6) if n >= least), 12 * math.ceil(least / 12))
    for count in range(12 * _date(first_s).year, 12 * (_date(last_s).year + 1), step):
        first = datetime(count // 12, count % 12 + 1, 1, tzinfo=UTC)
        if first_s <= first.timestamp() <= last_s:
            yield first.timestamp(), f"{first:%b}" if count % 12 else str(first.year)


def _multiples(step: float, low: float, high: float) -> Iterable[float]:
    first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
    return (count * step for count in range(first, last + 1))

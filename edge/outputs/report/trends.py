"""Trends as charts, each against the threshold or tolerance that judges it."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache

from edge.config.detection import Tolerances
from edge.monitors.imbalance.rotor import SPREAD_PER_SIZE
from edge.outputs.report.axes import (
    Axis,
    clock_axis,
    elapsed_unit,
    linear_axis,
    log_axis,
    wall_clock_s,
)
from edge.outputs.report.chart import Chart, Values
from edge.outputs.summaries import TrendPoint
from edge.words import is_drawable

__all__ = ["trend_charts"]

_TESTS = {
    "rotor_imbalance": "1P test",
    "load_sensor": "Load sensor test",
    "pitch_system": "Pitch system test",
    "bearing": "Bearing test",
}
_LOG_BEYOND = 10.0  # thresholds


@lru_cache(maxsize=1)  # the dearest part of the status page, and the one that changes least often
def trend_charts(
    points: tuple[TrendPoint, ...], tolerances: Tolerances, dates: tuple[str | None, ...] = ()
) -> list[Chart]:
    """`dates` are those of a recording's points, in ISO 8601."""
    if len(points) < 2:
        return []
    return [chart for chart in _Trends(points, dates).charts(tolerances) if chart is not None]


class _Trends:
    def __init__(self, points: Sequence[TrendPoint], dates: Sequence[str | None]) -> None:
        self._points = points
        self._times, self._axis, self._label = _time_axis(points, dates)

    def charts(self, tolerances: Tolerances) -> Iterator[Chart | None]:
        uncertainties = self._values("pitch_misalignment.uncertainty_deg")
        yield self._size(
            "Pitch spread",
            "°",
            "pitch_misalignment.spread_deg",
            [tolerances.pitch_spread_deg],
            [uncertainty and uncertainty * SPREAD_PER_SIZE for uncertainty in uncertainties],
        )
        yield self._size(
            "Balance grade", "mm/s", "mass_imbalance.grade", [tolerances.balance_grade]
        ) or self._test("mass_imbalance", "Mass test")
        yield self._size(
            "Yaw error",
            "°",
            "yaw_misalignment.angle_deg",
            [tolerances.yaw_deg, -tolerances.yaw_deg],
            self._values("yaw_misalignment.uncertainty_deg"),
        ) or self._test("yaw_misalignment", "Yaw test")
        yield from (self._test(kind, title) for kind, title in _TESTS.items())
        yield self._trim()
        yield self._size("Wind speed", "m/s", "wind_m_s", [])

    def _values(self, name: str) -> Values:
        return [point.values.get(name) for point in self._points]

    def _chart(self, title: str, unit: str, y: Axis) -> Chart:
        return Chart(title, unit, self._label, self._axis, y)

    def _size(
        self, title: str, unit: str, name: str, limits: list[float], uncertainties: Values = ()
    ) -> Chart | None:
        values = self._values(name)
        if not (seen := _seen(values)):
            return None
        reach = [0.0, *seen, *_seen([1.2 * limit for limit in limits])]
        chart = self._chart(title, unit, linear_axis(min(reach), max(reach)))
        chart.band(self._times, values, uncertainties)
        for limit in limits:
            ends = [self._axis.low, self._axis.high]
            chart.line("limit", ends, [limit, limit], "tolerance" if limit > 0 else "")
        chart.line("first", self._times, values)
        return chart

    def _test(self, kind: str, title: str) -> Chart | None:
        values, thresholds = self._values(f"{kind}.statistic"), self._values(f"{kind}.threshold")
        seen, limit = _seen(values), max(_seen(thresholds), default=0.0)
        if not seen:
            return None
        if 0 < _LOG_BEYOND * limit < max(seen):
            y = log_axis(limit / _LOG_BEYOND, max(seen))
        else:
            y = linear_axis(min(0.0, *seen), max(1.2 * limit, *seen))
        chart = self._chart(title, "", y)
        chart.line("limit", self._times, thresholds, "threshold")
        chart.line("first", self._times, values)
        return chart

    def _trim(self) -> Chart | None:
        blades = [self._values(f"trim_deg.{blade}") for blade in (1, 2, 3)]
        seen = [offset for offsets in blades for offset in _seen(offsets)]
        if not any(seen):
            return None
        chart = self._chart("Trim of blade", "°", linear_axis(min(seen), max(seen)))
        for blade, style in enumerate(("first", "second", "third")):
            chart.line(style, self._times, blades[blade], str(blade + 1))
        return chart


def _seen(values: Values) -> list[float]:
    return [value for value in values if is_drawable(value)]


def _time_axis(
    points: Sequence[TrendPoint], dates: Sequence[str | None]
) -> tuple[Values, Axis, str]:
    """By the clock, unless there is none or a simulator has outrun it."""
    elapsed_s = [point.elapsed_s for point in points]
    first_s, last_s = min(_seen(elapsed_s), default=0.0), max(_seen(elapsed_s), default=0.0)
    if dates and all(dates):
        clock_s = [wall_clock_s(date) for date in dates if date]
        if max(clock_s) - min(clock_s) >= (last_s - first_s) / 2:
            return (
                clock_s,
                clock_axis(min(clock_s), max(clock_s)),
                f"from {min(filter(None, dates))[:10]}",
            )
    if all(point.utc for point in points):
        clock_s = [datetime.fromisoformat(point.utc).timestamp() for point in points]
        if max(clock_s) - min(clock_s) >= (last_s - first_s) / 2:
            return clock_s, clock_axis(min(clock_s), max(clock_s)), "UTC"
    size, unit = elapsed_unit(last_s)
    axis = linear_axis(first_s / size, last_s / size, widen=False, steps=6)
    return [at / size for at in elapsed_s], axis, f"{unit} from the first sample"

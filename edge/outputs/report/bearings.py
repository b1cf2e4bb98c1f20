"""Each bearing's envelope spectrum with its fault orders, and its level over time."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby

from edge.monitors.bearings.view import BearingView, EnvelopeView
from edge.outputs.report.axes import linear_axis
from edge.outputs.report.chart import Chart
from edge.words import duration

__all__ = ["bearing_charts"]

_HARMONICS = 3
_LEAST_TOP_DB = 20.0  # so that noise looks like noise
_STAGE_STYLES = ("first", "stage1", "stage2", "stage3", "stage4")
_TIME_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


@lru_cache(maxsize=1)  # the service renews its views less often than its status
def bearing_charts(views: tuple[BearingView, ...]) -> list[list[Chart]]:
    return [list(_charts(view)) for view in views]


def _charts(view: BearingView) -> Iterator[Chart]:
    if view.envelope:
        yield _spectrum(view, view.envelope)
    if view.levels:
        yield _levels(view)


def _spectrum(view: BearingView, envelope: EnvelopeView) -> Chart:
    heights_db = envelope.prominence_db
    orders = [index * envelope.order_step for index in range(len(heights_db))]
    low, high = envelope.band_hz
    chart = Chart(
        f"{view.component}: envelope spectrum",
        "dB over its floor",
        f"shaft order; {low:.0f} to {high:.0f} Hz, at {duration(envelope.elapsed_s)}",
        linear_axis(0.0, orders[-1], widen=False, steps=10),
        linear_axis(0.0, max(_LEAST_TOP_DB, *heights_db)),
    )
    for part, order in view.fault_orders:
        for number in range(1, min(_HARMONICS, math.floor(orders[-1] / order)) + 1):
            label = f"{part.replace('_', ' ')} {order:.2f}" if number == 1 else ""
            chart.line(f"order {part}", [number * order] * 2, [chart.y.low, chart.y.high], label)
    chart.line("fine", orders, heights_db)
    return chart


def _levels(view: BearingView) -> Chart:
    levels = [point.rms_m_s2 for point in view.levels]
    first_s, last_s = view.levels[0].elapsed_s, view.levels[-1].elapsed_s
    unit, size_s = next((each for each in _TIME_UNITS if last_s >= 3 * each[1]), _TIME_UNITS[-1])
    times = [point.elapsed_s / size_s for point in view.levels]
    start = first_s / size_s if first_s > last_s / 2 and len(times) > 1 else 0.0
    chart = Chart(
        f"{view.component}: level",
        "m/s² RMS",
        f"{unit} from the first sample",
        linear_axis(start, last_s / size_s, widen=len(times) == 1, steps=6),
        linear_axis(0.0, 1.1 * max(levels)),
    )
    for stage, run in groupby(range(len(times)), key=lambda index: view.levels[index].stage):
        indices = list(run)
        part = slice(max(indices[0] - 1, 0), indices[-1] + 1)
        entry = (_STAGE_STYLES[stage], f"stage {stage}")
        label = entry[1] if stage and entry not in chart.legend else ""
        chart.line(entry[0], times[part], levels[part], label)
    return chart

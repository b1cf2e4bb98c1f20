"""Episodes as bars along a calendar, in percent of its width."""

from collections.abc import Iterable
from dataclasses import dataclass

from edge.findings import WORST_FIRST
from edge.outputs.analysis import Analysis
from edge.outputs.episodes import FaultEpisode, to_tell
from edge.outputs.report.axes import Axis, clock_axis, elapsed_unit, linear_axis, wall_clock_s
from edge.outputs.verdict import size_text, title_of

__all__ = ["Timeline", "shared_axis", "timeline_of"]

_NARROWEST = 0.8


@dataclass(frozen=True, slots=True)
class Bar:
    episode: FaultEpisode
    title: str
    left: float
    width: float

    @property
    def rank(self) -> int:
        return WORST_FIRST.index(self.episode.severity)


@dataclass(frozen=True, slots=True)
class Timeline:
    left: float  # of the data
    width: float
    ticks: list[tuple[float, str]]
    bars: list[Bar]


def shared_axis(analyses: Iterable[Analysis]) -> Axis | None:
    """A calendar that holds all those with dates."""
    dates = [date for each in analyses for date in (each.start_time, each.end_time) if date]
    ends_s = [wall_clock_s(date) for date in dates]
    return clock_axis(min(ends_s), max(ends_s)) if ends_s else None


def timeline_of(analysis: Analysis, calendar: Axis | None = None) -> Timeline:
    """Without dates, it runs from the first sample to the last."""
    size, unit = elapsed_unit(analysis.elapsed_s)
    axis = (
        (calendar or shared_axis([analysis])) if analysis.start_time and analysis.end_time else None
    )
    is_dated = axis is not None
    axis = axis or linear_axis(0, analysis.elapsed_s / size, widen=False)

    def span(start_s: float, end_s: float | None) -> tuple[float, float]:
        left, right = percent(start_s), percent(analysis.elapsed_s if end_s is None else end_s)
        return min(left, 100 - _NARROWEST), round(max(right - left, _NARROWEST), 2)

    def percent(elapsed_s: float) -> float:
        date = analysis.calendar.time_after(elapsed_s) if is_dated else None
        return round(100 * axis.share(wall_clock_s(date) if date else elapsed_s / size), 2)

    suffix = "" if is_dated else f" {'min' if unit == 'minutes' else unit[0]}"
    ticks = [(round(100 * axis.share(at), 2), label + suffix) for at, label in axis.ticks]
    bars = [
        Bar(
            episode,
            ", ".join(filter(None, (title_of(episode.finding), size_text(episode)))),
            *span(episode.start_s, episode.end_s),
        )
        for episode in sorted(to_tell(analysis.episodes), key=lambda each: each.start_s)
    ]
    return Timeline(*span(0, None), ticks, bars)

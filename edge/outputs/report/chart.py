"""A line chart, in the coordinates of its SVG."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from edge.outputs.report.axes import Axis
from edge.words import is_drawable

__all__ = ["Chart"]

Values = Sequence[float | None]  # a value that is absent leaves a gap


@dataclass(slots=True)
class Chart:
    title: str
    unit: str
    x_label: str
    x: Axis
    y: Axis
    paths: list[tuple[str, str]] = field(default_factory=list)  # CSS class and path data
    legend: list[tuple[str, str]] = field(default_factory=list)  # CSS class and label

    WIDTH, HEIGHT = 320, 172
    LEFT, RIGHT, TOP, BOTTOM = 46, 308, 8, 136

    def across(self, value: float) -> float:
        return round(self.LEFT + (self.RIGHT - self.LEFT) * self.x.share(value), 1)

    def down(self, value: float) -> float:
        return round(self.BOTTOM - (self.BOTTOM - self.TOP) * self.y.share(value), 1)

    def line(self, style: str, xs: Values, ys: Values, label: str = "") -> None:
        """A point on its own is drawn as a dot."""
        for run in _runs(xs, ys):
            points = " ".join(f"{self.across(x)},{self.down(y)}" for x, y in run)
            self.paths.append((f"line {style}{' dot' * (len(run) == 1)}", f"M{points}h0"))
        if label:
            self.legend.append((style, label))

    def band(self, xs: Values, middles: Values, half_widths: Values) -> None:
        for run in _runs(xs, middles, half_widths):
            upper = [f"{self.across(x)},{self.down(y + half)}" for x, y, half in run]
            lower = [f"{self.across(x)},{self.down(y - half)}" for x, y, half in reversed(run)]
            self.paths.append(("band", f"M{' '.join(upper + lower)}z"))


def _runs(*columns: Values) -> Iterator[list[tuple[float, ...]]]:
    rows = zip(*columns, strict=False)
    for is_whole, run in groupby(rows, key=lambda row: all(map(is_drawable, row))):
        if is_whole:
            yield list(run)

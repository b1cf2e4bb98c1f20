"""Order spectra as charts, and the first three orders as a table."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from edge.outputs.report.axes import Axis, log_axis
from edge.outputs.report.chart import Chart
from edge.outputs.summaries import OrderSpectrum
from edge.words import is_drawable, number, shown_unit, signal_title

__all__ = ["order_rows", "spectrum_charts"]

MOST_CHARTS = 6
_DYNAMIC_RANGE = 3000.0
_TELLING_FIRST = ("side_side", "fore_aft", "shaft", "gearbox", "blade1_flap", "rotor_", "power")


def spectrum_charts(spectra: Mapping[str, OrderSpectrum], strongest: str | None) -> list[Chart]:
    """Of the signals that tell most about the rotor, led by the one that shows most."""

    def rank(name: str) -> tuple[bool, list[bool]]:
        return name != strongest, [not name.startswith(start) for start in _TELLING_FIRST]

    charts = (_chart(name, spectra[name]) for name in sorted(spectra, key=rank)[:MOST_CHARTS])
    return [chart for chart in charts if chart is not None]


def order_rows(
    orders: Mapping[str, Mapping[str, Mapping[str, float | None]]],
) -> Iterator[tuple[str, str, list[str]]]:
    """Each signal's title, its unit, and its amplitudes at 1P, 2P and 3P."""
    for name, lines in orders.items():
        factor, unit = shown_unit(name)
        amplitudes = (lines.get(order, {}).get("amplitude") for order in "123")
        yield signal_title(name), unit, [number(size and size * factor) for size in amplitudes]


@lru_cache(maxsize=2 * MOST_CHARTS)  # the service renews its spectra less often than its status
def _chart(name: str, spectrum: OrderSpectrum) -> Chart | None:
    factor, unit = shown_unit(name)
    orders, sizes = spectrum.orders[1:], [size * factor for size in spectrum.amplitude[1:]]
    seen = [size for size in sizes if is_drawable(size) and size > 1e-30]
    if not seen:
        return None
    highest = max(orders[-1], 1.0)
    x = Axis(0.0, highest, tuple((order, f"{order}P") for order in range(1, int(highest) + 1)))
    y = log_axis(max(min(seen), max(seen) / _DYNAMIC_RANGE), max(seen))
    chart = Chart(signal_title(name), unit, f"order, over {spectrum.revolutions:,} turns", x, y)
    chart.line("first", orders, sizes)
    if 1.0 in orders:
        chart.line("second dot", [1.0], [sizes[orders.index(1.0)]], "1P")
    return chart

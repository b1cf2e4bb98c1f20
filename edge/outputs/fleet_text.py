"""A fleet's rows, for a terminal."""

from collections.abc import Iterator, Sequence

from edge.outputs.fleet import FleetRow, tally
from edge.words import counted, plain

_HEADINGS = ("Turbine", "State", "Cause", "Blade", "Size", "When", "Hours judged", "Bad signals")


def fleet_lines(rows: Sequence[FleetRow]) -> Iterator[str]:
    yield f"{counted(len(rows), 'turbine')}: {', '.join(tally(rows))}."
    yield ""
    table = [_HEADINGS, *(tuple(map(plain, _cells(row))) for row in rows)]
    columns = [column for column in zip(*table, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for cells in zip(*columns, strict=True):
        yield "  ".join(map(str.ljust, cells, widths)).rstrip()
    if remarks := [remark for row in rows for remark in _remarks(row)]:
        yield from ("", *map(plain, remarks))
    for note in dict.fromkeys(filter(None, (row.turbine.shared_1p for row in rows))):
        yield f"\n{plain(note)}"


def _remarks(row: FleetRow) -> Iterator[str]:
    if row.remark:
        yield f"{row.turbine.name}: {row.remark}"
    if row.stopped:
        yield f"{row.turbine.name}: its data ends on {row.stopped}"


def _cells(row: FleetRow) -> tuple[str, ...]:
    episode = row.episode
    return (
        row.turbine.name,
        row.state,
        row.cause,
        str((episode and episode.blade) or ""),
        ", ".join(filter(None, (row.size, row.excess))),
        episode.when if episode else "",
        f"{row.hours_judged:,.1f}",
        ", ".join(row.bad_signals),
    )

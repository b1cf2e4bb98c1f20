"""The fleet's page."""

from collections.abc import Sequence
from datetime import UTC, datetime

from edge.outputs.fleet import FleetRow, tally
from edge.outputs.report.html import content_policy, render
from edge.outputs.report.timeline import shared_axis, timeline_of

__all__ = ["fleet_page"]


def fleet_page(rows: Sequence[FleetRow]) -> str:
    analyses = [row.turbine.analysis for row in rows]
    calendar = shared_axis(filter(None, analyses))
    timelines = [analysis and timeline_of(analysis, calendar) for analysis in analyses]
    dated = [
        line for line, each in zip(timelines, analyses, strict=True) if each and each.start_time
    ]
    return render(
        "fleet.html",
        policy=content_policy("sort.js"),
        utc=datetime.now(UTC).isoformat(),
        rows=list(zip(rows, timelines, strict=True)),
        first=rows[0],
        tally=", ".join(tally(rows)),
        hours_judged=sum(row.hours_judged for row in rows),
        calendar=dated[0] if dated else None,
        shared=list(dict.fromkeys(filter(None, (row.turbine.shared_1p for row in rows)))),
    )

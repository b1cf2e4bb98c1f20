"""Whole pages: the report of an analysis, and a service's status as a report or live."""

from dataclasses import replace
from datetime import UTC, datetime

from edge.calibration import Calibration
from edge.config import Config
from edge.findings import Findings
from edge.outputs.analysis import Analysis
from edge.outputs.columns import layouts
from edge.outputs.commands import runnable_html
from edge.outputs.report.bearings import bearing_charts
from edge.outputs.report.html import render
from edge.outputs.report.polar import polar_plots
from edge.outputs.report.quality import quality_rows
from edge.outputs.report.rotor import rotor_before, rotor_now
from edge.outputs.report.settings import settings_used
from edge.outputs.report.spectra import order_rows, spectrum_charts
from edge.outputs.report.timeline import timeline_of
from edge.outputs.report.trends import trend_charts
from edge.outputs.report.trim import errors_on_the_way, spread_text, steps_by_hand
from edge.outputs.status import Status
from edge.outputs.verdict import verdict_of, verdict_over_time
from firmware_io.recordings import Calendar

__all__ = ["analysis_report", "status_page", "status_report"]


def analysis_report(analysis: Analysis, config: Config, calibration: Calibration) -> str:
    findings = analysis.findings
    return render(
        "analysis.html",
        **_shared(analysis, findings, config),
        turbine=config.turbine.name,
        utc=datetime.now(UTC).isoformat(),
        analysis=analysis,
        calibration=calibration,
        verdict=verdict_over_time(analysis, config),
        timeline=timeline_of(analysis),
        rotors=[rotor_now(findings, config)],
        polars=polar_plots(findings, config),
        steps=list(steps_by_hand(findings, config.rebalancing.probe_deg)),
        layouts=layouts(analysis.files),
        remarks=list(dict.fromkeys(analysis.notes)),
        settings=list(settings_used(config)),
    )


def status_report(status: Status, config: Config, *, is_stalled: bool = False) -> str:
    return _status(status, config, is_live=False, is_stalled=is_stalled)


def status_page(status: Status, config: Config, *, is_stalled: bool = False) -> str:
    """It fetches itself again every few seconds."""
    return _status(status, config, is_live=True, is_stalled=is_stalled)


def _status(status: Status, config: Config, **flags: bool) -> str:
    findings, earlier = status.findings_to_show, errors_on_the_way(status)
    verdict, rotors = verdict_of(findings, config), [rotor_now(findings, config)]
    if earlier:
        before, now = earlier[0][0], findings.pitch_misalignment.spread_deg or 0.0
        rotors = [rotor_before(before, config), rotor_now(findings, config, "Now")]
        faults = [card.kind for card in verdict.cards if card.is_fault]
        # A trace of 1P inside the tolerances is what any trim leaves.
        if verdict.tone == "ok" or (verdict.tone, faults) == ("note", ["rotor_imbalance"]):
            change = f"from {max(before) - min(before):.2f}° to {now:.2f}° between the blades"
            verdict = replace(verdict, tone="ok", headline=f"Rebalanced {change}")
    page = render(
        "status.html",
        **_shared(status, findings, config),
        **flags,
        turbine=status.turbine,
        utc=status.utc,
        status=status,
        verdict=verdict,
        rotors=rotors,
        polars=polar_plots(findings, config, earlier),
        steps=[(step, spread_text(step)) for step in status.trim.progress.steps],
        settings=list(settings_used(config, also=("limits", "rebalancing"))),
    )
    return runnable_html(page, status.store.folder)


def _shared(source: Analysis | Status, findings: Findings, config: Config) -> dict[str, object]:
    calendar = source.calendar if isinstance(source, Analysis) else Calendar()
    dates = tuple(calendar.time_after(point.elapsed_s) for point in source.trends)
    return {
        "findings": findings,
        "spectra": spectrum_charts(source.spectra, findings.rotor_imbalance.signal),
        "bearings": bearing_charts(source.bearings),
        "orders": list(order_rows(source.orders)),
        "bad_signals": source.bad_signals,
        "trends": trend_charts(source.trends, config.tolerances, dates),
        "quality": list(quality_rows(source.signals)),
    }

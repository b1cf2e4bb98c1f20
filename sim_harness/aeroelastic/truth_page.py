"""What was planted, beside what the service found."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

from edge.findings import Finding, Findings

if TYPE_CHECKING:
    from sim_harness.aeroelastic.trial import TrialResult

COLUMNS = ("At the end", "The truth", "What was found")


def comparison(result: "TrialResult", findings: Findings) -> list[tuple[str, str, str]]:
    truth, pitch = result.truth, findings.pitch_misalignment
    mass, yaw, gauge = findings.mass_imbalance, findings.yaw_misalignment, findings.load_sensor
    heavy = f"{truth.imbalance_kgm:.0f} kg·m" + f" at {truth.imbalance_angle_deg:.0f}°" * bool(
        truth.imbalance_kgm
    )
    return [
        ("hidden pitch error", _per_blade(truth.misalignment_deg), ""),
        ("committed trim", "", _per_blade(result.committed_deg)),
        (
            "pitch error left",
            _per_blade(truth.offsets_deg),
            _said(pitch, pitch.offsets_deg and _per_blade(pitch.offsets_deg)),
        ),
        (
            "mass imbalance",
            heavy,
            _said(mass, mass.imbalance_kgm and f"{mass.imbalance_kgm:.0f} kg·m"),
        ),
        (
            "yaw error",
            f"{truth.yaw_deg:+z.1f}°",
            _said(yaw, yaw.angle_deg and f"{yaw.angle_deg:+z.1f}°"),
        ),
        (
            "flap gauge gains",
            " / ".join(f"{gain:.2f}" for gain in truth.gauge_gains),
            _said(gauge, gauge.gain and f"{gauge.gain:.2f} on blade {gauge.blade}"),
        ),
    ]


def outcome(result: "TrialResult") -> str:
    return (
        f"The true spread is {result.untrimmed_spread_deg:.2f}° as planted and "
        f"{result.committed_spread_deg:.2f}° at the committed offsets, and was "
        f"{result.worst_spread_deg:.2f}° at its worst. {result.commands} command(s) in "
        f"{result.minutes:.0f} minutes, {len(result.breaches)} outside the limits."
    )


def with_truth(report: str, result: "TrialResult", findings: Findings) -> str:
    """The service's own report, with one more section under its header."""
    head = "".join(f"<th>{name}</th>" for name in COLUMNS)
    rows = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
        for row in comparison(result, findings)
    )
    model = "as it is"
    if result.reduced_step_s:
        model = f"reduced to first modes and steps of {result.reduced_step_s} s"
    source = (
        f"Simulated in OpenFAST from {result.deck}, {model}, at {result.truth.wind_speed:g} m/s "
        f"with seed {result.seed}. The service saw only the PLC's registers."
    )
    section = (
        '<section id="truth"><h2>The truth</h2>'
        f'<div class="panel"><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>'
        f'</div><p class="aside">{escape(outcome(result))} {escape(source)}</p></section>'
    )
    header, end, rest = report.partition("</header>")
    return header + end + section + rest


def _per_blade(values: Iterable[float]) -> str:
    return " / ".join(f"{value:+z.2f}°" for value in values)


def _said(finding: Finding, size: object) -> str:
    return f"{size} ({finding.state})" if size else finding.state

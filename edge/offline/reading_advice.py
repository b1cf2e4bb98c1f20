"""Puts right the findings that blame a missing sensor, when the reader knows what is wrong."""

from collections.abc import Iterable

from msgspec.structs import replace

from edge.findings import Finding, Findings
from firmware_io.recordings import Note, Remark

_IMBALANCE = ("rotor_imbalance", "pitch_misalignment", "mass_imbalance")
_OF_THREE_BLADES = ("load_sensor", "pitch_system", "yaw_misalignment")
_NO_OFFSET = "the offset between the loggers' clocks is not known"


def _corrected(finding: Finding, remark: Remark, findings: Findings) -> Finding:
    if remark.about == "clocks" and finding.kind in _IMBALANCE:
        if finding.state == "ok":  # on the wrong clock, a 1P may average away
            return type(finding)(reason=f"none shows, but {_NO_OFFSET}", advice=remark.advice)
        if finding.state == "fault":
            return replace(finding, advice=f"No blade is named, as {_NO_OFFSET}. {remark.advice}")
        if findings.rotor_imbalance.phasors:
            return replace(finding, reason=_NO_OFFSET, advice=remark.advice)
    is_untested = finding.kind in _IMBALANCE and not findings.rotor_imbalance.phasors
    lacks_blade = finding.kind in _OF_THREE_BLADES
    applies = {"acceleration": is_untested, "third blade": lacks_blade}.get(remark.about or "")
    return (
        replace(finding, advice=remark.advice)
        if applies and finding.state == "unknown"
        else finding
    )


def with_reading_advice(findings: Findings, notes: Iterable[Note]) -> Findings:
    remarks = {note.about: note for note in notes if isinstance(note, Remark) and note.about}
    for remark in remarks.values():
        corrected = {each.kind: _corrected(each, remark, findings) for each in findings.all()}
        findings = replace(findings, **corrected)
    return findings

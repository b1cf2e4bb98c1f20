"""Joins the monitors' findings."""

from collections.abc import Iterable
from typing import Any

from edge.findings import AnyFinding, Findings


def diagnose(found: Iterable[AnyFinding]) -> Findings:
    latest: dict[str, Any] = {finding.kind: finding for finding in found}
    return Findings(**latest)

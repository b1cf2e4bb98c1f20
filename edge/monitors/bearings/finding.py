"""What the bearing monitor says."""

import msgspec

from edge.monitors.finding import Finding, State


class BearingReading(msgspec.Struct, frozen=True, kw_only=True):
    """One method's word on one component."""

    component: str
    method: str
    state: State
    fault: str | None = None
    reason: str = ""
    values: dict[str, float | str] = msgspec.field(default_factory=dict)


class BearingFault(Finding, frozen=True, tag="bearing"):
    component: str | None = None  # the worst one
    fault: str | None = None
    readings: tuple[BearingReading, ...] = ()
    stage: int | None = None  # of a defect that the envelope shows: 1 (early) to 4 (severe)

    subject = "Bearings"
    fault_title = "Bearing fault"


FINDINGS = (BearingFault,)

"""The `[detection]` and `[tolerances]` tables."""

from typing import Annotated, Literal

from msgspec import Meta

from firmware_io.section import Positive, Section


class Detection(Section, frozen=True):
    years_between_false_alarms: Positive = 10.0  # for each kind of finding
    probability_per_test: Annotated[float, Meta(gt=0, lt=1)] | None = None  # overrides the years
    imbalance_method: Literal["phasor", "amplitude"] = "phasor"


class Tolerances(Section, frozen=True):
    """A fault inside these is a note; beyond them, an alarm."""

    pitch_spread_deg: Positive = 0.3
    balance_grade: Positive = 16.0  # ISO 21940, mm/s
    yaw_deg: Positive = 4.0

"""The `[detection]` and `[tolerances]` tables."""

from typing import Annotated, Literal

from msgspec import Meta

from edge.config.turbine import Positive
from firmware_io.section import Section

SECONDS_PER_YEAR = 365.25 * 86400


class Detection(Section, frozen=True):
    years_between_false_alarms: Positive = 10.0  # for each kind of finding
    probability_per_test: Annotated[float, Meta(gt=0, lt=1)] | None = None  # overrides the years
    imbalance_method: Literal["phasor", "amplitude"] = "phasor"

    def false_alarm_probability(self, seconds_between_tests: float) -> float:
        """What one test may risk if it is repeated at this interval."""
        if self.probability_per_test is not None:
            return self.probability_per_test
        mean_time_s = self.years_between_false_alarms * SECONDS_PER_YEAR
        return min(seconds_between_tests / mean_time_s, 0.5)


class Tolerances(Section, frozen=True):
    """A fault inside these is a note; beyond them, an alarm."""

    pitch_spread_deg: Positive = 0.3
    balance_grade: Positive = 16.0  # ISO 21940, mm/s
    yaw_deg: Positive = 4.0

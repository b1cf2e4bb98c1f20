"""The `[imbalance]` and `[rebalancing]` tables."""

from typing import Annotated

from msgspec import Meta

from edge.config.turbine import Positive
from firmware_io.section import Section


class ImbalanceSettings(Section, frozen=True):
    speed_runout_deg: Positive = 0.1  # how eccentric the speed signal's encoder may be


class Rebalancing(Section, frozen=True):
    probe_deg: Annotated[float, Meta(ge=0.3, le=3)] = 1.0
    target_spread_deg: Positive = 0.1
    max_steps: Annotated[int, Meta(ge=2, le=50)] = 8
    min_step_minutes: Positive = 8.0  # of steady production
    max_step_minutes: Positive = 60.0

    def __post_init__(self) -> None:
        if self.min_step_minutes > self.max_step_minutes:
            raise ValueError("min_step_minutes must not be above max_step_minutes")

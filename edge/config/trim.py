"""The `[rebalancing]` table, and `[limits]`: what the gate lets through."""

from typing import Annotated, Literal

from msgspec import Meta

from firmware_io.section import Positive, Section

Unmeasured = Literal["wind", "vibration", "service_mode", "curtailed", "iced", "tower_frequency"]


class Rebalancing(Section, frozen=True):
    probe_deg: Annotated[float, Meta(ge=0.3, le=3)] = 1.0
    target_spread_deg: Positive = 0.1
    max_steps: Annotated[int, Meta(ge=2, le=50)] = 8
    min_step_minutes: Positive = 8.0  # of steady production
    max_step_minutes: Positive = 60.0

    def __post_init__(self) -> None:
        if self.min_step_minutes > self.max_step_minutes:
            raise ValueError("min_step_minutes must not be above max_step_minutes")


class Limits(Section, frozen=True):
    max_offset_deg: Positive = 3.0
    max_step_deg: Positive = 2.0
    max_rate_deg_s: Positive = 0.2
    pitch_resolution_deg: Positive = 0.01

    max_data_age_s: Positive = 3.0
    min_wind_m_s: Positive = 4.0
    max_wind_m_s: Positive = 24.0
    tower_margin: Annotated[float, Meta(gt=0, lt=1)] = 0.1  # share of the tower frequency
    max_vibration_m_s2: Positive = 0.5  # RMS of any nacelle acceleration

    calm_s: Positive = 60.0  # from the end of a hazard to the next command
    max_pause_s: Positive = 1800.0  # a lull or gust that lasts longer is not a passing one
    max_trial_s: Positive = 6 * 3600.0  # at one setting

    # Checks that may be skipped because this turbine lacks their signal or datum altogether.
    unmeasured: tuple[Unmeasured, ...] = ()

    def __post_init__(self) -> None:
        if self.min_wind_m_s >= self.max_wind_m_s:
            raise ValueError("min_wind_m_s must be below max_wind_m_s")
        if self.pitch_resolution_deg > min(self.max_step_deg, self.max_offset_deg):
            raise ValueError("pitch_resolution_deg must not exceed max_step_deg or max_offset_deg")

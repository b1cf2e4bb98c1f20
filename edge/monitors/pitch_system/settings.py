"""The `[pitch_system]` table."""

from pathlib import Path

from firmware_io.section import ConfigTable, Positive, Section, Share


class PitchSystemSettings(Section, frozen=True):
    model: Path | None = None  # from `rotorwatch train pitch`; by default the one that is shipped
    pitch_tolerance_deg: Positive = 0.15  # a smaller residual is never a fault
    valve_tolerance: Share = 0.02  # the same for the valve, as a share of full stroke
    slowest_rate_limit_deg_s: Positive = 1.5  # a blade that catches up this fast is not late
    still_after_s: Positive = 60.0  # without movement, until `ok` lapses to `unknown`
    clear_after_s: Positive = 30.0  # of faultless movement, until a finding clears


TABLES = (ConfigTable("pitch_system", PitchSystemSettings, PitchSystemSettings()),)

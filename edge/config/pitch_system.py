"""The `[pitch_system]` table."""

from firmware_io.section import Section


class PitchSystemSettings(Section, frozen=True):
    pass

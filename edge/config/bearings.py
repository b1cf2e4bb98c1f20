"""The `[[bearings]]` and `[vibration]` tables."""

from firmware_io.section import Section


class Bearing(Section, frozen=True):
    pass


class VibrationSettings(Section, frozen=True):
    pass

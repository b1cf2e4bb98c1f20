"""The `[azimuth]`, `[operating]` and `[cleaning]` tables."""

from firmware_io.section import Section


class AzimuthSettings(Section, frozen=True):
    pass


class OperatingSettings(Section, frozen=True):
    pass


class CleaningSettings(Section, frozen=True):
    pass

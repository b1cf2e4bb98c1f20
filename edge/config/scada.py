"""The `[scada]` table."""

from firmware_io.section import Section


class ScadaSettings(Section, frozen=True):
    pass

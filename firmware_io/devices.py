"""The `[[devices]]` and `[plc]` tables."""

from firmware_io.section import Section


class DeviceSettings(Section, frozen=True):
    name: str


class PlcSettings(Section, frozen=True):
    device: str

"""The `[load_sensor]` and `[yaw]` tables."""

from firmware_io.section import Section


class LoadSensorSettings(Section, frozen=True):
    pass


class YawSettings(Section, frozen=True):
    pass

"""The `[yaw]` table."""

from typing import Annotated

from msgspec import Meta

from firmware_io.section import ConfigTable, Section


class YawSettings(Section, frozen=True):
    loss_exponent: Annotated[float, Meta(ge=1, le=4)] = 2.0  # power falls as cos(yaw) to this


TABLES = (ConfigTable("yaw", YawSettings, YawSettings()),)

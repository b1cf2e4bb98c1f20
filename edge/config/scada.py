"""The `[scada]` table. Without it, no port is opened."""

from typing import Annotated

from msgspec import Meta

from firmware_io.fields import ByteOrder
from firmware_io.section import Section


class ScadaSettings(Section, frozen=True):
    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 5020
    byte_order: ByteOrder = "ABCD"  # of the 32-bit values

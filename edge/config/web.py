"""The `[web]` table. Without it, no port is opened."""

from typing import Annotated

from msgspec import Meta

from firmware_io.section import Section


class WebSettings(Section, frozen=True):
    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8750  # 0: any free one, which the log names
    allowed_hosts: tuple[str, ...] = ()  # further names that a browser may know this PC by

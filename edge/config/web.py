"""The `[web]` table."""

from firmware_io.section import Section


class WebSettings(Section, frozen=True):
    pass

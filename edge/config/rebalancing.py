"""The `[rebalancing]` table."""

from firmware_io.section import Section


class Rebalancing(Section, frozen=True):
    pass

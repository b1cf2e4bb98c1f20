"""The `[service]` and `[store]` tables."""

from firmware_io.section import Section


class ServiceSettings(Section, frozen=True):
    pass


class StoreSettings(Section, frozen=True):
    pass

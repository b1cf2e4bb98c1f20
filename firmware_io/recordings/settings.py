"""The `[signals]` and `[recording]` tables."""

from firmware_io.section import Section


class Column(Section, frozen=True):
    """Where a signal is in a recording."""

    column: str
    unit: str | None = None


class RecordingSettings(Section, frozen=True):
    rate_hz: float | None = None  # for files without a time column

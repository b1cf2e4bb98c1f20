"""The `[signals]` and `[recording]` tables."""

from collections.abc import Mapping
from typing import Annotated, Literal

from msgspec import Meta

from firmware_io.section import Section


class Column(Section, frozen=True):
    """Where a signal is in a recording. Its value is `cell * scale + offset`, in `unit`."""

    column: str
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    delay_s: Annotated[float, Meta(ge=-60, le=60)] = 0.0  # how late the logger sees the signal

    def __post_init__(self) -> None:
        if self.scale == 0:
            raise ValueError("scale must not be 0")


Signals = Mapping[str, str | Column]


class RecordingSettings(Section, frozen=True):
    """Only for what a file cannot tell by itself."""

    rate_hz: Annotated[float, Meta(gt=0, le=1e7)] | None = None  # for files without a time column
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = None  # of a workbook
    same_clock: bool = False  # several loggers' clocks agree, so no offset is looked for
    missing_values: tuple[float, ...] = ()  # what the logger writes for "no value", as -9999

    def __post_init__(self) -> None:
        try:
            b"text".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError(
                f'the encoding {self.encoding!r} is not known; use one such as "cp1252"'
            ) from None

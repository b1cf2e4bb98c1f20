"""The `[service]` and `[store]` tables."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from firmware_io.section import Positive, Section

Mode = Literal["observe", "advise", "auto"]


class ServiceSettings(Section, frozen=True):
    mode: Mode = "observe"
    calibration: Path | None = None
    approval_s: Positive = 600.0  # how long an approval waits for the gate to open
    operators: str | None = None  # the Unix group that may use the control socket
    step_s: Annotated[float, Meta(gt=0, le=2)] = 1.0  # between pipeline steps, and heartbeats


class StoreSettings(Section, frozen=True):
    folder: Path | None = None  # by default NAME.store, beside the config NAME.toml
    max_megabytes: Annotated[float, Meta(ge=50, lt=1e9)] = 2000.0
    trend_s: Annotated[float, Meta(ge=1, lt=1e9)] = 600.0
    snapshot_after_s: Annotated[float, Meta(ge=0, le=86400)] = 300.0
    snapshot_before_s: Annotated[float, Meta(gt=0, lt=1e9)] = 6 * 3600.0

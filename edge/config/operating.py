"""The `[azimuth]`, `[operating]` and `[cleaning]` tables."""

from typing import Annotated, Literal

from msgspec import Meta

from firmware_io.section import Positive, Section
from firmware_io.signals import SI_UNITS

NotNegative = Annotated[float, Meta(ge=0, lt=1e300)]


class AzimuthSettings(Section, frozen=True):
    source: Literal["auto", "azimuth", "counts", "pulse", "speed"] = "auto"
    counts_per_revolution: Positive | None = None  # of the rotor
    counts_wrap_at: Positive | None = None  # needed unless it is a whole number of revolutions
    counts_are_absolute: bool = False  # a count always means the same azimuth, also after a restart

    def __post_init__(self) -> None:
        per_revolution, wrap = self.counts_per_revolution, self.counts_wrap_at
        if per_revolution is None:
            if self.source == "counts" or wrap is not None or self.counts_are_absolute:
                raise ValueError("encoder counts need counts_per_revolution")
        elif self.counts_are_absolute and wrap is not None and wrap % per_revolution:
            raise ValueError("absolute counts must wrap at a multiple of counts_per_revolution")


class OperatingSettings(Section, frozen=True):
    min_speed_rpm: Positive | None = None  # of production; by default from what else is known
    min_power_kw: NotNegative | None = None
    max_pitch_deg: Positive = 45.0
    settle_s: NotNegative = 30.0  # from a start, or an upset, to steady production
    count_curtailed: bool = True


class CleaningSettings(Section, frozen=True):
    ranges: dict[str, tuple[float, float]] = {}  # noqa: RUF012 - SI, as the signal arrives
    wild_factor: Annotated[float, Meta(ge=4)] = 10.0  # times the usual step; inf keeps them all
    frozen_s: Annotated[float, Meta(gt=0)] = 5.0
    trusted: tuple[str, ...] = ()  # signals that the signal checks leave alone

    def __post_init__(self) -> None:
        for name, (low, high) in self.ranges.items():
            if not low < high:
                raise ValueError(f"the range of {name} must be [low, high], in SI units")
        if unknown := [name for name in self.trusted if name not in SI_UNITS]:
            raise ValueError(f"trusted lists {unknown[0]!r}, which is none of the signals' names")

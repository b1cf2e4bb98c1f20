"""The `[[bearings]]` and `[vibration]` tables."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from firmware_io.section import ConfigTable, Positive, Section

SHAFT_SPEED = "shaft_speed"  # the signal for the speed that a vibration recorder saw

Name = Annotated[str, Meta(min_length=1)]
Order = Annotated[float, Meta(ge=0.1, le=100)]
Limits = tuple[Positive, Positive]


class FaultOrders(Section, frozen=True):
    """Impacts per turn of the bearing's shaft. `ball` is twice the ball's spin."""

    inner_race: Order | None = None
    outer_race: Order | None = None
    ball: Order | None = None
    cage: Order | None = None


class Geometry(Section, frozen=True):
    """Of a bearing whose inner ring turns."""

    elements: Annotated[int, Meta(ge=3, le=100)]
    element_diameter_mm: Positive
    pitch_diameter_mm: Positive
    contact_angle_deg: Annotated[float, Meta(ge=0, le=90)] = 0.0

    def __post_init__(self) -> None:
        if not 0.01 <= self.element_diameter_mm / self.pitch_diameter_mm <= 0.75:
            raise ValueError("element_diameter_mm must be 1 to 75 % of pitch_diameter_mm")

    def orders(self) -> FaultOrders:
        size = self.element_diameter_mm / self.pitch_diameter_mm
        lag = size * math.cos(math.radians(self.contact_angle_deg))
        return FaultOrders(
            inner_race=self.elements * (1 + lag) / 2,
            outer_race=self.elements * (1 - lag) / 2,
            ball=(1 - lag**2) / size,
            cage=(1 - lag) / 2,
        )


class Bearing(Section, frozen=True):
    name: Name
    signal: Name  # its accelerometer: a column or signal name
    shaft_ratio: Positive = 1.0  # shaft speed over rotor speed
    orders: FaultOrders | None = None
    geometry: Geometry | None = None
    band_hz: Limits | None = None  # of the envelope; chosen from the data if absent
    ignore_orders: tuple[Order, ...] = ()  # gear meshes, per turn of this shaft
    rms_band_hz: Limits = (10.0, 2000.0)
    zones_m_s2: Limits | None = None  # RMS acceleration at which a note and an alarm begin
    zones_mm_s: Limits | None = None  # the same for velocity
    impacts_m_s2: tuple[Positive, Positive, Positive] = (1.0, 3.0, 10.0)  # RMS, for stages 2 to 4

    def __post_init__(self) -> None:
        if self.orders is not None and self.geometry is not None:
            raise ValueError("give `orders` or `geometry`, not both")
        for key in ("band_hz", "rms_band_hz", "zones_m_s2", "zones_mm_s"):
            limits = getattr(self, key)
            if limits is not None and limits[0] >= limits[1]:
                raise ValueError(f"`{key}` must rise, as [low, high]")
        if sorted(set(self.impacts_m_s2)) != list(self.impacts_m_s2):
            raise ValueError("`impacts_m_s2` must rise, as [stage 2, stage 3, stage 4]")

    @property
    def fault_orders(self) -> dict[str, float]:
        """The known ones. The two races give the cage's order if it is not stated."""
        given = self.geometry.orders() if self.geometry else self.orders or FaultOrders()
        orders = {name: getattr(given, name) for name in given.__struct_fields__}
        if given.cage is None and given.inner_race and given.outer_race:
            orders["cage"] = given.outer_race / (given.inner_race + given.outer_race)
        return {name: order for name, order in orders.items() if order is not None}


class VibrationSettings(Section, frozen=True):
    folder: Path | None = None  # watched for bursts by the service
    recorder_shaft_ratio: Positive | None = None  # of the shaft whose speed comes with a burst
    model: Path | None = None  # from `rotorwatch train bearings`
    alarm_windows: Annotated[int, Meta(ge=2, le=1000)] = 5  # of the classifier, which must agree
    baseline_segments: Annotated[int, Meta(ge=10, le=100_000)] = 60  # for each operating point
    trend_db: Limits = (3.0, 6.0)  # the change at which a note and an alarm begin

    def __post_init__(self) -> None:
        if self.trend_db[0] >= self.trend_db[1]:
            raise ValueError("`trend_db` must rise, as [note, alarm]")


def check_bearings(bearings: Sequence[Bearing]) -> None:
    names = [bearing.name for bearing in bearings]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two bearings are named {name!r}")


TABLES = (
    ConfigTable("bearings", tuple[Bearing, ...], (), check_bearings),
    ConfigTable("vibration", VibrationSettings, VibrationSettings()),
)

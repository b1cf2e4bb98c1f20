"""The `[load_sensor]` table."""

from typing import Annotated, Literal

from msgspec import Meta

from firmware_io.section import ConfigTable, Positive, Section


class LoadSensorSettings(Section, frozen=True):
    method: Literal["comparison", "paper"] = "comparison"
    tolerance_percent: Annotated[float, Meta(ge=0.5, le=25)] = 3.0  # of a healthy gauge's gain
    own_calibration: bool = False  # made with these very gauges, not on a sister turbine

    # The rest is for the paper's method, and is read by `calibrate`.
    window_s: Annotated[float, Meta(ge=10, le=7200)] = 650.0
    shaft_stiffness_nm_per_rad: Positive | None = None
    shaft_damping_nms_per_rad: Positive | None = None
    generator_inertia_kgm2: Positive | None = None  # about the generator's own shaft

    def __post_init__(self) -> None:
        shaft = (
            self.shaft_stiffness_nm_per_rad,
            self.shaft_damping_nms_per_rad,
            self.generator_inertia_kgm2,
        )
        if any(shaft) and not all(shaft):
            raise ValueError(
                "shaft_stiffness_nm_per_rad, shaft_damping_nms_per_rad and generator_inertia_kgm2"
                " go together"
            )


TABLES = (ConfigTable("load_sensor", LoadSensorSettings, LoadSensorSettings()),)

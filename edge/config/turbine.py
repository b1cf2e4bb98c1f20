"""The `[turbine]` and `[conventions]` tables."""

import math
from pathlib import Path
from typing import Literal

from firmware_io.section import Positive, Section, Share


class Turbine(Section, frozen=True):
    """Each key is optional; a missing one widens or costs the results that need it."""

    name: str = "turbine"
    rotor_radius_m: Positive | None = None
    hub_height_m: Positive | None = None
    rated_power_kw: Positive | None = None
    rated_speed_rpm: Positive | None = None
    gear_ratio: Positive | None = None
    generator_efficiency: Share | None = None
    drivetrain_inertia_kgm2: Positive | None = None
    rotor_mass_kg: Positive | None = None
    blade_mass_moment_kgm: Positive | None = None
    tower_frequency_hz: Positive | None = None
    tower_modal_mass_kg: Positive | None = None
    floating: bool = False
    accelerometers_read_gravity: bool | None = None  # real ones do; most simulators' do not
    cp_table: Path | None = None


class Conventions(Section, frozen=True):
    """How this turbine's signals differ from the product's conventions."""

    blade2: Literal["ahead", "behind"] = "ahead"  # of blade 1, by 120°
    blade1_up_deg: float = 0.0  # what the azimuth signal reads with blade 1 up
    azimuth_direction: Literal["rising", "falling"] = "rising"  # while producing
    pitch_positive: Literal["feather", "stall"] = "feather"
    side_side_positive: Literal["left", "right"] = "left"  # looking downwind
    rotation: Literal["clockwise", "anticlockwise"] = "clockwise"  # looking downwind

    @property
    def blade_angles(self) -> tuple[float, float, float]:
        """How far each blade is ahead of blade 1, in radians."""
        step = 2 * math.pi / 3 * (1 if self.blade2 == "ahead" else -1)
        return (0.0, step, -step)

    @property
    def pitch_sign(self) -> float:
        return 1.0 if self.pitch_positive == "feather" else -1.0

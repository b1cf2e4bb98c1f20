"""The gearbox's teeth and bearings, and what can be wrong with it.

The stages and the three weakened bearings follow the 5 MW reference gearbox as Dibaj, Gao and
Nejad describe it. Masses, the other stiffnesses and the rolling geometry are our own choice.
"""

import math
from dataclasses import dataclass
from typing import Literal

from sim_harness.turbine.checks import Settings

Shaft = Literal["main", "low_speed", "intermediate", "high_speed"]
WeakBearing = Literal["main_bearing", "high_speed_bearing", "planet_bearing"]
Part = Literal["inner_race", "outer_race", "ball", "cage"]

# Two planetary stages with fixed rings, and a parallel stage.
_RING_1, _SUN_1, _RING_2, _SUN_2, _WHEEL, _PINION = 56, 19, 93, 18, 95, 24
_LOW = 1 + _RING_1 / _SUN_1
_INTERMEDIATE = _LOW * (1 + _RING_2 / _SUN_2)
SHAFT_RATIOS: dict[Shaft, float] = {
    "main": 1.0,
    "low_speed": _LOW,
    "intermediate": _INTERMEDIATE,
    "high_speed": _INTERMEDIATE * _WHEEL / _PINION,
}
MESH_ORDERS = (_RING_1, _RING_2 * _LOW, _WHEEL * _INTERMEDIATE)  # per turn of the rotor
SENSORS = tuple(f"{shaft}_{way}" for shaft in SHAFT_RATIOS for way in ("axial", "radial"))
PAPER_SHARES: dict[WeakBearing, float] = {
    "main_bearing": 0.1,  # axial
    "high_speed_bearing": 0.01,  # radial
    "planet_bearing": 0.01,  # radial, in the second stage
}


@dataclass(frozen=True)
class Rollers:
    count: int
    diameter_mm: float
    pitch_diameter_mm: float
    contact_angle_deg: float = 0.0

    def passes_per_turn(self, part: Part, slip: float = 0.0) -> float:
        """From the speeds of the surfaces: a roller's centre moves at half the inner race's."""
        reach = self.diameter_mm * math.cos(math.radians(self.contact_angle_deg))
        inner, outer = self.pitch_diameter_mm - reach, self.pitch_diameter_mm + reach
        cage = (1 - slip) * inner / (inner + outer)
        return {
            "cage": cage,
            "outer_race": self.count * cage,
            "inner_race": self.count * (1 - cage),
            "ball": 2 * cage * outer / self.diameter_mm,  # it strikes both races in one spin
        }[part]


ROLLERS: dict[Shaft, Rollers] = {
    "main": Rollers(27, 95, 1130, 10),
    "low_speed": Rollers(35, 60, 820),
    "intermediate": Rollers(19, 48, 370, 12),
    "high_speed": Rollers(14, 38, 215),
}


class StiffnessLoss(Settings, frozen=True, kw_only=True):
    bearing: WeakBearing
    share: float | None = None  # of the stiffness that is left; by default the paper's
    start_s: float = 0.0

    def __post_init__(self) -> None:
        self.require("share", 0.001, 1)
        self.require("start_s", 0)


class Defect(Settings, frozen=True, kw_only=True):
    """A spall, which gives an impact each time that it is rolled over."""

    part: Part
    shaft: Shaft = "high_speed"
    size: float = 1.0  # at 1 the impacts about double the RMS at the bearing's seat
    start_s: float = 0.0

    def __post_init__(self) -> None:
        self.require("size", 0, 100)
        self.require("start_s", 0)


class GearboxSettings(Settings, frozen=True, kw_only=True):
    stiffness_loss: StiffnessLoss | None = None
    defect: Defect | None = None
    noise_m_s2: float = 0.002  # of each accelerometer, in one sample
    scatter: float = 0.05  # how far each stiffness and mass differs from one gearbox to the next

    def __post_init__(self) -> None:
        self.require("noise_m_s2", 0, 100)
        self.require("scatter", 0, 0.2)

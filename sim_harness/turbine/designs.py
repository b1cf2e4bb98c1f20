"""The two machines. The larger follows the NREL 5 MW reference turbine of Jonkman and others."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
RPM = math.pi / 30

STRIP_EDGES = np.array([0.14, 0.34, 0.51, 0.66, 0.79, 0.90, 1.0])  # blade elements, in radii
SPAN = (0.14, 0.25, 0.38, 0.51, 0.64, 0.77, 0.89, 0.94, 1.0)  # where the blade's shape is given


@dataclass(frozen=True, kw_only=True)
class Design:
    """SI units, unless the name says otherwise."""

    name: str
    radius: float
    hub_radius: float
    hub_height: float
    overhang: float
    tilt_deg: float
    cone_deg: float  # negative upwind
    chord: tuple[float, ...]
    twist_deg: tuple[float, ...]
    zero_lift_deg: tuple[float, ...]
    lift_slope: tuple[float, ...]  # per radian

    blade_mass: float
    blade_moment: float  # first moment of mass about the root
    hub_mass: float
    flap_hz: float  # at rest

    rated_power: float
    rated_speed: float
    min_speed: float
    cut_in: float
    cut_out: float
    gear_ratio: float
    efficiency: float
    rotor_inertia: float
    generator_inertia: float  # about the rotor shaft
    drivetrain_hz: float
    speed_filter_rad_s: float
    pitch_loop_rad_s: float
    torque_loop_rad_s: float
    handover: float  # share of overspeed that pitch allows for each share of torque not yet used
    observer_s: float  # lag of the wind estimate
    peak_thrust_share: float  # pitch holds thrust to this share of its free peak

    tower_mass: float  # modal
    fore_aft_hz: float
    side_side_hz: float
    tower_slope: float  # the top's rotation for each metre that it moves
    tower_radius: float
    torsion_stiffness: float
    yaw_inertia: float  # without the blades' flap inertia
    mount_stiffness: float  # of the gearbox

    @property
    def rotor_mass(self) -> float:
        return self.hub_mass + 3 * self.blade_mass

    @property
    def blade_moment_about_shaft(self) -> float:
        return self.blade_moment + self.blade_mass * self.hub_radius

    @property
    def inertia(self) -> float:
        return self.rotor_inertia + self.generator_inertia

    @property
    def rated_torque(self) -> float:
        """On the rotor shaft."""
        return self.rated_power / self.efficiency / self.rated_speed

    @property
    def element_radii(self) -> Floats:
        return np.asarray(self.radius * (STRIP_EDGES[1:] + STRIP_EDGES[:-1]) / 2)


DESIGNS = {
    "5MW": Design(
        name="Simulated 5 MW",
        radius=63.0,
        hub_radius=1.5,
        hub_height=90.0,
        overhang=5.0,
        tilt_deg=5.0,
        cone_deg=-2.5,
        chord=(4.2, 4.65, 4.25, 3.75, 3.26, 2.76, 2.31, 2.05, 1.2),
        twist_deg=(13.3, 11.5, 9.0, 6.5, 4.2, 2.3, 0.9, 0.35, 0.0),
        zero_lift_deg=(-1.0, -1.5, -2.3, -3.5, -4.2, -3.9, -3.9, -3.9, -3.9),
        lift_slope=(6.0, 7.4, 7.2, 7.1, 6.7, 6.5, 6.5, 6.5, 6.5),
        blade_mass=17_600.0,
        blade_moment=362_000.0,
        hub_mass=56_800.0,
        flap_hz=0.74,
        rated_power=5e6,
        rated_speed=12.1 * RPM,
        min_speed=5.0 * RPM,
        cut_in=3.5,
        cut_out=25.0,
        gear_ratio=97.0,
        efficiency=0.944,
        rotor_inertia=38.7e6,
        generator_inertia=5.0e6,
        drivetrain_hz=1.67,
        speed_filter_rad_s=1.8,
        pitch_loop_rad_s=0.6,
        torque_loop_rad_s=0.12,
        handover=0.12,
        observer_s=10.0,
        peak_thrust_share=0.85,
        tower_mass=395e3,
        fore_aft_hz=0.325,
        side_side_hz=0.317,
        tower_slope=0.018,
        tower_radius=2.2,
        torsion_stiffness=2.4e9,
        yaw_inertia=5.4e6,
        mount_stiffness=2e9,
    ),
    "2.3MW": Design(
        name="Simulated 2.3 MW",
        radius=46.5,
        hub_radius=1.2,
        hub_height=80.0,
        overhang=3.6,
        tilt_deg=6.0,
        cone_deg=-2.0,
        chord=(3.1, 3.45, 3.0, 2.5, 2.1, 1.75, 1.4, 1.2, 0.6),
        twist_deg=(14.0, 11.0, 7.4, 4.8, 2.9, 1.5, 0.4, 0.0, -0.3),
        zero_lift_deg=(-1.5, -2.0, -2.6, -3.0, -3.3, -3.4, -3.4, -3.4, -3.4),
        lift_slope=(6.0, 7.0, 7.0, 6.8, 6.7, 6.6, 6.5, 6.5, 6.5),
        blade_mass=10_500.0,
        blade_moment=152_000.0,
        hub_mass=28_500.0,
        flap_hz=0.9,
        rated_power=2.3e6,
        rated_speed=16.0 * RPM,
        min_speed=8.5 * RPM,
        cut_in=4.0,
        cut_out=25.0,
        gear_ratio=91.0,
        efficiency=0.95,
        rotor_inertia=12.2e6,
        generator_inertia=1.2e6,
        drivetrain_hz=1.9,
        speed_filter_rad_s=2.5,
        pitch_loop_rad_s=0.45,
        torque_loop_rad_s=0.2,
        handover=0.05,
        observer_s=4.0,
        peak_thrust_share=0.9,
        tower_mass=185e3,
        fore_aft_hz=0.372,
        side_side_hz=0.365,
        tower_slope=0.021,
        tower_radius=1.6,
        torsion_stiffness=0.75e9,
        yaw_inertia=1.6e6,
        mount_stiffness=1.2e9,
    ),
}

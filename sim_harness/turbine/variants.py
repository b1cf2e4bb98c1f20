"""Turbines of 1 to 15 MW, drawn around the two designs, to test what must hold on any turbine."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sim_harness.turbine.designs import Design

_DESIGN_ANGLE_DEG = 5.5  # of attack, by which the inflow angle exceeds the twist
_BASE_TIP_SPEED_RATIO = 7.6


@lru_cache(maxsize=16)
def variant_of(base: Design, seed: int) -> Design:
    """Each property is drawn on its own, over the range of commercial and reference turbines."""
    rng = np.random.default_rng([seed, 15])

    def about(spread: float) -> float:
        return float(rng.lognormal(0, spread))

    power = 1e6 * 15 ** rng.random()
    power_per_area = rng.uniform(230, 450)
    radius = math.sqrt(power / power_per_area / math.pi)
    rated_wind = (power_per_area / (0.5 * 1.225 * 0.44)) ** (1 / 3)
    tip_speed_ratio = rng.uniform(7.0, 9.0)
    speed = tip_speed_ratio * rng.uniform(0.88, 1.0) * rated_wind / radius
    size, faster = radius / base.radius, speed / base.rated_speed
    slender = _BASE_TIP_SPEED_RATIO / tip_speed_ratio
    torque = power / base.rated_power / faster
    blade = size**2.2 * about(0.1)
    height = radius + rng.uniform(20, 50)
    tower_hz = speed / math.tau * rng.uniform(1.25, 2.2)
    chord = size * slender**2 * about(0.07)
    return replace(
        base,
        name=f"Simulated {power / 1e6:.1f} MW",
        radius=radius,
        hub_radius=base.hub_radius * size,
        hub_height=height,
        overhang=base.overhang * size * about(0.15),
        tilt_deg=rng.uniform(4, 6.5),
        cone_deg=rng.uniform(-5, -1.5),
        chord=tuple(chord * each for each in base.chord),
        twist_deg=tuple(
            (each + _DESIGN_ANGLE_DEG) * slender - _DESIGN_ANGLE_DEG for each in base.twist_deg
        ),
        blade_mass=base.blade_mass * blade,
        blade_moment=base.blade_moment * blade * size,
        hub_mass=base.hub_mass * blade * about(0.2),
        flap_hz=base.flap_hz * faster**0.7 * about(0.08),
        rated_power=power,
        rated_speed=speed,
        min_speed=speed * rng.uniform(0.42, 0.62),
        rotor_inertia=base.rotor_inertia * blade * size**2,
        generator_inertia=base.generator_inertia * blade * size**2,
        speed_filter_rad_s=base.speed_filter_rad_s * faster**0.5,
        pitch_loop_rad_s=min(speed * rng.uniform(0.25, 0.45), 0.65),
        tower_mass=0.085 * power * about(0.15),
        fore_aft_hz=tower_hz * rng.uniform(0.99, 1.03),
        side_side_hz=tower_hz,
        tower_slope=rng.uniform(1.3, 1.9) / height,
        tower_radius=base.tower_radius * size,
        torsion_stiffness=base.torsion_stiffness * torque * about(0.25),
        yaw_inertia=base.yaw_inertia * torque * max(size, 1.3),
        mount_stiffness=base.mount_stiffness * torque / size * about(0.3),
    )

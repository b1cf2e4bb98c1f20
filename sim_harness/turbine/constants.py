"""Works a design out into the numbers that the core uses: `Constants` in state.pxi."""

import math

import numpy as np

from sim_harness.turbine.designs import Design, Floats
from sim_harness.turbine.fields import PLANE_SPACING_M, WAVE_SPACING_S
from sim_harness.turbine.rotor import INFLOWS, PITCHES, steady_loads
from sim_harness.turbine.scenario import Scenario, Waves
from sim_harness.turbine.tuning import GAIN_PITCHES, WINDS, tune

LONGEST_STEP_S = 0.05
_MODE_POWER = 2.5  # a flapping blade bends as this power of the span
_IPC_LOOP_RAD_S = 0.25
_SERVO_RAD_S = 25.0

Constants = dict[str, float | list[float]]


def core_constants(design: Design, scenario: Scenario) -> Constants:
    steps = math.ceil(1 / (scenario.sensors.rate_hz * LONGEST_STEP_S) - 1e-9)
    dt = 1 / (scenario.sensors.rate_hz * steps)
    lead = 2 * math.pi / 3 * (1 if scenario.blade2 == "ahead" else -1)
    plain = (
        "radius hub_radius hub_height overhang rated_speed rated_torque min_speed cut_in cut_out "
        "gear_ratio efficiency rotor_inertia generator_inertia tower_slope tower_radius "
        "mount_stiffness blade_mass torque_loop_rad_s handover observer_s speed_filter_rad_s"
    )
    return {
        **{name: getattr(design, name) for name in plain.split()},
        "rate": scenario.sensors.rate_hz,
        "steps": steps,
        "sensed_gravity": 9.80665 * scenario.sensors.gravity,
        "dt": dt,
        "servo_share": 1 - math.exp(-_SERVO_RAD_S * dt),
        "planes_per_m": 1 / PLANE_SPACING_M,
        "wave_rows_per_s": 1 / WAVE_SPACING_S,
        "first_pitch": PITCHES[0],
        "rows_per_pitch": 1 / (PITCHES[1] - PITCHES[0]),
        "columns_per_inflow": 1 / INFLOWS[1],
        "tilt": math.radians(design.tilt_deg),
        "cone": math.radians(design.cone_deg),
        "lead_cos": [1.0, math.cos(lead), math.cos(lead)],
        "lead_sin": [0.0, math.sin(lead), -math.sin(lead)],
        **_structure(design),
        **_platform(design, scenario.waves),
        **_controller(design, scenario),
    }


def _blade_masses(design: Design, radii: Floats) -> Floats:
    """Mass that thins out exponentially, so as to have the blade's first moment."""
    arms = radii - design.hub_radius
    shapes = np.exp(-np.outer(np.linspace(8, 0, 200), arms / arms[-1])) * (
        1 - (arms / arms[-1]) ** 6
    )
    shapes /= shapes.sum(axis=1, keepdims=True)
    nearest = np.argmin(np.abs(shapes @ arms - design.blade_moment / design.blade_mass))
    return np.asarray(design.blade_mass * shapes[nearest])


def _structure(design: Design) -> Constants:
    length = design.radius - design.hub_radius
    radii = np.linspace(design.hub_radius, design.radius, 100)
    masses, shape = _blade_masses(design, radii), ((radii - radii[0]) / length) ** _MODE_POWER
    flap_mass, flap_moment, flap_inertia = (
        masses @ shape**2,
        masses @ shape,
        masses @ (shape * radii),
    )
    # What is left of a blade's inertia against nodding and yawing once it is free to flap.
    stiff_inertia = masses @ radii**2 - flap_inertia**2 / flap_mass
    yaw_inertia = design.yaw_inertia + 1.5 * stiff_inertia
    span = (design.element_radii - design.hub_radius) / length
    shaft_inertia = design.rotor_inertia * design.generator_inertia / design.inertia
    return {
        "radii": design.element_radii.tolist(),
        "wake_haste": (1 / (0.39 - 0.26 * (design.element_radii / design.radius) ** 2)).tolist(),
        "shape": (span**_MODE_POWER).tolist(),
        "shape_slope": (_MODE_POWER * span ** (_MODE_POWER - 1) / length).tolist(),
        "blade_moment": design.blade_moment_about_shaft,
        "blade_inertia": masses @ radii**2,
        "flap_mass": flap_mass,
        "flap_moment": flap_moment,
        "flap_inertia": flap_inertia,
        "tower_mass": design.tower_mass,
        "fore_aft_mass": design.tower_mass
        - 3 * flap_moment**2 / flap_mass
        + 1.5 * stiff_inertia * design.tower_slope**2,
        "yaw_inertia": yaw_inertia,
        **_spring("flap", flap_mass, design.flap_hz, 0.005),
        **_spring("fore_aft", design.tower_mass, design.fore_aft_hz, 0.01),
        **_spring("side_side", design.tower_mass, design.side_side_hz, 0.007),
        **_spring("shaft", shaft_inertia, design.drivetrain_hz, 0.05),
        "torsion_stiffness": design.torsion_stiffness,
        "torsion_damping": 2 * 0.04 * math.sqrt(design.torsion_stiffness * yaw_inertia),
    }


def _spring(name: str, mass: float, frequency_hz: float, damping: float) -> Constants:
    omega = 2 * math.pi * frequency_hz
    return {f"{name}_stiffness": mass * omega**2, f"{name}_damping": 2 * damping * omega * mass}


def _platform(design: Design, waves: Waves | None) -> Constants:
    """A spar of the size of OC3 Hywind, scaled with the rotor. It drifts and it leans."""
    scale = design.radius / 63
    heading = math.radians(waves.heading_deg) if waves else 0.0
    mass, inertia, force_per_m = 16e6 * scale**2, 2.4e10 * scale**3, 1.1e6 * scale**2
    return {
        "floating": waves is not None,
        "drift_mass": mass,
        "lean_inertia": inertia,
        "hub_arm": design.hub_height + 70 * scale,
        "wave_arm": 50 * scale,
        "wave_force": [force_per_m * math.cos(heading), force_per_m * math.sin(heading)],
        **_spring("drift", mass, 1 / 125, 0.1),
        **_spring("lean", inertia, 1 / 28, 0.08),
    }


def _controller(design: Design, scenario: Scenario) -> Constants:
    tuning = tune(design, scenario.waves is not None)
    thrust, _ = steady_loads(design, 18.0, design.rated_speed, np.radians([14.5, 15.5]))
    flap_per_pitch = (thrust[0] - thrust[1]) / math.radians(1) / 3 * 0.68 * design.radius
    return {
        "torque_per_speed_squared": tuning.torque_per_speed_squared,
        "shaving_pitches": tuning.shaving_pitches.tolist(),
        "wind_step": WINDS[1] - WINDS[0],
        "proportional": tuning.proportional.tolist(),
        "integral": tuning.integral.tolist(),
        "gain_step": GAIN_PITCHES[1],
        "min_pitch": math.radians(scenario.min_pitch_deg),
        "ipc_gain": _IPC_LOOP_RAD_S / flap_per_pitch if scenario.ipc else 0.0,
    }

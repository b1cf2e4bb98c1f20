"""The signals that the product knows, with their SI units.

Axes are OpenFAST's: x downwind, y to the left looking downwind, z up. The rotor turns clockwise
looking downwind. Other names, such as a bearing's accelerometer, pass through unchanged.
"""

BLADES = (1, 2, 3)

_PER_BLADE = {
    "pitch": "rad",  # measured, positive towards feather
    "pitch_demand": "rad",  # what the actuator is asked for, trim included
    "trim": "rad",  # the offset that the PLC applies now, after its own limits
    "valve_command": "1",  # share of full stroke, -1 to 1
    "valve_position": "1",
    "flap_moment": "N*m",
    "edge_moment": "N*m",
}

SI_UNITS: dict[str, str] = {
    "azimuth": "rad",  # of blade 1; may wrap
    "azimuth_counts": "1",  # an encoder's count; may wrap
    "azimuth_pulse": "1",  # rises once per revolution
    "rotor_speed": "rad/s",
    "generator_speed": "rad/s",
    "generator_torque": "N*m",
    "power": "W",
    "wind_speed": "m/s",
    "air_density": "kg/m^3",
    "fore_aft_acceleration": "m/s^2",
    "side_side_acceleration": "m/s^2",
    "fore_aft_acceleration_left": "m/s^2",  # a pair on either side of the main bearing
    "fore_aft_acceleration_right": "m/s^2",
    "nod_acceleration": "rad/s^2",
    "yaw_acceleration": "rad/s^2",
    "shaft_tilt_moment": "N*m",  # fixed frame, about y
    "shaft_yaw_moment": "N*m",  # fixed frame, about z
    "gearbox_axial_velocity": "m/s",
    "gearbox_lateral_velocity": "m/s",
    "gearbox_vertical_velocity": "m/s",
    "service_mode": "1",  # these three are flags: 0 or 1
    "curtailed": "1",
    "iced": "1",
    **{f"blade{blade}_{name}": unit for name, unit in _PER_BLADE.items() for blade in BLADES},
}


def per_blade(name: str) -> tuple[str, ...]:
    """The three signals of one quantity, as `blade1_pitch`, `blade2_pitch`, `blade3_pitch`."""
    return tuple(f"blade{blade}_{name}" for blade in BLADES)

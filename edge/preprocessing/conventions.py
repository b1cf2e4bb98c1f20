"""Turns a turbine's own signs and zeros into the product's."""

import math

import numpy as np

from edge.config import Config
from edge.config.turbine import Conventions
from firmware_io.block import Floats
from firmware_io.signals import per_blade

_PITCH = (*per_blade("pitch"), *per_blade("pitch_demand"), *per_blade("trim"))
_VALVES = (*per_blade("valve_command"), *per_blade("valve_position"))
_LATERAL = ("side_side_acceleration", "gearbox_lateral_velocity")
_ABOUT_VERTICAL = ("yaw_acceleration", "shaft_yaw_moment")
_OTHER_SIDE = {
    "fore_aft_acceleration_left": "fore_aft_acceleration_right",
    "fore_aft_acceleration_right": "fore_aft_acceleration_left",
}


def product_azimuth(reading: Floats, conventions: Conventions) -> Floats:
    """What the azimuth signal reads, as the angle from blade 1 up in the sense of rotation."""
    angle = reading - math.radians(conventions.blade1_up_deg)
    return angle if conventions.azimuth_direction == "rising" else -angle


def within_turn(angle: Floats) -> Floats:
    """0 to 2π. Several times faster than `numpy.mod`."""
    turns = angle / math.tau
    return np.minimum((turns - np.floor(turns)) * math.tau, math.nextafter(math.tau, 0))


def apply_conventions(signals: dict[str, Floats], config: Config) -> dict[str, Floats]:
    """An anticlockwise rotor is seen in a mirror, in which it turns clockwise."""
    conventions = config.conventions
    mirrored = conventions.rotation == "anticlockwise"
    flipped: tuple[str, ...] = _ABOUT_VERTICAL if mirrored else ()
    if conventions.pitch_positive == "stall":
        flipped += _PITCH + _VALVES  # a valve's sign is that of the pitch rate which it causes
    if (conventions.side_side_positive == "right") != mirrored:
        flipped += _LATERAL
    if mirrored:
        signals = {_OTHER_SIDE.get(name, name): values for name, values in signals.items()}
    for name in flipped:
        if name in signals:
            signals[name] = -signals[name]
    if "azimuth" in signals and (
        conventions.blade1_up_deg or conventions.azimuth_direction == "falling"
    ):
        signals["azimuth"] = within_turn(product_azimuth(signals["azimuth"], conventions))
    return signals

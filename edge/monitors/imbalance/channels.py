"""The signals whose 1P tells of an imbalance, and what physics says of each on any turbine."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge.operating_state import SAMPLES_PER_REVOLUTION
from firmware_io.block import Floats
from firmware_io.signals import per_blade

FORE_AFT = "fore_aft_acceleration"
SIDE_SIDE = "side_side_acceleration"
PAIR = "fore_aft_acceleration_difference"
POWER = "power"
SPEED = "rotor_speed"
FLAP = "flap_moments"
PITCH = "collective_pitch"


@dataclass(frozen=True)
class ResponseSignal:
    name: str
    speed_exponent: int  # its 1P per degree grows about as the rotor speed to this power
    variation: float = 0.0  # of what is left, over the operating range; 0: not used for sizing
    roughness: float = 0.025  # how far shear and yaw move it at one operating point
    mass_leak: float = 0.0  # degrees of pitch that 1 mm of tower-top eccentricity may mimic
    on_tower_mode: bool = False
    tested: bool = True  # a balanced rotor leaves it with no 1P, even through imperfect sensors


CHANNELS = (
    ResponseSignal(FORE_AFT, 4, variation=0.5, roughness=0.11, on_tower_mode=True),
    ResponseSignal(SIDE_SIDE, 4, variation=0.8, roughness=0.08, on_tower_mode=True),
    ResponseSignal(PAIR, 4, variation=0.25, mass_leak=0.005),
    ResponseSignal(
        "nod_acceleration", 4, variation=0.5, roughness=0.11, mass_leak=0.03, on_tower_mode=True
    ),
    ResponseSignal("yaw_acceleration", 4, variation=0.25, mass_leak=0.005),
    ResponseSignal("shaft_tilt_moment", 2, variation=0.2, roughness=0.02, mass_leak=0.002),
    ResponseSignal("shaft_yaw_moment", 2, variation=0.2, roughness=0.02, mass_leak=0.002),
    ResponseSignal("gearbox_axial_velocity", 3, variation=0.6, roughness=0.06, mass_leak=0.03),
    ResponseSignal("gearbox_lateral_velocity", 3, variation=0.3, roughness=0.03, mass_leak=0.005),
    ResponseSignal("gearbox_vertical_velocity", 3, variation=0.3, roughness=0.03, mass_leak=0.005),
    # An eccentric encoder, or unequal gauges, give these a 1P of their own.
    ResponseSignal(POWER, 0, tested=False),  # unscaled, as it follows the gusts so closely
    ResponseSignal(SPEED, 1, variation=1.0, roughness=0.4, tested=False),
    ResponseSignal(FLAP, 2, variation=0.25, mass_leak=0.003, tested=False),
    ResponseSignal(PITCH, 0, tested=False),
)
NAMES = tuple(channel.name for channel in CHANNELS)
BY_NAME = dict(zip(NAMES, CHANNELS, strict=True))

_PAIR_SIGNALS = (f"{FORE_AFT}_left", f"{FORE_AFT}_right")
_AZIMUTHS = np.arange(SAMPLES_PER_REVOLUTION) * 2 * np.pi / SAMPLES_PER_REVOLUTION
SIGNALS = (
    *(name for name in NAMES if name not in (PAIR, FLAP, PITCH)),
    *_PAIR_SIGNALS,
    *per_blade("flap_moment"),
    *per_blade("pitch"),
    *per_blade("trim"),
    "wind_speed",
    "air_density",
)


def blades_of(samples: Mapping[str, Floats], quantity: str) -> Floats | None:
    """Shape (3, turns, azimuths), if all three blades have this signal."""
    names = per_blade(quantity)
    return np.array([samples[name] for name in names]) if set(names) <= set(samples) else None


def derive(samples: Mapping[str, Floats], blade_angles: tuple[float, ...]) -> dict[str, Floats]:
    """The channels that these signals give, each shaped (turns, azimuths)."""
    channels = {name: samples[name] for name in NAMES if name in samples}
    if set(_PAIR_SIGNALS) <= set(samples):
        left, right = (samples[name] for name in _PAIR_SIGNALS)
        channels[PAIR] = left - right
        channels.setdefault(FORE_AFT, (left + right) / 2)
    if (pitch := blades_of(samples, "pitch")) is not None:
        channels[PITCH] = np.degrees(pitch.mean(axis=0))
    if (flap := blades_of(samples, "flap_moment")) is not None:
        upward = np.cos(_AZIMUTHS + np.array(blade_angles)[:, None, None])
        channels[FLAP] = (flap * upward).sum(axis=0)
    return channels

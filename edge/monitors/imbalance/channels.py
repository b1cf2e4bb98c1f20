"""The signals whose 1P tells of an imbalance, and what physics says of each on any turbine."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from edge.operating_state import SAMPLES_PER_REVOLUTION
from firmware_io.block import Floats
from firmware_io.signals import per_blade

FORE_AFT = "fore_aft_acceleration"
SIDE_SIDE = "side_side_acceleration"
PAIR = "fore_aft_acceleration_difference"
NOD = "nod_acceleration"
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
    # How far physics may miss its answer to pitch: by a constant, and over the operating range.
    model_error: tuple[float, float] = (0.8, 0.3)
    on_tower_mode: bool = False
    tested: bool = True  # a balanced rotor leaves it with no 1P, even through imperfect sensors

    @property
    def is_modelled(self) -> bool:
        """If not, it rests on a stiffness or a lever that no data sheet gives."""
        return self.model_error[0] < 0.5 or self.name == SPEED


_ON_TOWER, _ON_SHAFT = (0.15, 0.2), (0.04, 0.1)
_SHAFT_LEAK = 0.002  # the gearbox rocks on its mounts with the shaft's moment, and so shares this
CHANNELS = (
    ResponseSignal(FORE_AFT, 4, 0.5, 0.11, model_error=_ON_TOWER, on_tower_mode=True),
    ResponseSignal(SIDE_SIDE, 4, 0.8, 0.08, model_error=(0.17, 0.2), on_tower_mode=True),
    ResponseSignal(PAIR, 4, variation=0.25, mass_leak=0.005),
    ResponseSignal(NOD, 4, 0.5, 0.11, model_error=(0.3, 0.2), on_tower_mode=True),
    ResponseSignal("yaw_acceleration", 4, variation=0.25, mass_leak=0.005),
    ResponseSignal("shaft_tilt_moment", 2, 0.2, 0.02, _SHAFT_LEAK, _ON_SHAFT),
    ResponseSignal("shaft_yaw_moment", 2, 0.2, 0.02, _SHAFT_LEAK, _ON_SHAFT),
    ResponseSignal("gearbox_axial_velocity", 3, 0.6, 0.06, mass_leak=0.03, model_error=(3, 2)),
    ResponseSignal("gearbox_lateral_velocity", 3, 0.3, 0.03, _SHAFT_LEAK),
    ResponseSignal("gearbox_vertical_velocity", 3, 0.3, 0.03, _SHAFT_LEAK),
    # An eccentric encoder, or unequal gauges, give these a 1P of their own.
    ResponseSignal(POWER, 0, tested=False),  # unscaled, as it follows the gusts so closely
    ResponseSignal(SPEED, 1, variation=1.0, roughness=0.4, model_error=(1, 1), tested=False),
    ResponseSignal(FLAP, 2, 0.25, mass_leak=0.003, model_error=(0.08, 0.12), tested=False),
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


def _blades_of(samples: Mapping[str, Floats], quantity: str) -> list[Floats] | None:
    blades = [samples[name] for name in per_blade(quantity) if name in samples]
    return blades if len(blades) == 3 else None


@cache
def _upward(blade_angles: tuple[float, ...]) -> Floats:
    return np.asarray(np.cos(_AZIMUTHS + np.array(blade_angles)[:, None]))


def derive(samples: Mapping[str, Floats], blade_angles: tuple[float, ...]) -> dict[str, Floats]:
    """The channels that these signals give, each shaped (turns, azimuths)."""
    channels = {name: samples[name] for name in NAMES if name in samples}
    if set(_PAIR_SIGNALS) <= set(samples):
        left, right = (samples[name] for name in _PAIR_SIGNALS)
        channels[PAIR] = left - right
        channels.setdefault(FORE_AFT, (left + right) / 2)
    if pitch := _blades_of(samples, "pitch"):
        channels[PITCH] = (pitch[0] + pitch[1] + pitch[2]) * math.degrees(1 / 3)
    if flap := _blades_of(samples, "flap_moment"):
        one, two, three = _upward(blade_angles)
        channels[FLAP] = flap[0] * one + flap[1] * two + flap[2] * three
    return channels

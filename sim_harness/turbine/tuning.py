"""Derives the controller's schedules from the rotor's steady loads, as a designer would."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sim_harness.turbine.designs import Design, Floats
from sim_harness.turbine.rotor import steady_loads

WINDS = np.arange(64) * 0.5 + 0.5
GAIN_PITCHES = np.radians(np.arange(32.0))
_PITCHES = np.radians(np.arange(0, 40, 0.1))
_DAMPING = 0.78
_LOWEST_SCHEDULED = math.radians(3.5)  # towards fine pitch the torque stops answering
_FLOATING_LOOP_RAD_S = 0.17  # under the platform's pitch frequency, or the loop would excite it


@dataclass(frozen=True)
class Tuning:
    torque_per_speed_squared: float
    speeds: Floats  # the steady state at each of WINDS
    pitches: Floats
    shaving_pitches: Floats  # the least pitch at each of WINDS
    proportional: Floats  # at each of GAIN_PITCHES
    integral: Floats


@lru_cache(maxsize=16)
def tune(design: Design, floating: bool) -> Tuning:
    ratios = np.arange(5, 11, 0.05)
    _, torques = steady_loads(design, design.radius / ratios, 1.0, 0.0)
    power = torques * ratios**3
    best = int(np.argmax(power >= 0.9998 * power.max()))  # the quiet side of a flat peak
    speeds = np.clip(ratios[best] * WINDS / design.radius, design.min_speed, design.rated_speed)

    thrust, torque = steady_loads(design, WINDS[:, None], speeds[:, None], _PITCHES)
    regulating = _least_pitch(torque, design.rated_torque)
    peak = thrust[np.arange(len(WINDS)), np.searchsorted(_PITCHES, regulating)].max()
    shaving = _least_pitch(thrust, design.peak_thrust_share * peak)

    above = regulating > math.radians(3)
    winds, pitches, speed, nudge = WINDS[above], regulating[above], design.rated_speed, 0.01

    def torque_slope(faster: float, further: float) -> Floats:
        _, high = steady_loads(design, winds, speed + faster, pitches + further)
        _, low = steady_loads(design, winds, speed - faster, pitches - further)
        trend = np.polyfit(pitches, (high - low) / (2 * nudge), 2)
        return np.polyval(trend, GAIN_PITCHES.clip(_LOWEST_SCHEDULED, pitches[-1]))

    per_speed, per_pitch = torque_slope(nudge, 0), -torque_slope(0, nudge)
    loop = _FLOATING_LOOP_RAD_S if floating else design.pitch_loop_rad_s
    damping = 2 * _DAMPING * loop * design.inertia
    return Tuning(
        torque_per_speed_squared=float(torques[best]),
        speeds=speeds,
        pitches=np.maximum(regulating, shaving),
        shaving_pitches=shaving,
        proportional=(damping if floating else np.maximum(damping + per_speed, damping / 4))
        / per_pitch,
        integral=loop**2 * design.inertia / per_pitch,
    )


def _least_pitch(loads: Floats, limit: float) -> Floats:
    """For each row, the pitch from which the load stays within the limit."""
    over = loads > limit
    last = len(_PITCHES) - 1 - np.argmax(over[:, ::-1], axis=1)
    return np.asarray(np.where(over.any(axis=1), _PITCHES[last], 0.0))

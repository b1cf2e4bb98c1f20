"""Proves the units of azimuth and rotor speed from the samples: a turn is a turn in any unit."""

import math

import numpy as np

from firmware_io.block import Floats
from firmware_io.units import si_factor

_ANGLES = ("deg", "rad")
_SPEEDS = ("rpm", "rad/s", "deg/s", "Hz")


def unit_by_wrapping(azimuth: Floats) -> str | None:
    """An azimuth that runs smoothly and then jumps back by 360 is in degrees."""
    steps = np.diff(azimuth[np.abs(azimuth) < 1e12])
    if len(steps) < 3:
        return None
    usual = np.median(steps)
    for unit in _ANGLES:
        turn = 2 * math.pi / si_factor(unit)
        jumps = np.abs(steps - usual)[np.abs(steps - usual) > turn / 2]
        if 0 < len(jumps) <= len(steps) / 3 and abs(np.median(jumps) / turn - 1) < 0.03:
            return unit
    return None


def speed_ratio(time: Floats, azimuth: Floats, speed: Floats) -> float | None:
    """The azimuth's rate over the speed, in their own units. None if the rotor hardly turns."""
    valid = (np.abs(azimuth) < 1e12) & (np.abs(speed) < 1e12) & np.isfinite(time)
    stride = max(int(valid.sum()) // 2000, 1)
    time, azimuth, speed = (values[valid][::stride] for values in (time, azimuth, speed))
    travel = np.diff(time) * speed[1:]
    moving = np.abs(travel) > 1e-9
    if moving.sum() < max(8, len(travel) / 2):
        return None
    low, middle, high = np.percentile(
        np.abs(np.diff(azimuth)[moving] / travel[moving]), [30, 50, 70]
    )
    return float(middle) if high - low < 0.3 * middle else None


def units_by_ratio(ratio: float, angle: str | None, speed: str | None) -> tuple[str, str] | None:
    """The only pair of units that agrees with the ratio and with what is known already."""
    tolerance = 0.15 if angle or speed else 0.02  # deg with rpm is within 5 % of rad with Hz
    pairs = [
        (angle_unit, speed_unit)
        for angle_unit in ((angle,) if angle else _ANGLES)
        for speed_unit in ((speed,) if speed else _SPEEDS)
        if abs(ratio * si_factor(angle_unit) / si_factor(speed_unit) - 1) < tolerance
    ]
    return pairs[0] if len(pairs) == 1 else None

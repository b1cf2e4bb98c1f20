"""The rotor's plane as it is drawn: seen from upwind, with blade 1 up."""

import math

from edge.config.turbine import Conventions

__all__ = ["Spot", "blade_bearings", "sense", "spot"]

Spot = tuple[float, float]  # in an SVG whose origin is the hub


def sense(conventions: Conventions) -> int:
    """1 if what is ahead of blade 1 lies clockwise of it, else -1."""
    return 1 if conventions.rotation == "clockwise" else -1


def blade_bearings(conventions: Conventions) -> list[float]:
    """In degrees, clockwise from the top."""
    return [round(sense(conventions) * math.degrees(a), 1) for a in conventions.blade_angles]


def spot(radius: float, bearing_deg: float) -> Spot:
    angle = math.radians(bearing_deg)
    return round(radius * math.sin(angle), 1) + 0.0, round(-radius * math.cos(angle), 1) + 0.0

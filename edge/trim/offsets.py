"""Pitch settings that the pitch system can really take."""

from edge.config.trim import Limits
from firmware_io.commands import Offsets, distance_deg, same_offsets


def on_grid(offsets: Offsets, resolution: float) -> Offsets:
    """The nearest multiples of the resolution that sum to zero."""
    mean = sum(offsets) / 3
    exact = [(offset - mean) / resolution for offset in offsets]
    steps = [round(value) for value in exact]
    if excess := sum(steps):
        worst = max(range(3), key=lambda blade: excess * (steps[blade] - exact[blade]))
        steps[worst] -= excess
    first, second, third = (round(step * resolution, 6) + 0.0 for step in steps)
    return first, second, third


def within_range(target: Offsets, limits: Limits) -> Offsets:
    resolution = limits.pitch_resolution_deg
    return _within(on_grid(target, resolution), (0.0, 0.0, 0.0), limits.max_offset_deg, resolution)


def toward(target: Offsets, start: Offsets, limits: Limits) -> Offsets:
    """As far towards the target as one step may go, scaling all three blades alike."""
    target = within_range(target, limits)
    return _within(target, start, limits.max_step_deg, limits.pitch_resolution_deg)


def legs(start: Offsets, target: Offsets, limits: Limits) -> int:
    """How many trials it takes to get there."""
    count = 1
    while not same_offsets(reached := toward(target, start, limits), target) and reached != start:
        start, count = reached, count + 1
    return count


def _within(target: Offsets, start: Offsets, limit: float, resolution: float) -> Offsets:
    far = distance_deg(target, start)
    if far <= limit:
        return target
    share = max(limit - resolution, 0.0) / far  # room for rounding
    first, second, third = (a + share * (b - a) for a, b in zip(start, target, strict=True))
    return on_grid((first, second, third), resolution)

"""What a crew should do about a sized imbalance."""

from collections.abc import Sequence

from edge.words import number
from firmware_io.commands import Offsets

_WORTH_FITTING = 0.1  # of the larger counterweight


def fewest_moves(offsets_deg: Offsets, alike_deg: float) -> Offsets:
    """The pitch changes that level the blades, leaving alone any two that are this alike."""
    low, middle, high = sorted(offsets_deg)
    pair = (low, middle) if middle - low < high - middle else (middle, high)
    kept = pair if pair[1] - pair[0] <= alike_deg else (middle,)
    level = sum(kept) / len(kept)
    first, second, third = (0.0 if each in kept else round(level - each, 2) for each in offsets_deg)
    return first, second, third


def moves_text(moves_deg: Offsets) -> str:
    moves = [
        f"blade {blade} by {abs(move):.2f}° towards {'feather' if move > 0 else 'stall'}"
        for blade, move in enumerate(moves_deg, start=1)
        if move
    ]
    return f"Turn {' and '.join(moves)}; leave the other{'s' * (len(moves) == 1)}."


def weights_text(weights: Sequence[float], radius_m: float | None) -> str:
    """`weights` are in kg if there is a radius, and else in kg·m."""
    unit = "kg" if radius_m else "kg·m"
    parts = [
        f"{number(float(f'{weight:.2g}'))} {unit} to blade {blade}"
        for blade, weight in enumerate(weights, start=1)
        if weight > _WORTH_FITTING * max(weights)
    ]
    where = (
        f", {radius_m:g} m from the shaft"
        if radius_m
        else " (set imbalance.counterweight_radius_m to get kg)"
    )
    return f"add {' and '.join(parts)}{where}"

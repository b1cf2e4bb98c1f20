"""Unit spellings to SI."""

import math

from firmware_io.errors import InputError

_UNITS = {"deg": ("rad", math.pi / 180), "rpm": ("rad/s", math.pi / 30)}


def si_factor(unit: str, si_unit: str | None = None) -> float:
    """The factor that takes `unit` to SI, which must be `si_unit` if that is given."""
    found, factor = _UNITS.get(unit, (unit, 1.0))
    if si_unit is not None and found != si_unit:
        raise InputError(f"the unit {unit!r} cannot be converted to {si_unit}")
    return factor

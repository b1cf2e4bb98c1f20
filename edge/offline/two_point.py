"""The plain method of Bertelè, Bottasso and Cacciola: a line through the last two steps."""

import math
from collections.abc import Sequence

from edge.monitors.imbalance.channels import BY_NAME, FORE_AFT, PAIR
from edge.monitors.imbalance.pool import Cell, mean_trim
from firmware_io.errors import InputError

_BEST_FIRST = ("shaft_yaw_moment", "shaft_tilt_moment", PAIR, "yaw_acceleration", FORE_AFT)


def pitch_error(first: Sequence[Cell], second: Sequence[Cell]) -> complex:
    cells = [*first, *second]
    name = next((n for n in _BEST_FIRST if all(n in cell.channels for cell in cells)), None)
    if name is None or any(math.isnan(cell.conditions.wind_m_s) for cell in cells):
        raise InputError(
            "the two-point method needs the wind speed, and a fore-aft acceleration or shaft moment"
        )
    before, after = _scaled(first, name), _scaled(second, name)
    response = (after - before) / (mean_trim(second) - mean_trim(first))
    return after / response - mean_trim(second)


def _scaled(cells: Sequence[Cell], name: str) -> complex:
    """The step's mean 1P over its dynamic pressure."""
    turns = sum(cell.turns for cell in cells)
    phasor, wind, density = 0j, 0.0, 0.0
    for cell in cells:
        at, share = cell.conditions, cell.turns / turns
        plain = (
            cell.phasors[cell.channels.index(name)] * at.speed_rad_s ** BY_NAME[name].speed_exponent
        )
        phasor += share * plain
        wind += share * at.wind_m_s
        density += share * at.relative_density
    return complex(phasor / (density * wind**2))

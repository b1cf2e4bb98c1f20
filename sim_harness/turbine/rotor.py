"""Blade-element momentum theory, solved once for every inflow and pitch.

For a given inflow angle the inductions are explicit, and so is the free stream that leads to that
angle. Sweeping the angle therefore tabulates the solution with no iteration.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim_harness.turbine.designs import SPAN, STRIP_EDGES, Design, Floats

# With axial speed x and tangential speed t, inflow is 1 - t / (x + |t|): 1 at standstill.
INFLOWS = np.linspace(0.0, 1.25, 321)
PITCHES = np.radians(np.linspace(-12.0, 100.0, 225))
_ANGLES = np.radians(np.concatenate([np.geomspace(0.02, 12, 110), np.linspace(12.5, 125, 130)]))

_LIFT_LIMITS = (-0.9, 1.45)
_STALL_DEG = (-14.0, 19.0)  # from zero lift


@lru_cache(maxsize=16)
def load_table(design: Design) -> NDArray[np.float32]:
    """Shape (element, 2, pitch, inflow, 2), each as an axial and a tangential part.

    First the velocity that a settled wake induces, over x + |t| of the free stream. Then the
    force, over density × (x + |t|)² of the wind at the blade.
    """
    widths = design.radius * np.diff(STRIP_EDGES)
    elements = zip(design.element_radii, widths, strict=True)
    return np.array([_element(design, radius, width) for radius, width in elements], np.float32)


def _element(design: Design, radius: float, width: float) -> Floats:
    chord, twist, zero_lift, slope = (
        float(np.interp(radius / design.radius, SPAN, values))
        for values in (design.chord, design.twist_deg, design.zero_lift_deg, design.lift_slope)
    )

    def coefficients(angles: Floats) -> tuple[Floats, Floats]:
        lift, drag = _aerofoil(angles - PITCHES[:, None] - math.radians(twist + zero_lift), slope)
        sin, cos = np.sin(angles), np.cos(angles)
        return lift * cos + drag * sin, lift * sin - drag * cos

    solidity = 3 * chord / (2 * math.pi * radius)
    induced = _settled_wake(*coefficients(_ANGLES), solidity, radius / design.radius)
    tangential = 1 - INFLOWS
    axial = 1 - np.abs(tangential)
    forces = np.stack(coefficients(np.arctan2(axial, tangential)), axis=-1)
    return np.array([induced, 0.5 * chord * width * (axial**2 + tangential**2)[:, None] * forces])


def _settled_wake(normal: Floats, driving: Floats, solidity: float, span: float) -> Floats:
    sin, cos = np.sin(_ANGLES), np.cos(_ANGLES)
    tip_loss = 2 / math.pi * np.arccos(np.exp(-1.5 * (1 / span - 1) / sin))
    loading = solidity / (4 * tip_loss * sin)
    # The free stream's two components, for a relative wind of 1 at the blade.
    axial = sin * _free_over_disc_speed(loading * normal / sin, tip_loss)
    tangential = cos - loading * driving
    size = np.abs(axial) + np.abs(tangential)
    inflow = np.where(axial > 0, 1 - tangential / size, axial / size)
    inflow = np.minimum.accumulate(inflow[:, ::-1], axis=1)[:, ::-1]

    table = np.empty((len(PITCHES), len(INFLOWS), 2))
    for column, induced in enumerate(((axial - sin) / size, (cos - tangential) / size)):
        for row in range(len(PITCHES)):
            table[row, :, column] = np.interp(INFLOWS, inflow[row], induced[row])
    return table


def _aerofoil(attack: Floats, slope: float) -> tuple[Floats, Floats]:
    """Lift and drag: attached flow that rounds off, then gives way to that of a flat plate."""
    linear = slope * attack
    limit = np.where(attack > 0, _LIFT_LIMITS[1], _LIFT_LIMITS[0])
    attached = linear / (1 + (linear / limit) ** 8) ** 0.125
    degrees = np.degrees(attack)
    beyond = np.maximum(degrees - _STALL_DEG[1], _STALL_DEG[0] - degrees)
    stalled = 0.5 + 0.5 * np.tanh(beyond / 3)
    plate_lift = 1.0 * np.sin(2 * attack) + 0.45 * np.tanh(attack * 5) * np.cos(attack) ** 2
    lift = attached + stalled * (plate_lift - attached)
    drag = 0.008 + 0.005 * (attached - 0.5) ** 2 + stalled * 1.5 * np.sin(attack) ** 2
    return lift, drag


def _free_over_disc_speed(k: Floats, tip_loss: Floats) -> Floats:
    """1 / (1 - a): by momentum, and past a = 0.4 by Buhl's empirical thrust curve."""
    heavy = 2 * tip_loss * np.maximum(k, 2 / 3)
    root = np.sqrt(heavy - tip_loss * (4 / 3 - tip_loss))
    return np.where(k > 2 / 3, root + 5 / 3 - tip_loss, 1 + k)


@dataclass(frozen=True)
class Performance:
    """Coefficients of a rigid rotor in uniform wind. Rows are tip-speed ratios."""

    tip_speed_ratios: Floats
    pitches_deg: Floats
    power: Floats
    thrust: Floats
    torque: Floats


def performance(design: Design, tip_speed_ratios: Floats, pitches_deg: Floats) -> Performance:
    ratios = tip_speed_ratios[:, None]
    thrust, torque = steady_loads(design, 1.0, ratios / design.radius, np.radians(pitches_deg), 1.0)
    force = 0.5 * math.pi * design.radius**2
    torque = torque / (force * design.radius)
    return Performance(tip_speed_ratios, pitches_deg, torque * ratios, thrust / force, torque)


def steady_loads(
    design: Design, wind: ArrayLike, speed: ArrayLike, pitch: ArrayLike, density: float = 1.225
) -> tuple[Floats, Floats]:
    """Thrust and torque of the whole rotor, for arguments that broadcast."""
    radii = design.element_radii
    wind, speed, pitch = (np.asarray(each, float)[..., None] for each in (wind, speed, pitch))
    table, tangential = load_table(design), speed * radii
    induced = (wind + tangential) * _look_up(table[:, 0], pitch, wind, tangential)
    axial, tangential = np.maximum(wind - induced[0], 0.01), tangential + induced[1]
    forces = (axial + tangential) ** 2 * _look_up(table[:, 1], pitch, axial, tangential)
    return 3 * density * forces[0].sum(axis=-1), 3 * density * forces[1] @ radii


def _look_up(
    table: NDArray[np.float32], pitch: Floats, axial: Floats, tangential: Floats
) -> Floats:
    """Both parts, along the first axis. The elements lie along the last."""
    across, column = np.modf(axial / (axial + tangential) / INFLOWS[1])
    down, row = np.modf((pitch - PITCHES[0]) / (PITCHES[1] - PITCHES[0]))
    corners = [
        (row_share * column_share)[..., None]
        * table[np.arange(len(table)), row.astype(int) + i, column.astype(int) + j]
        for i, row_share in enumerate((1 - down, down))
        for j, column_share in enumerate((1 - across, across))
    ]
    return np.asarray(np.moveaxis(np.sum(corners, axis=0), -1, 0))

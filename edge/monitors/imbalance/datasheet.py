"""The turbine's data: as configured, else as the signals show it, else as turbines scale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.config.turbine import Turbine
from edge.monitors.imbalance.pool import Cell

RPM = math.pi / 30
_AT_RATED_DEG = 5.0  # from this pitch on, a turbine runs at rated speed and power
_TIP_SPEED_M_S = 80.0
_POWER_PER_AREA_W_M2 = 330.0
_TIP_CLEARANCE_M = 30.0
_MODAL_KG_PER_W = 0.085
_ROTOR_KG_PER_W = 0.022
_TOWER_OVER_1P = 1.6


class Figure(NamedTuple):
    value: float
    error: float  # the standard deviation of its logarithm
    is_given: bool = True


class DataSheet(NamedTuple):
    """Named as the keys of `[turbine]` are."""

    rotor_radius_m: Figure
    hub_height_m: Figure
    rated_power_kw: Figure
    rated_speed_rpm: Figure
    tower_frequency_hz: Figure
    tower_modal_mass_kg: Figure
    rotor_mass_kg: Figure

    @property
    def assumed(self) -> dict[str, float]:
        return {key: each.value for key, each in self._asdict().items() if not each.is_given}

    @property
    def rated_speed_rad_s(self) -> float:
        return self.rated_speed_rpm.value * RPM


def complete(turbine: Turbine, cells: Sequence[Cell]) -> DataSheet:
    rated = [cell for cell in cells if cell.conditions.pitch_deg > _AT_RATED_DEG]
    speed = _given(turbine.rated_speed_rpm, 0.0) or _rated_speed(cells, rated)
    speed_rad_s = speed.value * RPM
    power = _given(turbine.rated_power_kw, 0.0) or _rated_power(cells, rated, speed_rad_s)
    radius = _given(turbine.rotor_radius_m, 0.0) or _radius(speed_rad_s, power)
    power = power or _found(_POWER_PER_AREA_W_M2 * math.pi * radius.value**2 / 1e3, 0.25)
    sway_hz = _median(cells, "sway_hz")
    seen = _found(sway_hz, 0.03) if sway_hz else None
    usual = _found(_TOWER_OVER_1P * speed_rad_s / math.tau, 0.15)
    return DataSheet(
        radius,
        _given(turbine.hub_height_m, 0.0) or _found(radius.value + _TIP_CLEARANCE_M, 0.17),
        power,
        speed,
        _given(turbine.tower_frequency_hz, 0.02) or seen or usual,
        _given(turbine.tower_modal_mass_kg, 0.1)
        or _found(_MODAL_KG_PER_W * 1e3 * power.value, 0.25),
        _given(turbine.rotor_mass_kg, 0.0) or _found(_ROTOR_KG_PER_W * 1e3 * power.value, 0.2),
    )


def _given(value: float | None, error: float) -> Figure | None:
    return None if value is None else Figure(value, error)


def _found(value: float, error: float) -> Figure:
    """Rounded, so that it stays the same while the evidence grows."""
    return Figure(float(f"{value:.2g}"), error, is_given=False)


def _rated_speed(cells: Sequence[Cell], rated: Sequence[Cell]) -> Figure:
    if speed_rad_s := _median(rated, "speed_rad_s"):
        return Figure(round(speed_rad_s / RPM, 1), 0.02, is_given=False)
    return _found(1.15 * max(cell.conditions.speed_rad_s for cell in cells) / RPM, 0.15)


def _rated_power(cells: Sequence[Cell], rated: Sequence[Cell], speed_rad_s: float) -> Figure | None:
    if power_w := _median(rated, "power_w"):
        return _found(power_w / 1e3, 0.05)
    producing = [cell.conditions for cell in cells if cell.conditions.power_w > 0]
    if not producing:
        return None
    # Below rated, power goes as the cube of speed, and reaches rated speed at about 80 %.
    fastest = max(producing, key=lambda at: at.speed_rad_s)
    return _found(fastest.power_w * (speed_rad_s / fastest.speed_rad_s) ** 3 / 0.8e3, 0.2)


def _radius(speed_rad_s: float, power: Figure | None) -> Figure:
    radius_m = _TIP_SPEED_M_S / speed_rad_s
    if power is None:
        return _found(radius_m, 0.12)
    by_area_m = math.sqrt(1e3 * power.value / (math.pi * _POWER_PER_AREA_W_M2))
    return _found(math.sqrt(radius_m * by_area_m), 0.09)


def _median(cells: Sequence[Cell], condition: str) -> float | None:
    """Over the turns in which it was measured."""
    pairs = [(getattr(cell.conditions, condition), cell.turns) for cell in cells]
    known = sorted(pair for pair in pairs if pair[0] > 0)
    if not known:
        return None
    turns = np.cumsum([turns for _, turns in known])
    return float(known[int(np.searchsorted(turns, turns[-1] / 2))][0])

"""Which tests each signal gets. A signal that the product does not know gets only a range."""

import math
from typing import NamedTuple

from edge.config.operating import CleaningSettings
from firmware_io.signals import SI_UNITS, per_blade

FASTEST_SCREENED_HZ = 500.0  # above it a lone peak may be an impact, which is evidence
ANY_SIZE = 1e15  # keeps infinities and marker values out, and squares finite
SLOW_SIGNAL_PATIENCE = 6  # times `frozen_s`

_BLADE_LOADS = (*per_blade("flap_moment"), *per_blade("edge_moment"))
_MEASURED_SLOWLY = ("rotor_speed", "generator_speed", "wind_speed")
_REGULATED = ("power", "generator_torque", "air_density")
_VIBRATING = ("acceleration", "velocity", "shaft_")

# What no wind turbine can show.
_POSSIBLE = {
    "rotor_speed": (-200.0, 200.0),
    "generator_speed": (-2000.0, 2000.0),
    "wind_speed": (-30.0, 120.0),
    "air_density": (0.4, 2.0),
    "power": (-1e8, 1e8),
    **dict.fromkeys((*per_blade("pitch"), *per_blade("pitch_demand")), (-7.0, 7.0)),
    **{name: (-500.0, 500.0) for name in SI_UNITS if "acceleration" in name},
    **dict.fromkeys(_BLADE_LOADS, (-1e10, 1e10)),
}


class Rule(NamedTuple):
    """One row of the `rules` of `cext.screen.screen`."""

    low: float
    high: float
    wild_factor: float = math.inf
    frozen_s: float = math.inf
    may_be_constant: bool = False
    rail_s: float = 0.0


def rule_for(name: str, settings: CleaningSettings, rate_hz: float) -> Rule:
    low, high = settings.ranges.get(name) or _POSSIBLE.get(name, (-ANY_SIZE, ANY_SIZE))
    rule = Rule(max(low, -ANY_SIZE), min(high, ANY_SIZE))
    wild = math.inf if rate_hz > FASTEST_SCREENED_HZ else settings.wild_factor
    if name in _BLADE_LOADS:  # a gauge that stays stuck is for the load-sensor monitor to name
        return rule._replace(wild_factor=wild, rail_s=settings.frozen_s)
    if name in _REGULATED:
        return rule._replace(wild_factor=settings.wild_factor)
    if name in _MEASURED_SLOWLY:
        frozen_s = SLOW_SIGNAL_PATIENCE * settings.frozen_s
        return Rule(rule.low, rule.high, settings.wild_factor, frozen_s, may_be_constant=True)
    if name in SI_UNITS and any(word in name for word in _VIBRATING):
        rail_s = 0.0 if rate_hz > FASTEST_SCREENED_HZ else math.inf
        return rule._replace(wild_factor=wild, frozen_s=settings.frozen_s, rail_s=rail_s)
    return rule

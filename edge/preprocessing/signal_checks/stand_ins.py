"""Takes the signals that are set aside out of a block, and lets others stand in."""

from collections.abc import Sequence, Set

import numpy as np

from edge.bad_signals import STANDING_STILL
from edge.config import Config
from edge.preprocessing.signal_checks.ledger import Spell
from edge.preprocessing.turns import PITCHES
from firmware_io.block import Block, Floats
from firmware_io.signals import per_blade

_TRIMS = per_blade("trim")
_TWINS = (
    (("rotor_speed", "generator_speed"), ("azimuth", "rotor_speed")),
    (("power", "generator_torque"), ("power", "generator_torque")),
)


def with_stand_ins(
    block: Block, spells: Sequence[Spell], individual_pitch: bool, config: Config
) -> tuple[dict[str, Floats], dict[str, Floats], tuple[str, ...]]:
    """The signals to use; what a set-aside pitch read, if it may be true; and what is made good."""
    signals, as_read = dict(block.signals), {}
    aside = {spell.bad.signal: spell for spell in reversed(spells) if spell.bad.signal in signals}
    for name, spell in aside.items():
        signals[name] = np.full(len(block), np.nan)
        if name in PITCHES:
            may_be_true = spell.bad.kind in (*STANDING_STILL, "disagrees")
            as_read[name] = block.signals[name] if may_be_true else signals[name]
    stood_in = [name for name in aside if _has_twin(name, signals.keys() - aside.keys())]
    good = [name for name in PITCHES if name in signals and name not in aside]
    if len(good) == 2 and as_read and not individual_pitch:
        (name,) = as_read
        offset: Floats | float = aside[name].offset_rad
        if all(trim in signals for trim in _TRIMS):
            trims = [signals[trim] for trim in _TRIMS]
            offset = 1.5 * trims[PITCHES.index(name)] - sum(trims) / 2
        signals[name] = (signals[good[0]] + signals[good[1]]) / 2 + offset
        stood_in.append(name)
    if config.turbine.gear_ratio and "generator_speed" in signals:
        measured = signals.get("rotor_speed")
        if measured is None or np.isnan(measured).any():
            speed = signals["generator_speed"] / config.turbine.gear_ratio
            signals["rotor_speed"] = (
                speed if measured is None else np.where(np.isnan(measured), speed, measured)
            )
    return signals, as_read, tuple(stood_in)


def _has_twin(name: str, believed: Set[str]) -> bool:
    """The operating tracker turns to the other by itself."""
    return any(name in group and believed & set(twins) for group, twins in _TWINS)

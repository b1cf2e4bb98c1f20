"""What a check says of a signal, and the words that several checks share."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from edge.bad_signals import Flaw
from edge.words import number, shown_unit
from firmware_io.signals import SI_UNITS
from firmware_io.units import STANDARD_GRAVITY, si_factor, usual_units

CHECK_WIRING = "check the sensor, its cable and its column or register"
TURN_SIGN = "give it a negative scale"

_MIX_UPS = {
    "rad/s": {
        "rpm and rad/s": 30 / math.pi,
        "degrees and radians": 180 / math.pi,
        "revolutions and radians": math.tau,
    },
    "rad": {"degrees and radians": 180 / math.pi},
    "rad/s^2": {"degrees and radians": 180 / math.pi},
    "m/s^2": {"g and m/s²": STANDARD_GRAVITY, "milli and plain units": 1e3},
    "m/s": {"km/h and m/s": 3.6},
    **{unit: {"kilo and plain units": 1e3, "mega and plain units": 1e6} for unit in ("W", "N*m")},
}
_MARKERS = (
    *(10.0**digits - last for digits in range(2, 8) for last in (1, 0.1)),
    *(2.0**bits - last for bits in (15, 16, 31, 32) for last in (0, 1)),
)


class Symptom(NamedTuple):
    kind: Flaw
    reason: str  # goes on from the signal's name
    advice: str
    patience: int = 1  # how often in a row it must be seen; as often unseen, it is over


# None vouches for the signal. A check that cannot tell says nothing.
Symptoms = Iterator[tuple[str, Symptom | None]]


def shown(signal: str, value: float) -> str:
    unit = SI_UNITS[signal]
    factor, name = (1.0, "m/s²") if unit == "m/s^2" else shown_unit(signal)
    return f"{number(value * factor)}{' ' * (name != '°')}{name}".rstrip()


def standing(signal: str, value: float, circumstance: str, patience: int = 1) -> Symptom:
    """Of a signal that holds one value although it should move."""
    if value == 0:
        return Symptom("dead", f"reads 0 {circumstance}", CHECK_WIRING, patience)
    if (marker := _marker(signal, value)) is not None:
        reason = f"reads {marker:g}, a logger's mark for no value"
        return Symptom("sentinel", reason, CHECK_WIRING, patience)
    reason = f"is stuck at {shown(signal, value)} {circumstance}"
    return Symptom("stuck", reason, CHECK_WIRING, patience)


def _marker(signal: str, value: float) -> float | None:
    for unit in usual_units(SI_UNITS[signal]):
        written = value / si_factor(unit)
        if abs(written) > 1e15 or any(abs(abs(written) / m - 1) < 1e-6 for m in _MARKERS):
            return written
    return None


def out_of_scale(signal: str, ratio: float, than: str, patience: int = 2) -> Symptom:
    """Of a signal that is `ratio` times what it should be."""
    if abs(ratio + 1) < 0.4:
        return Symptom("sign", f"has the opposite sign to {than}", TURN_SIGN, patience)
    reason = f"is {number(ratio, 2)} times {than}"
    misses = {
        pair: abs(abs(math.log(abs(ratio) or 1)) - math.log(factor))
        for pair, factor in _MIX_UPS.get(SI_UNITS[signal], {}).items()
    }
    pair = min(misses, key=misses.__getitem__, default="")
    if pair and misses[pair] < 0.3:
        return Symptom("unit", reason, f"its unit mixes up {pair}", patience)
    return Symptom("disagrees", reason, "check its unit, scale and column or register", patience)

"""Unit spellings to SI."""

import math
import re
import unicodedata
from functools import lru_cache

from firmware_io.errors import InputError

STANDARD_GRAVITY = 9.80665
_TURN = 2 * math.pi
_DEGREE = math.pi / 180

# SI unit: {the usual spelling, then the others: factor}
_SPELLINGS: dict[str, dict[str, float]] = {
    "s": {"s": 1, "ms": 1e-3, "us μs": 1e-6, "ns": 1e-9, "min": 60, "h hr": 3600, "d": 86400},
    "rad": {"deg": _DEGREE, "rad": 1, "mrad": 1e-3, "rev": _TURN},
    "rad/s": {
        "rpm 1/min /min r/min rev/min u/min upm tr/min omdr/min": _TURN / 60,
        "rad/s": 1,
        "deg/s": _DEGREE,
        "Hz rev/s rps": _TURN,
    },
    "rad/s^2": {"rad/s^2": 1, "deg/s^2": _DEGREE, "mrad/s^2": 1e-3},
    "m/s": {
        "m/s mps": 1,
        "mm/s": 1e-3,
        "cm/s": 1e-2,
        "um/s μm/s": 1e-6,
        "km/h kph": 1 / 3.6,
        "knots knot kt kts": 1852 / 3600,
        "mph": 0.44704,
        "ft/s": 0.3048,
        "in/s ips": 0.0254,
    },
    "m/s^2": {
        "m/s^2 mps2": 1,
        "g gn g's": STANDARD_GRAVITY,
        "mg millig": STANDARD_GRAVITY * 1e-3,
        "ug μg": STANDARD_GRAVITY * 1e-6,
        "mm/s^2": 1e-3,
        "cm/s^2 gal": 1e-2,
        "ft/s^2": 0.3048,
        "in/s^2": 0.0254,
    },
    "N*m": {"kN*m": 1e3, "N*m": 1, "MN*m": 1e6, "lbf*ft ft*lbf": 1.3558179483314},
    "W": {"kW": 1e3, "W": 1, "MW": 1e6},
    "kg/m^3": {"kg/m^3": 1},
    "1": {"1 - bool flag counts count ticks pu": 1, "% percent pct": 0.01},
}

_RAW = re.compile(
    r"(m|milli|[uμ]|micro)?(v(olts?)?(/v(olt)?)?|strain|ε|eps)|[uμ]e|[uμm]m/m|ma|fullscale"
    r"|counts?|digits?|bits?|lsb|raw"
)

_WORDS = {
    r"sec(ond)?s?|sek": "s",
    r"millisec(ond)?s?|msec": "ms",
    r"microsec(ond)?s?|usec": "us",
    r"minutes?|mins": "min",
    r"hours?": "h",
    r"days?": "d",
    r"deg(ree)?s?": "deg",
    r"rad(ian)?s?": "rad",
    r"rev(olution)?s?|turns?": "rev",
    r"met(er|re)s?": "m",
    r"watts?": "w",
    r"kilowatts?": "kw",
    r"per": "/",
}


def _key(unit: str) -> str:
    """One form for `m/s^2`, `m/s²`, `m s-2`, `m_s-2` and `meters/second/second`."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°"))
    text = text.strip().strip("()[]{}").strip().lower().replace("°", "deg").replace("−", "-")
    if text == "-":
        return text
    for pattern, word in _WORDS.items():
        text = re.sub(rf"(?<![a-z])({pattern})(?![a-z])", word, text)
    text = re.sub(r"[\s^*·⋅•×_.]|-(?!\d)", "", text)
    text = re.sub(r"(min|s|m)-(\d)$", lambda m: f"/{m[1]}{m[2].replace('1', '')}", text)
    return text.replace("/s/s", "/s2")


_UNITS = {
    _key(spelling): (si_unit, float(factor))
    for si_unit, groups in _SPELLINGS.items()
    for group, factor in groups.items()
    for spelling in group.split()
}


@lru_cache(maxsize=512)
def find_unit(unit: str) -> tuple[str, float] | None:
    """The SI unit and the factor to it, or None for a spelling that is not known."""
    key = _key(unit)
    if key in ("mw", "mnm") and "M" not in unit.strip(" ([{")[:1]:
        return None  # milli or mega: only the capital tells
    return _UNITS.get(key)


def is_raw_unit(unit: str) -> bool:
    """What a sensor puts out, which only a scale turns into the quantity that it measures."""
    return _RAW.fullmatch(_key(unit)) is not None


def usual_units(si_unit: str) -> tuple[str, ...]:
    """Spellings to offer in a message, the commonest in the field first."""
    return tuple(group.split()[0] for group in _SPELLINGS.get(si_unit, {si_unit: 1}))[:3]


def si_factor(unit: str, si_unit: str | None = None) -> float:
    """The factor that takes `unit` to SI, which must be `si_unit` if that is given.

    With no `si_unit`, a unit that is not known here, such as volts, is left as it is.
    """
    found, factor = find_unit(unit) or (unit, 1.0)
    if si_unit is not None and found != si_unit:
        raise InputError(
            f"the unit {unit!r} cannot be converted to {si_unit}; "
            f"use one such as {', '.join(usual_units(si_unit))}"
        )
    return factor

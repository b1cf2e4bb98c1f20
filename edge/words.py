"""Numbers and names as text."""

import math
import re
from typing import TypeGuard

from firmware_io.signals import SI_UNITS

__all__ = [
    "counted",
    "duration",
    "is_drawable",
    "is_number",
    "number",
    "one_line",
    "per_blade_text",
    "plain",
    "sentence",
    "shown_unit",
    "signal_title",
    "signed",
]

ABSENT = "–"
_DERIVED_UNITS = {"flap_moments": "N*m", "fore_aft_acceleration_difference": "m/s^2"}
_SHOWN_UNITS = {
    "N*m": (1e-3, "kN·m"),
    "W": (1e-3, "kW"),
    "rad": (180 / math.pi, "°"),
    "rad/s": (30 / math.pi, "rpm"),
    "m/s^2": (1e3, "mm/s²"),
    "rad/s^2": (1e3, "mrad/s²"),
    "kg/m^3": (1.0, "kg/m³"),
    "1": (1.0, ""),
}


def one_line(text: str) -> str:
    """So that nobody's words can pass for a log line or a terminal command."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def is_number(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def is_drawable(value: float | None) -> TypeGuard[float]:
    """A number that an axis can be built around without overflow."""
    return value is not None and abs(value) < 1e30


def number(value: float | None, digits: int = 3) -> str:
    """To `digits` significant ones, with an exponent only where nothing else would do."""
    if not is_number(value):
        return ABSENT
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:z.{digits}g}"


def signed(degrees: float | None) -> str:
    return f"{degrees:+z.2f}°" if is_drawable(degrees) else ABSENT


def per_blade_text(degrees: tuple[float, float, float]) -> str:
    return ", ".join(map(signed, degrees))


def duration(seconds: float | None) -> str:
    if not is_number(seconds):
        return ABSENT
    for most, size, unit in ((90, 1, "s"), (180, 60, "min"), (72, 3600, "h")):
        if seconds < most * size:
            return f"{number(round(seconds / size, 1))} {unit}"
    return f"{number(seconds / 86400)} days"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def plain(text: str) -> str:
    """Without the control codes and undecodable bytes that a name from a file may hold."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def sentence(text: str) -> str:
    """A first word that may be a signal's or a component's name keeps its case."""
    if re.match(r"[a-z'-]+(;? |$)", text):
        text = text[0].upper() + text[1:]
    return text if not text or text.endswith((".", "!", "?")) else f"{text}."


def signal_title(name: str) -> str:
    """The product's own signals get plain words. A user's name stays as it is."""
    if name not in SI_UNITS and name not in _DERIVED_UNITS:
        return name
    joined = name.replace("fore_aft", "fore-aft").replace("side_side", "side-side")
    return re.sub(r"blade(\d)", r"blade \1", joined).replace("_", " ").capitalize()


def shown_unit(signal: str) -> tuple[float, str]:
    """The factor from SI to the unit that people use for this signal, and that unit."""
    unit = SI_UNITS.get(signal) or _DERIVED_UNITS.get(signal, "")
    if signal.endswith("_velocity") and unit:
        return 1e3, "mm/s"
    return _SHOWN_UNITS.get(unit, (1.0, unit))

"""Signals that have no values, or none that a turbine could show."""

from edge.config import Config
from edge.preprocessing.signal_checks.symptoms import (
    CHECK_WIRING,
    Symptom,
    Symptoms,
    shown,
    standing,
)
from edge.preprocessing.signal_checks.windows import Window
from firmware_io.signals import SI_UNITS


def check_values(window: Window, config: Config) -> Symptoms:
    for name in window.mean:
        if name not in SI_UNITS:
            continue
        if name in window.empty:
            yield name, Symptom("missing", "has no values", CHECK_WIRING)
        elif name in window.rejected:
            low, high = window.rejected[name]
            if low == high:
                yield name, standing(name, low, "while the rotor turns")
            else:
                extreme = shown(name, max(low, high, key=abs))
                reason = f"reaches {extreme}, and is often out of range or clipped"
                yield name, Symptom("unit", reason, "check its unit, scale and range")
        elif name in window:
            yield name, None

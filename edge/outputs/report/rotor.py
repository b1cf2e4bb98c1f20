"""The picture of the rotor, with what was found on each blade."""

from dataclasses import dataclass, replace

from edge.config import Config
from edge.findings import WORST_FIRST, Findings, Severity
from edge.monitors.imbalance.rotor import Rotor
from edge.outputs.report.plane import blade_bearings, sense
from edge.words import signed
from firmware_io.commands import Offsets

__all__ = ["Blade", "RotorPicture", "rotor_before", "rotor_now"]

_MARKS = {
    "pitch_misalignment": "misaligned",
    "mass_imbalance": "heavy",
    "load_sensor": "load sensor",
    "pitch_system": "pitch system",
}


@dataclass(frozen=True, slots=True)
class Blade:
    number: int
    bearing_deg: float
    pitch_error: str
    tone: Severity | None = None  # of the worst fault that names it
    marks: str = ""


@dataclass(frozen=True, slots=True)
class RotorPicture:
    title: str
    caption: str
    sense: int
    blades: list[Blade]


def rotor_now(findings: Findings, config: Config, title: str = "Rotor") -> RotorPicture:
    pitch = findings.pitch_misalignment
    errors = pitch.offsets_deg if pitch.state != "unknown" else None
    faults = [f for f in findings.all() if f.state == "fault" and f.kind in _MARKS]
    blades = []
    for number, bearing in enumerate(blade_bearings(config.conventions), start=1):
        own = [fault for fault in faults if getattr(fault, "blade", None) == number]
        tone = min((each.severity for each in own), key=WORST_FIRST.index, default=None)
        marks = ", ".join(_MARKS[fault.kind] for fault in own)
        blades.append(
            Blade(number, bearing, signed(errors[number - 1]) if errors else "", tone, marks)
        )
    caption = "Seen from upwind."
    if errors:
        caption += " The angles are pitch errors, positive towards feather."
    if findings.rotor_imbalance.state == "fault" and not any(blade.tone for blade in blades):
        caption += " There is an imbalance, but no blade can be named yet."
    return RotorPicture(title, caption, sense(config.conventions), blades)


def rotor_before(errors: Offsets, config: Config) -> RotorPicture:
    rotor = Rotor(config.conventions)
    point = rotor.point(errors)
    tone: Severity = "alarm" if rotor.spread(point) > config.tolerances.pitch_spread_deg else "note"
    blades = [
        Blade(number, bearing, signed(errors[number - 1]))
        for number, bearing in enumerate(blade_bearings(config.conventions), start=1)
    ]
    odd = rotor.odd_blade(point) - 1
    blades[odd] = replace(blades[odd], tone=tone, marks="furthest off")
    caption = "Each blade's pitch error now, less the trim that was added."
    return RotorPicture("Before the trim", caption, sense(config.conventions), blades)

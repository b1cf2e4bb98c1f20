"""Findings in words: what, which blade, how much, how sure, what to do."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from edge.config import Config
from edge.findings import (
    AnyFinding,
    Finding,
    Findings,
    LoadSensor,
    MassImbalance,
    PitchMisalignment,
    PitchSystem,
    RotorImbalance,
    YawMisalignment,
)
from edge.views.words import (
    counted,
    duration,
    is_number,
    number,
    per_blade_text,
    sentence,
    shown_unit,
    signal_title,
)

__all__ = ["Card", "Tone", "Verdict", "tone_of", "verdict_of"]

Tone = Literal["alarm", "fault", "note", "unknown", "ok"]  # `fault`: its level is not known yet
_TITLES = {"load_sensor": "Blade load sensors", "bearing": "Bearings"}
_FAULT_TITLES = {
    "load_sensor": "Load sensor fault",
    "pitch_system": "Pitch system fault",
    "bearing": "Bearing fault",
}
_ORDER: tuple[Tone, ...] = ("alarm", "fault", "note", "ok", "unknown")


@dataclass(frozen=True, slots=True)
class Card:
    kind: str
    tone: Tone
    title: str  # with the blade or component, if it is a fault
    reason: str
    facts: tuple[tuple[str, str], ...]  # label and text
    advice: tuple[str, str] | None

    @property
    def is_fault(self) -> bool:
        return self.tone not in ("ok", "unknown")


@dataclass(frozen=True, slots=True)
class Verdict:
    tone: Tone
    headline: str
    tally: str
    cards: tuple[Card, ...]  # the faults first


def tone_of(finding: Finding) -> Tone:
    return (finding.level or "fault") if finding.state == "fault" else finding.state


def verdict_of(findings: Findings, config: Config) -> Verdict:
    cards = [_card(finding, config) for finding in findings.all()]
    # The 1P test only says that there is an imbalance, so a cause leads if there is one.
    cards.sort(key=lambda c: (_ORDER.index(c.tone), c.is_fault and c.kind == "rotor_imbalance"))
    tones = [card.tone for card in cards]
    counts = {
        counted(tones.count("alarm"), "alarm"): "alarm",
        f"{counted(tones.count('fault'), 'fault')} of unknown size": "fault",
        counted(tones.count("note"), "note"): "note",
        f"{tones.count('ok')} ok": "ok",
        f"{tones.count('unknown')} unknown": "unknown",
    }
    tally = ", ".join(text for text, tone in counts.items() if tone in tones)
    return Verdict(*_headline(cards, findings), tally, tuple(cards))


def _headline(cards: list[Card], findings: Findings) -> tuple[Tone, str]:
    tone = cards[0].tone
    if tone == "unknown":
        return tone, "Nothing could be judged yet"
    if tone == "ok" and findings.rotor_imbalance.state == "unknown":
        return "unknown", "No fault found, but the rotor's balance is not judged"
    if tone == "ok":
        return tone, "No fault found"
    worst = [card for card in cards if card.tone == tone]
    if any(card.kind in ("pitch_misalignment", "mass_imbalance") for card in worst):
        worst = [card for card in worst if card.kind != "rotor_imbalance"]
    first, *others = (card.title for card in worst)
    text = "; ".join([first, *(title[0].lower() + title[1:] for title in others)])
    return tone, text + {"fault": ", size not yet known", "note": ", inside tolerance"}.get(
        tone, ""
    )


def _card(finding: AnyFinding, config: Config) -> Card:
    facts = {}
    if finding.state != "unknown":
        facts["How much"] = "; ".join(_sizes(finding, config))
    if finding.state == "fault":
        facts["How sure"] = "; ".join(_certainties(finding))
        facts["When"] = "; ".join(_times(finding))
    label = "To settle it" if finding.state == "unknown" else "What to do"
    return Card(
        kind=finding.kind,
        tone=tone_of(finding),
        title=_title(finding),
        reason=sentence(finding.reason or "nothing has been seen yet"),
        facts=tuple((name, sentence(text)) for name, text in facts.items() if text),
        advice=(label, sentence(finding.advice)) if finding.advice else None,
    )


def _title(finding: AnyFinding) -> str:
    title = finding.kind.replace("_", " ").capitalize()
    if finding.state != "fault":
        return _TITLES.get(finding.kind, title)
    title = _FAULT_TITLES.get(finding.kind, title)
    if blade := getattr(finding, "blade", None):
        title += f" on blade {blade}"
    if component := getattr(finding, "component", None):
        title += f" in {component}"
    if fault := getattr(finding, "fault", None):
        title += f" ({fault.replace('_', ' ')})"
    return title


def _sizes(finding: AnyFinding, config: Config) -> Iterator[str]:
    """What the finding's reason does not already say."""
    tolerances, is_fault = config.tolerances, finding.state == "fault"
    match finding:
        case RotorImbalance(signal=str(signal)) if is_fault and signal in finding.phasors:
            phasor, (factor, unit) = finding.phasors[signal], shown_unit(signal)
            size = f"{number(phasor.amplitude * factor)} ± {number(phasor.uncertainty * factor, 2)}"
            yield f"{size} {unit} at 1P in the {signal_title(signal).lower()}"
        case PitchMisalignment(offsets_deg=tuple() as offsets) if is_fault:
            doubt = number(finding.uncertainty_deg, 2)
            yield f"blades 1, 2 and 3 are off by {per_blade_text(offsets)}, each ± {doubt}°"
            yield f"the tolerance is {tolerances.pitch_spread_deg:g}° between blades"
        case MassImbalance():
            yield from _mass_sizes(finding, tolerances.balance_grade)
        case YawMisalignment(angle_deg=angle) if is_number(angle):
            yield f"{angle:+z.1f}° ± {number(finding.uncertainty_deg, 2)}°"
            yield f"the tolerance is {tolerances.yaw_deg:g}°"
        case LoadSensor(gain=gain) if is_number(gain):
            yield f"it reads {100 * abs(gain - 1):.1f} % too {'high' if gain > 1 else 'low'}"
        case PitchSystem(virtual_pitch_deg=pitch) if is_number(pitch):
            yield f"the blade's true pitch is estimated at {pitch:.2f}°"


def _mass_sizes(mass: MassImbalance, tolerated_grade: float) -> Iterator[str]:
    if is_number(mass.grade):
        yield f"balance grade G{number(mass.grade)}, where G{tolerated_grade:g} is tolerated"
    if mass.state == "fault" and is_number(mass.angle_deg):
        side = "ahead of" if mass.angle_deg >= 0 else "behind"
        yield f"the heavy side is {abs(mass.angle_deg):.0f}° {side} blade 1"
    if mass.level == "alarm" and mass.counterweights_kgm:
        weights = " / ".join(map(number, mass.counterweights_kgm))
        yield f"counterweights for blades 1, 2 and 3: {weights} kg·m"


def _certainties(finding: AnyFinding) -> Iterator[str]:
    if is_number(finding.statistic) and is_number(finding.threshold):
        statistic, threshold = number(finding.statistic), number(finding.threshold)
        yield f"its test reads {statistic}, against a threshold of {threshold}"
    if isinstance(finding, PitchSystem) and is_number(finding.confidence):
        yield f"the cause is named with {100 * finding.confidence:.0f} % confidence"


def _times(finding: Finding) -> Iterator[str]:
    if is_number(finding.first_detected_s):
        yield f"found {duration(finding.first_detected_s)} after the first sample"
    if is_number(finding.onset_s):
        yield f"it began at about {duration(finding.onset_s)}"

"""Findings in words: what, which blade, how much, how sure, what to do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from edge.config import Config
from edge.findings import (
    WORST_FIRST,
    Finding,
    Findings,
    Severity,
)
from edge.outputs.analysis import Analysis
from edge.outputs.episodes import FaultEpisode, moment, to_tell
from edge.words import counted, duration, is_number, number, sentence
from firmware_io.recordings import Calendar

_IMBALANCE_CAUSES = ("pitch_misalignment", "mass_imbalance")


@dataclass(frozen=True, slots=True)
class Card:
    kind: str
    tone: Severity
    title: str  # with the blade or component, if it is a fault
    reason: str
    facts: tuple[tuple[str, str], ...]  # label and text
    advice: tuple[str, str] | None

    @property
    def is_fault(self) -> bool:
        return self.tone not in ("ok", "unknown")


@dataclass(frozen=True, slots=True)
class Verdict:
    tone: Severity
    headline: str
    tally: str
    cards: tuple[Card, ...]  # the faults first


def verdict_over_time(analysis: Analysis, config: Config) -> Verdict:
    """With dates, and with the worst fault that the last findings no longer show."""
    verdict = verdict_of(analysis.findings, config, analysis.calendar)
    shown = {card.kind for card in verdict.cards if card.is_fault}
    told = to_tell(analysis.episodes)
    earlier = [each for each in told if each.end_s is not None or each.kind not in shown]
    if not earlier:
        return verdict
    worst = earlier[0]
    title, tally = title_of(worst.finding), f"{verdict.tally}; {len(earlier)} earlier"
    if not shown:
        since = "no fault found since" if worst.ended else "not judged lately"
        headline = f"{title} {worst.when}; {since}"
        return replace(verdict, tone="note", headline=headline, tally=tally)
    if WORST_FIRST.index(worst.severity) > WORST_FIRST.index(verdict.tone):
        return replace(verdict, tally=tally)
    headline = f"{verdict.headline}; {title[0].lower()}{title[1:]} {worst.when}"
    return replace(verdict, headline=headline, tally=tally)


def size_text(episode: FaultEpisode) -> str:
    if episode.size is None:
        return ""
    return f"{number(episode.size)}{' ' * (episode.size_unit != '°')}{episode.size_unit}"


def verdict_of(findings: Findings, config: Config, calendar: Calendar | None = None) -> Verdict:
    cards = [_card(finding, config, calendar or Calendar()) for finding in findings.all()]
    # The 1P test only says that there is an imbalance, so a cause leads if there is one.
    cards.sort(
        key=lambda c: (WORST_FIRST.index(c.tone), c.is_fault and c.kind == "rotor_imbalance")
    )
    tones = [card.tone for card in _root_causes(cards)]
    counts = {
        counted(tones.count("alarm"), "alarm"): "alarm",
        f"{counted(tones.count('fault'), 'fault')} of unknown size": "fault",
        counted(tones.count("note"), "note"): "note",
        f"{tones.count('ok')} ok": "ok",
        f"{tones.count('unknown')} unknown": "unknown",
    }
    tally = ", ".join(text for text, tone in counts.items() if tone in tones)
    return Verdict(*_headline(cards, findings), tally, tuple(cards))


def _root_causes(cards: list[Card]) -> list[Card]:
    """An imbalance with a named cause is that cause, and not a second fault."""
    is_named = any(card.is_fault and card.kind in _IMBALANCE_CAUSES for card in cards)
    return [card for card in cards if not (is_named and card.kind == "rotor_imbalance")]


def _headline(cards: list[Card], findings: Findings) -> tuple[Severity, str]:
    tone = cards[0].tone
    if tone == "unknown":
        return tone, "Nothing could be judged yet"
    if tone == "ok" and findings.rotor_imbalance.state == "unknown":
        return "unknown", "No fault found, but the rotor's balance is not judged"
    if tone == "ok":
        return tone, "No fault found"
    worst = [card for card in cards if card.tone == tone]
    if any(card.kind in _IMBALANCE_CAUSES for card in worst):
        worst = [card for card in worst if card.kind != "rotor_imbalance"]
    first, *others = (card.title for card in worst)
    text = "; ".join([first, *(title[0].lower() + title[1:] for title in others)])
    return tone, text + {"fault": ", size not yet known", "note": ", inside tolerance"}.get(
        tone, ""
    )


def _card(finding: Finding, config: Config, calendar: Calendar) -> Card:
    facts = {}
    if finding.state != "unknown":
        facts["How much"] = "; ".join(finding.sizes(config.tolerances))
    if finding.state == "fault":
        facts["How sure"] = "; ".join([*finding.certainties(), *_odds(finding, config)])
        facts["When"] = "; ".join(_times(finding, calendar))
    label = "To settle it" if finding.state == "unknown" else "What to do"
    if finding.level == "alarm" and finding.kind in _IMBALANCE_CAUSES:
        label = "Work order"
    if assumed := getattr(finding, "assumed", None):
        values = ", ".join(f"{key} = {number(value)}" for key, value in assumed.items())
        facts["Assumed"] = f"[turbine] lacks these, which widens the sizes: {values}"
    return Card(
        kind=finding.kind,
        tone=finding.severity,
        title=title_of(finding),
        reason=sentence(finding.reason or "nothing has been seen yet"),
        facts=tuple((name, sentence(text)) for name, text in facts.items() if text),
        advice=(label, sentence(finding.advice)) if finding.advice else None,
    )


def title_of(finding: Finding, *, with_blade: bool = True) -> str:
    title = finding.kind.replace("_", " ").capitalize()
    if finding.state != "fault":
        return finding.subject or title
    title = finding.fault_title or title
    if with_blade and (blade := getattr(finding, "blade", None)):
        title += f" on blade {blade}"
    if component := getattr(finding, "component", None):
        title += f" in {component}"
    if fault := getattr(finding, "fault", None):
        title += f" ({fault.replace('_', ' ')})"
    return title


def _odds(finding: Finding, config: Config) -> Iterator[str]:
    detection, statistic, threshold = config.detection, finding.statistic, finding.threshold
    if is_number(statistic) and is_number(threshold) and statistic >= threshold:
        if detection.probability_per_test is None:
            years = detection.years_between_false_alarms
            often = f"{years:g} years" if years > 1 else duration(years * 365.25 * 86400)
        else:
            often = f"{number(1 / detection.probability_per_test)} tests"
        yield f"noise would do this less than once in {often}"


def _times(finding: Finding, calendar: Calendar) -> Iterator[str]:
    if is_number(found_s := finding.first_detected_s):
        if date := calendar.time_after(found_s):
            yield f"found at {moment(found_s, date)}"
        else:
            yield f"found {duration(found_s)} after the first sample"
    if is_number(onset_s := finding.onset_s):
        yield f"it began at about {moment(onset_s, calendar.time_after(onset_s))}"

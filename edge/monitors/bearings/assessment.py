"""What one method says of one component, and how all of those join into one finding."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from edge.monitors.bearings.finding import BearingFault, BearingReading
from edge.monitors.finding import Level, State

# In the order of how much they tell. A level in its zone says nothing of the bearing itself.
METHODS = ("envelope", "classifier", "trend", "rms")
KEEPS_S = 3 * 86400.0  # how long an `ok` stands without new evidence; calms can last days


@dataclass(frozen=True, slots=True)
class Assessment:
    component: str
    method: str
    state: State
    reason: str
    advice: str | None = None
    level: Level | None = None
    fault: str | None = None
    stage: int | None = None
    first_detected_s: float | None = None
    onset_s: float | None = None
    statistic: float | None = None
    threshold: float | None = None
    evidence_s: float | None = None  # when the last evidence came
    values: dict[str, float | str] = field(default_factory=dict)

    def is_stale(self, now_s: float) -> bool:
        return self.state == "ok" and now_s - (self.evidence_s or 0.0) > KEEPS_S

    def expired(self) -> "Assessment":
        reason = f"no usable vibration for over {KEEPS_S / 86400:.0f} days"
        return replace(self, state="unknown", reason=reason, advice="Check the recorder.")

    def reading(self) -> BearingReading:
        return BearingReading(
            component=self.component,
            method=self.method,
            state=self.state,
            fault=self.fault,
            reason=self.reason,
            values=self.values,
        )


def join(verdicts: Sequence[Assessment]) -> BearingFault:
    """The worst fault; else `ok` if each component was seen by a method that could find one."""
    readings = tuple(verdict.reading() for verdict in verdicts)
    ranked = sorted(verdicts, key=lambda verdict: METHODS.index(verdict.method))
    faults = [verdict for verdict in ranked if verdict.state == "fault"]
    if faults:
        worst = min(faults, key=lambda verdict: (verdict.level != "alarm", -(verdict.stage or 0)))
        own = [verdict for verdict in faults if verdict.component == worst.component]
        named = next((verdict for verdict in own if verdict.fault), worst)
        return BearingFault(
            state="fault",
            level=worst.level,
            component=worst.component,
            fault=named.fault,
            reason=_reasons([worst, *(verdict for verdict in faults if verdict is not worst)]),
            stage=next((verdict.stage for verdict in own if verdict.stage), None),
            advice=(named if named.level == worst.level and not worst.stage else worst).advice,
            first_detected_s=min(verdict.first_detected_s or 0.0 for verdict in own),
            onset_s=min((v.onset_s for v in own if v.onset_s is not None), default=None),
            statistic=worst.statistic,
            threshold=worst.threshold,
            readings=readings,
        )
    deciding: dict[str, Assessment] = {}
    for verdict in ranked:
        held = deciding.setdefault(verdict.component, verdict)
        if held.state != "ok" and verdict.state == "ok" and verdict.method != "rms":
            deciding[verdict.component] = verdict
    unseen = [verdict for verdict in deciding.values() if verdict.state != "ok"]
    # A classifier that cannot be used is worth a word even where another method stands in.
    idle = [v for v in ranked if v.method == "classifier" and v.state != "ok" and v not in unseen]
    first = (unseen or list(deciding.values()))[0]
    return BearingFault(
        state=first.state,
        reason=_reasons([*(unseen or deciding.values()), *idle]),
        advice=next((verdict.advice for verdict in (*unseen, *idle)), None),
        statistic=first.statistic,
        threshold=first.threshold,
        readings=readings,
    )


def _reasons(verdicts: Sequence[Assessment]) -> str:
    """Components with the same reason share it."""
    components: dict[str, list[str]] = {}
    for verdict in verdicts:
        components.setdefault(verdict.reason, []).append(verdict.component)
    return "; ".join(f"{', '.join(names)}: {reason}" for reason, names in components.items())

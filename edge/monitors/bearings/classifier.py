"""The method that learned from labels: the network's answers, window after window."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import msgspec

from edge.config import Config
from edge.monitors.bearings.assessment import Assessment
from edge.monitors.bearings.frames import Frame, Framer
from edge.monitors.bearings.model import RATE_TOLERANCE, UNKNOWN, BearingModel, is_healthy
from firmware_io.block import Floats

AGREEMENT = 0.8  # of the recent windows
_REFIT = "Record what the model was trained on, or train one on these recordings."


class ClassifierMemory(msgspec.Struct):
    setup: str = ""
    framer: Framer = msgspec.field(default_factory=Framer)
    recent: list[str] = msgspec.field(default_factory=list)
    settled: str | None = None  # the label on which the windows last agreed
    settled_s: float = 0.0
    end_s: float = 0.0
    probability: float = 0.0
    distance_db: float = 0.0
    refusal: str | None = None


class ClassifierMethod:
    def __init__(self, model: BearingModel, config: Config) -> None:
        self.model = model
        self.header = model.header
        self.setup = repr((model.header, model.projection.tolist()))
        self.needed = config.vibration.alarm_windows
        sensors = set(map(_without_unit, model.header.sensors))
        own = [b.name for b in config.bearings if _without_unit(b.signal) in sensors]
        self.component = own[0] if len(own) == 1 else "drivetrain"
        self.names = {bearing.name for bearing in config.bearings}

    def add(
        self,
        memory: ClassifierMemory,
        framer: Framer,
        time: Floats,
        signals: Mapping[str, Floats],
        slow_rates_hz: Mapping[str, float],
    ) -> bool:
        """Whether there is anything new to say."""
        sensors = self.header.sensors
        missing = [name for name in sensors if name not in signals]
        if missing:
            before = memory.refusal
            if not memory.recent and (before is None or len(missing) < len(sensors)):
                memory.refusal = (
                    f"the model is refused: it needs the sensors {', '.join(sensors)}, "
                    f"and the data lack {', '.join(missing)}"
                )
            return memory.refusal != before
        sensor_hz = min(slow_rates_hz.get(name, math.inf) for name in sensors)
        frames = list(framer.push(time, [signals[name] for name in sensors], self.header.window))
        for frame in frames:
            self._classify(memory, frame, sensor_hz)
        return bool(frames)

    def flush(self, memory: ClassifierMemory, framer: Framer) -> None:
        """Part of a window cannot be classified, but it can show that the rate is wrong."""
        for frame in framer.flush():
            if not memory.recent:
                self._classify(memory, frame, math.inf)

    def verdict(self, memory: ClassifierMemory) -> Assessment:
        verdict = Assessment(self.component, "classifier", "unknown", "", evidence_s=memory.end_s)
        if memory.recent:
            values = {"probability": memory.probability, "novelty_db": memory.distance_db}
            verdict = replace(verdict, values={k: round(v, 3) for k, v in values.items()})
        label, seen = memory.settled, len(memory.recent)
        count = f"{memory.recent.count(label or '')} of the last {seen} windows"
        if label is not None and not is_healthy(label):
            component, fault = self._place(label)
            return replace(
                verdict,
                component=component,
                state="fault",
                level="alarm",
                fault=fault,
                reason=f"the classifier calls {count} {label}",
                advice="Confirm it with an envelope spectrum or an inspection.",
                first_detected_s=memory.settled_s,
            )
        if memory.refusal and not seen:
            return replace(verdict, reason=memory.refusal, advice=_REFIT)
        novel = memory.recent.count(UNKNOWN)
        if 2 * novel > seen:
            reason = f"{novel} of the last {seen} windows are unlike those that the model learned"
            return replace(verdict, reason=reason, advice=_REFIT)
        if label is not None:
            return replace(verdict, state="ok", reason=f"the classifier calls {count} {label}")
        reason = (
            f"the last {seen} windows disagree"
            if seen >= self.needed
            else f"the classifier has seen {seen} of the {self.needed} windows that it needs"
        )
        return replace(verdict, reason=reason, advice="Record for longer.")

    def _classify(self, memory: ClassifierMemory, frame: Frame, sensor_hz: float) -> None:
        whole = frame.longest_run(len(frame.rows))
        if whole is not None:
            rate_hz = min(whole.rate_hz, sensor_hz)
            rates = (rate_hz, whole.rate_hz)
            wrong = [hz for hz in rates if abs(hz / self.header.rate_hz - 1) > RATE_TOLERANCE]
            if wrong:
                memory.refusal = (
                    f"the model is refused: it was trained at {self.header.rate_hz:.0f} Hz, "
                    f"and the data come at {wrong[0]:.0f} Hz"
                )
                return
        memory.refusal = None
        if len(frame.time) < self.header.window:
            return
        label = UNKNOWN
        if whole is not None and len(whole.time) >= self.header.window:
            answer = self.model.classify(whole.rows[:, : self.header.window])
            label = answer.label
            memory.probability, memory.distance_db = answer.probability, answer.distance_db
        memory.end_s = float(frame.time[-1])
        memory.recent = [*memory.recent[1 - 2 * self.needed :], label]
        leader, votes = Counter(memory.recent).most_common(1)[0]
        agreed = votes >= max(self.needed, AGREEMENT * len(memory.recent))
        if agreed and leader not in (UNKNOWN, memory.settled):
            memory.settled, memory.settled_s = leader, memory.end_s

    def _place(self, label: str) -> tuple[str, str]:
        """The label `hs.inner_race` names a component and its fault."""
        component, dot, fault = label.partition(".")
        if dot and fault[:1].isalpha():
            return component, fault
        return label if label in self.names else self.component, label


def _without_unit(name: str) -> str:
    return name.partition("[")[0].strip()

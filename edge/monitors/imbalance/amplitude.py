"""Mehlan and Nejad's method, for comparison: `[detection] imbalance_method = "amplitude"`.

It tests 1P amplitudes against a healthy model for each wind bin, names the fault with a tree of
three such tests, and takes the blade from the phase. It gives no size, so it never starts a trim.
"""

import cmath
import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.monitors.base import Monitor
from edge.monitors.finding import Finding
from edge.monitors.imbalance.batches import Batcher
from edge.monitors.imbalance.finding import (
    MassImbalance,
    PitchMisalignment,
    RotorImbalance,
)
from edge.monitors.imbalance.minutes import SIGNALS, Minute, MinuteCutter
from edge.monitors.imbalance.rotor import Rotor
from edge.monitors.thresholds import normal_threshold, risk_per_test
from edge.monitors.yaw.finding import YawMisalignment
from edge.operating_state import OperatingState
from firmware_io.block import Block

SWAY, GEARBOX, SPEED = SIGNALS
_WINDOW_MINUTES = 60
_FEWEST_MINUTES = 8
_HEAVY_BLADE1_DEG = -90.0  # the phase of the sway; the gearbox's depends on its mounts
_KINDS: tuple[Any, ...] = (RotorImbalance, PitchMisalignment, MassImbalance, YawMisalignment)


class Normal(msgspec.Struct, frozen=True):
    mean: float
    deviation: Annotated[float, msgspec.Meta(gt=0)]


class HealthyAmplitudes(msgspec.Struct, frozen=True):
    by_signal_and_wind_bin: dict[str, dict[str, Normal]]
    gearbox_phase_deg: float | None = None  # with blade 1 feathered, from a probe


class Memory(msgspec.Struct):
    cutter: MinuteCutter = msgspec.field(default_factory=MinuteCutter)
    minutes: list[Minute] = msgspec.field(default_factory=list)
    findings: list[RotorImbalance | PitchMisalignment | MassImbalance | YawMisalignment] = []


class AmplitudeMonitor(Monitor):
    name = "amplitude"
    learns = "the healthy 1P amplitudes"
    rank = 1  # where it is chosen, its findings replace the others'
    needs = (*SIGNALS, "wind_speed")

    def __init__(self, config: Config, calibration: Calibration) -> None:
        super().__init__(config, calibration)
        healthy = calibration.section(self.name, HealthyAmplitudes)
        self._healthy = healthy.by_signal_and_wind_bin if healthy else {}
        gearbox = healthy.gearbox_phase_deg if healthy else None
        self._blade1_deg = {SWAY: _HEAVY_BLADE1_DEG, GEARBOX: gearbox}
        self.memory: Memory = Memory()

    @property
    def learned_from(self) -> Sequence[str]:
        return (*super().learned_from, "detection.imbalance_method")

    def update(self, block: Block, state: OperatingState) -> Sequence[Finding]:
        if self.config.detection.imbalance_method != "amplitude":
            return ()
        memory = self.memory
        for minute in memory.cutter.take(state.revolutions):
            memory.minutes = [*memory.minutes[1 - _WINDOW_MINUTES :], minute]
            memory.findings = self._classify(state.azimuth_is_absolute)
        return memory.findings or self._unknown()

    @classmethod
    def learn(cls, config: Config, runs: Sequence[CalibrationRun]) -> HealthyAmplitudes | None:
        by_bin: dict[int, list[Minute]] = {}
        for run in runs:
            cutter = MinuteCutter()
            for _, state in run.replay() if run.role == "healthy" else ():
                for minute in cutter.take(state.revolutions):
                    by_bin.setdefault(minute.wind_bin, []).append(minute)
        model: dict[str, dict[str, Normal]] = {}
        for wind_bin, minutes in sorted(by_bin.items()):
            amplitudes = np.abs([minute.phasors for minute in minutes]).T
            for name, values in zip(SIGNALS, amplitudes, strict=True):
                values = values[np.isfinite(values)]
                if len(values) >= _FEWEST_MINUTES and values.std() > 0:
                    normal = Normal(float(values.mean()), float(values.std(ddof=1)))
                    model.setdefault(name, {})[str(wind_bin)] = normal
        return HealthyAmplitudes(model, _gearbox_phase(config, runs)) if SWAY in model else None

    @property
    def threshold(self) -> float:
        """The paper's noncentral chi-squared test of the squared mean, as a test of the mean."""
        return normal_threshold(risk_per_test(self.config.detection, 60.0))

    def statistic(self, name: str) -> float | None:
        """Standard errors by which the mean amplitude is above the healthy one."""
        scores = list(self._scores(name))
        return sum(scores) / math.sqrt(len(scores)) if len(scores) >= _FEWEST_MINUTES else None

    def place(self, name: str) -> complex | None:
        """The fault's direction in the rotor's plane, from the mean phasor."""
        if (blade1_deg := self._blade1_deg[name]) is None:
            return None
        phasors = [minute.phasors[SIGNALS.index(name)] for minute in self.memory.minutes]
        return complex(np.nansum(phasors)) / cmath.rect(1, math.radians(blade1_deg))

    def _scores(self, name: str) -> Iterable[float]:
        for minute in self.memory.minutes:
            normal = self._healthy.get(name, {}).get(str(minute.wind_bin))
            amplitude = float(abs(minute.phasors[SIGNALS.index(name)]))
            if normal and math.isfinite(amplitude):
                yield (amplitude - normal.mean) / normal.deviation

    def _classify(self, can_place: bool) -> list[Any]:
        sway, gearbox, speed = map(self.statistic, SIGNALS)
        if sway is None:
            return []
        test = {"statistic": sway, "threshold": self.threshold}
        if sway <= self.threshold:
            reason = "the side-side 1P amplitude is as when healthy"
            return [kind(state="ok", reason=reason, **test) for kind in _KINDS]
        reason = "the side-side 1P amplitude is above the healthy one"
        found = [self._fault(RotorImbalance, reason, **test)]
        if gearbox is None or speed is None:
            lacking = f"its tree also needs {GEARBOX} and {SPEED}"
            return found + [kind(reason=lacking) for kind in _KINDS[1:]]
        if gearbox > self.threshold:
            where = self._where(GEARBOX) if can_place else {}
            cause = self._fault(PitchMisalignment, "the gearbox moves at 1P too", **where)
        elif speed > self.threshold:
            where = self._where(SWAY) if can_place else {}
            cause = self._fault(MassImbalance, "the rotor speed ripples at 1P too", **where)
        else:
            cause = self._fault(YawMisalignment, "neither gearbox nor speed shows it")
        other = "the tree names one cause, and it is another"
        return found + [cause if kind is type(cause) else kind(reason=other) for kind in _KINDS[1:]]

    def _where(self, name: str) -> dict[str, float]:
        if (place := self.place(name)) is None:
            return {}
        blade = Rotor(self.config.conventions).nearest_blade(place)
        return {"blade": blade, "angle_deg": round(math.degrees(cmath.phase(place)), 1)}

    def _fault(self, kind: Any, reason: str, **values: float) -> Finding:
        earlier = (f.first_detected_s for f in self.memory.findings if type(f) is kind)
        since_s = next(earlier, None) or round(self.memory.minutes[-1].end_s, 1)
        fault: Finding = kind(state="fault", reason=reason, first_detected_s=since_s, **values)
        return fault

    def _unknown(self) -> list[Finding]:
        reason = (
            f"the amplitude method needs {_FEWEST_MINUTES} minutes of {SWAY} and wind_speed, "
            "at winds that a healthy calibration covers"
        )
        return [kind(reason=reason, advice="Calibrate with --healthy.") for kind in _KINDS]


def _gearbox_phase(config: Config, runs: Sequence[CalibrationRun]) -> float | None:
    response = 0j
    for run in runs:
        batcher = Batcher()
        for _, state in run.replay() if run.role == "probe" else ():
            for batch in batcher.take(state.revolutions, {}, config):
                if GEARBOX in batch.channels:
                    phasor = batch.phasors[batch.channels.index(GEARBOX)]
                    response += phasor * batch.trim.conjugate()
    return math.degrees(cmath.phase(response)) if response else None

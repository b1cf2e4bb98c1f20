"""Yaw error, from the mean sideways load on the rotor or the cyclic pitch that cancels it."""

from collections.abc import Sequence

import msgspec
import numpy as np

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.monitors.base import Monitor
from edge.monitors.finding import Finding
from edge.monitors.yaw.finding import YawMisalignment
from edge.monitors.yaw.learning import learn_yaw
from edge.monitors.yaw.model import YawCalibration, read
from edge.monitors.yaw.periods import Period, PeriodCutter, Source
from edge.monitors.yaw.tracking import YawHistory, is_calibrated, sensitivity
from edge.monitors.yaw.wording import Judge
from edge.operating_state import OperatingState
from edge.preprocessing.turns import FLAPS, PITCHES, SHAFT, Turns, blade_axes
from firmware_io.block import Block

_NO_LOADS = "needs blade loads or shaft moments"
_ADD_LOADS = "record the three flap moments or both shaft moments, and map them in the config"
_STALE_S = 86400.0  # after which one source's word yields to another's newer one
_CYCLIC_SOURCES = frozenset({"blades_and_pitch", "pitch"})
_ORDER = {"fault": 0, "ok": 1, "unknown": 2}


class _Memory(msgspec.Struct):
    cutter: PeriodCutter = msgspec.field(default_factory=PeriodCutter)
    tracks: dict[Source, YawHistory] = {}
    finding: YawMisalignment | None = None
    lack: str = ""  # why the latest turn was of no use
    passed_over: str = ""  # why the latest period was of no use
    has_loads: bool = False


class YawMonitor(Monitor):
    name = "yaw"
    learns = "the blades' 1P, for yaw error"
    needs = (*FLAPS, *SHAFT, *PITCHES, "power", "generator_torque")
    measures = (*FLAPS, *SHAFT)
    memory: _Memory

    def __init__(self, config: Config, calibration: Calibration) -> None:
        super().__init__(config, calibration)
        self.learned = calibration.section(self.name, YawCalibration)
        self.axes = blade_axes(config.conventions.blade_angles)
        self.judge = Judge(config)
        self.memory = _Memory()

    def update(self, block: Block, state: OperatingState) -> Sequence[Finding]:
        memory = self.memory
        memory.has_loads = memory.has_loads or any(
            all(name in block.signals for name in names) for names in (FLAPS, SHAFT)
        )
        if self.learned is None:
            return (self._finding(),)
        if block.restart:
            self._take(memory.cutter.end_recording(), self.learned)
        if state.revolutions.steady.any():
            turns = Turns(block, state)
            memory.lack = _lack(turns)
            if state.azimuth_is_absolute:
                self._take(memory.cutter.take(turns, self.axes), self.learned)
        return (self._finding(),)

    def finish(self) -> Sequence[Finding]:
        if self.learned is not None:
            self._take(self.memory.cutter.end_recording(), self.learned)
        return (self._finding(),)

    @classmethod
    def learn(cls, config: Config, runs: Sequence[CalibrationRun]) -> YawCalibration | None:
        return learn_yaw(config, runs)

    def _finding(self) -> YawMisalignment:
        memory = self.memory
        if memory.finding is not None:
            return memory.finding
        if not memory.has_loads and not (self.learned and "pitch" in self.learned.sources):
            return YawMisalignment(reason=_NO_LOADS, advice=_ADD_LOADS)
        if self.learned is None:
            return YawMisalignment(
                reason="needs a healthy calibration with the same load signals",
                advice="calibrate with --healthy on at least 30 minutes below rated wind",
            )
        return YawMisalignment(
            reason=memory.lack or memory.passed_over or "needs ten minutes of steady production"
        )

    def _take(self, periods: Sequence[Period], learned: YawCalibration) -> None:
        for period in periods:
            self.memory.passed_over = self._add(period, learned)
            best, before = self._best(learned, period.end_s), self.memory.finding
            if best or (before and before.state != "fault"):  # only evidence clears a fault
                self.memory.finding = best

    def _add(self, period: Period, learned: YawCalibration) -> str:
        """Returns why the period is of no use, or nothing."""
        schedule, tracks = learned.schedule, self.memory.tracks
        source = learned.source_for(period)
        if source is None:
            return _mismatch(period, learned) if self.memory.has_loads else _NO_LOADS
        if schedule.drive not in period.drives:
            return f"needs {schedule.drive}, as in the calibration"
        model, reading = learned.sources[source], read(period, source, schedule)
        if not sensitivity(model, reading):
            return "in this wind yaw and shear load the rotor alike; needs wind near or below rated"
        if not is_calibrated(model, reading):
            return "the wind is outside the range of the calibration"
        if not schedule.is_usual(period):
            return "speed or pitch is not as in the calibration, as when curtailed"

        track = tracks.setdefault(source, YawHistory())
        track.add(model, period, reading)
        changed_s = self.judge.review(track, model)
        if changed_s is not None:
            for name, other in tracks.items():
                if name in learned.sources:
                    other.forget_before(changed_s)
                    self.judge.reconsider(other, learned.sources[name])
        return ""

    def _best(self, learned: YawCalibration, now_s: float) -> YawMisalignment | None:
        findings = [
            self.judge.finding(track, learned.sources[source], source)
            for source, track in self.memory.tracks.items()
            if source in learned.sources and len(track.history) and track.last_s > now_s - _STALE_S
        ]
        return min(findings, key=lambda f: (_ORDER[f.state], f.angle_deg is None), default=None)


def _lack(turns: Turns) -> str:
    if not turns.state.azimuth_is_absolute:
        return "needs the rotor's azimuth"
    last = int(np.flatnonzero(turns.revolutions.steady)[-1])
    lacks = [turns.lack(names, last) for names in (FLAPS, SHAFT) if turns.has(names)]
    return (lacks[0] if lacks and all(lacks) else "") or turns.lack(PITCHES, last)


def _mismatch(period: Period, learned: YawCalibration) -> str:
    if not period.loads:
        return "the loads were missing, or individual pitch control came and went"
    if period.is_cyclic and _CYCLIC_SOURCES.isdisjoint(learned.sources):
        return "individual pitch control is on, and the calibration was made without it"
    if not period.is_cyclic and _CYCLIC_SOURCES.issuperset(learned.sources):
        return "individual pitch control is off, and the calibration was made with it"
    if "blades_and_pitch" in period.loads and "blades_and_pitch" in learned.sources:
        return "individual pitch control comes in at another wind than in the calibration"
    return "needs the load signals that the calibration had"


MONITORS = (YawMonitor,)

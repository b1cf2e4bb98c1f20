"""Pitch sensors and actuators."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.memory import signals
from edge.monitors.base import Monitor
from edge.monitors.finding import Finding
from edge.monitors.pitch_system.calibration_frames import moving_frames
from edge.monitors.pitch_system.cases import Scorer
from edge.monitors.pitch_system.fitting import FINE_PITCH_SHAPES, fit_actuator
from edge.monitors.pitch_system.frames import SIGNALS, SLOWEST_RATE_HZ, TRIMS
from edge.monitors.pitch_system.model import ActuatorModel
from edge.monitors.pitch_system.network import default_network, load_network
from edge.monitors.pitch_system.watch import Memory, Watch
from edge.monitors.pitch_system.wording import verdict
from edge.operating_state import OperatingState
from firmware_io.block import Block

_DEMANDS, _PITCHES = SIGNALS[:3], SIGNALS[3:6]


class PitchSystemMonitor(Monitor):
    name = "pitch_system"
    learns = "the pitch actuators"
    rank = -2
    needs = (*SIGNALS, *TRIMS, "service_mode")
    measures = _DEMANDS
    memory: Memory

    def __init__(
        self, config: Config, calibration: Calibration, score: Scorer | None = None
    ) -> None:
        """`score` takes the network's place."""
        super().__init__(config, calibration)
        if score is None:
            path = config.pitch_system.model
            score = (default_network() if path is None else load_network(path)).scores
        self.watch = Watch(config, calibration.section(self.name, ActuatorModel), score)
        self.memory = Memory()

    @property
    def learned_from(self) -> Sequence[str]:
        return (*signals(*SIGNALS, *TRIMS), "pitch_system.model", f"calibration.{self.name}")

    def update(self, block: Block, state: OperatingState) -> Sequence[Finding]:
        memory = self.memory
        if state.as_read:  # whether the sensor or the blade is stuck is for this monitor to tell
            block = replace(block, signals={**block.signals, **state.as_read})
        if len(block) and math.isfinite(state.rate_hz):
            self._note_lack(block, state.rate_hz)
            memory.now_s = float(block.time[-1])
            if state.rate_hz >= SLOWEST_RATE_HZ and any(name in block.signals for name in _DEMANDS):
                self.watch.update(memory, block, state.rate_hz)
        return [verdict(self.watch, memory, memory.cases, self.config.tolerances.pitch_spread_deg)]

    def finish(self) -> Sequence[Finding] | None:
        if all(case is None or case.fault for case in self.memory.cases):
            return None
        cases = self.watch.conclude(self.memory)
        return [verdict(self.watch, self.memory, cases, self.config.tolerances.pitch_spread_deg)]

    @classmethod
    def learn(cls, config: Config, runs: Sequence[CalibrationRun]) -> ActuatorModel | None:
        frames, frame_s = moving_frames(run for run in runs if run.role == "healthy")
        if not len(frames):
            return None
        healthy = np.ones((3, len(frames)), bool)
        return fit_actuator(frames, frame_s, config.pitch_system, healthy, FINE_PITCH_SHAPES)

    def _note_lack(self, block: Block, rate_hz: float) -> None:
        memory = self.memory
        memory.lack, memory.slow_rate_hz = None, 0.0
        for name in (*_DEMANDS, *_PITCHES):
            own_rate_hz = min(rate_hz, block.slow_rates_hz.get(name, rate_hz))
            if name not in block.signals:
                memory.lack, memory.slow_rate_hz = name, 0.0
                return
            if own_rate_hz < SLOWEST_RATE_HZ and memory.lack is None:
                memory.lack, memory.slow_rate_hz = name, own_rate_hz


MONITORS = (PitchSystemMonitor,)

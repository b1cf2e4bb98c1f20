"""Blade-root gauges that lie: in gain, in offset, by drifting or by standing still."""

from collections.abc import Sequence

import msgspec

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.memory import added, removed
from edge.monitors.base import Monitor
from edge.monitors.finding import Finding
from edge.monitors.load_sensor.comparison import Comparison, ComparisonMemory, learn_comparison
from edge.monitors.load_sensor.finding import LoadSensor
from edge.monitors.load_sensor.learned import LoadSensorCalibration
from edge.monitors.load_sensor.paper.detector import PaperDetector, PaperMemory
from edge.monitors.load_sensor.paper.fitting import learn_paper
from edge.monitors.load_sensor.paper.inflow import INFLOW_KEYS
from edge.monitors.load_sensor.reference import REFERENCES, SWAY
from edge.monitors.load_sensor.wording import with_bad_gauges
from edge.operating_state import OperatingState
from edge.preprocessing.turns import FEWEST_SAMPLES_PER_TURN, FLAPS, PITCHES, Turns, too_slow
from firmware_io.block import Block
from firmware_io.errors import InputError

_NO_GAUGES = LoadSensor(
    reason="needs the flap moments of all three blades",
    advice="record them, and map them in the config",
)
_NO_PRODUCTION = LoadSensor(reason="needs a few minutes of steady production")
_USUAL_TURN_S = 4.0  # to name a rate before any turn could be followed


class _Memory(msgspec.Struct):
    comparison: ComparisonMemory = msgspec.field(default_factory=ComparisonMemory)
    paper: PaperMemory = msgspec.field(default_factory=PaperMemory)
    waiting: LoadSensor = _NO_GAUGES


class LoadSensorMonitor(Monitor):
    name = "load_sensor"
    learns = "the blade gauges"
    rank = -1
    needs = (
        *FLAPS,
        *PITCHES,
        *REFERENCES,
        SWAY,
        "generator_torque",
        "generator_speed",
        "wind_speed",
    )
    measures = FLAPS
    migrations = ([removed("comparison.frozen")], [added("comparison.recent")])
    memory: _Memory

    def __init__(self, config: Config, calibration: Calibration) -> None:
        super().__init__(config, calibration)
        learned = calibration.section(self.name, LoadSensorCalibration) or LoadSensorCalibration()
        self.comparison = Comparison(config, learned)
        is_paper = config.load_sensor.method == "paper"
        self.paper = PaperDetector(config, learned) if is_paper else None
        self.memory = _Memory()

    @property
    def learned_from(self) -> Sequence[str]:
        keys = (*super().learned_from, "load_sensor.method")
        return (*keys, *INFLOW_KEYS) if self.paper else keys

    def update(self, block: Block, state: OperatingState) -> Sequence[Finding]:
        memory = self.memory
        if self.paper:
            self.paper.update(memory.paper, block, state)
            return (self.paper.finding(memory.paper),)
        if len(block) and any(name in block.signals for name in FLAPS):
            needed_hz = FEWEST_SAMPLES_PER_TURN / _USUAL_TURN_S
            memory.waiting = (
                LoadSensor(reason=too_slow(FLAPS[0], state.rate_hz, needed_hz))
                if state.rate_hz < needed_hz / 2
                else _NO_PRODUCTION
            )
        if len(state.revolutions) and not state.revolutions.samples.keys().isdisjoint(FLAPS):
            self.comparison.update(memory.comparison, Turns(block, state))
        finding = self.comparison.finding(memory.comparison) or memory.waiting
        return (with_bad_gauges(finding, state.bad_signals, state.now_s),)

    @classmethod
    def learn(cls, config: Config, runs: Sequence[CalibrationRun]) -> LoadSensorCalibration | None:
        healthy = [run for run in runs if run.role == "healthy"]
        gauges, responses = learn_comparison(config, healthy)
        if gauges is None:
            return None
        try:
            paper, problem = learn_paper(config, healthy), None
        except InputError as error:
            if config.load_sensor.method == "paper":
                raise
            paper, problem = None, str(error)  # told to whoever selects that method later
        return LoadSensorCalibration(
            gauges=gauges, responses=responses, paper=paper, paper_problem=problem
        )


MONITORS = (LoadSensorMonitor,)

"""What the imbalance and rebalancing campaigns share: test rigs, calibrated as an owner would."""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import msgspec

from edge.calibration import Calibration
from edge.config import Config
from edge.diagnosis import diagnose
from edge.findings import AnyFinding, Findings
from edge.monitors.base import Monitor
from edge.monitors.imbalance.amplitude import AmplitudeMonitor
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.offline.calibrate import calibration_run
from edge.operating_state import OperatingState
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.turbine import Scenario, Sensors, Waves, Wind
from sim_harness.turbine.scenario import Model

WINDS = (6.0, 8.0, 10.0, 13.0, 16.0, 20.0)
HEALTHY_WINDS = tuple(float(speed) for speed in range(5, 23))
PROBE_DEG = (1.0, -0.5, -0.5)
HOUR = 3600.0
Replay = Sequence[tuple[Block, OperatingState]]


@dataclass(frozen=True)
class Rig:
    """A turbine type with its sensors."""

    sensors: tuple[Any, ...] = ("nacelle",)
    drop: tuple[str, ...] = ()
    floating: bool = False
    model: Model = "5MW"

    def scenario(self, seed: int, speed: float = 13.0, **changes: Any) -> Scenario:
        """Shear and air density vary with the seed, as they do from day to day."""
        wind = Wind(
            speed=speed,
            shear=0.1 + 0.15 * (seed * 0.618 % 1),
            air_density=1.14 + 0.16 * (seed * 0.414 % 1),
        )
        plain = Scenario(
            seed=seed,
            model=self.model,
            blade2="ahead" if self.model == "5MW" else "behind",
            wind=wind,
            waves=Waves(spread_deg=25) if self.floating else None,
            sensors=Sensors(sets=self.sensors, drop=self.drop),
        )
        return msgspec.structs.replace(plain, **changes)

    @property
    def config(self) -> Config:
        return turbine_config(self.scenario(0))


def records(scenarios: Iterable[Scenario], seconds: float) -> Iterator[Block]:
    """Separate recordings, one after another."""
    for number, scenario in enumerate(scenarios):
        for index, block in enumerate(simulated_blocks(scenario, seconds)):
            yield replace(block, time=block.time + number * (seconds + 1), restart=index == 0)


@lru_cache(maxsize=8)
def calibrated(rig: Rig, seed: int, healthy_minutes: float = 10) -> Calibration:
    """From healthy records at 5 to 22 m/s, and one hour with a probe."""
    config = rig.config
    healthy = [rig.scenario(seed + n, speed) for n, speed in enumerate(HEALTHY_WINDS)]
    probed = [rig.scenario(seed + 50 + n, u, trim_deg=PROBE_DEG) for n, u in enumerate(WINDS)]
    healthy_blocks = list(records(healthy, 60 * healthy_minutes))
    probed_blocks = list(records(probed, 600))
    runs = [
        calibration_run("healthy", lambda: healthy_blocks, config),
        calibration_run("probe", lambda: probed_blocks, config),
    ]
    monitors: tuple[type[Monitor], ...] = (ImbalanceMonitor, AmplitudeMonitor)
    learned = {monitor.name: monitor.learn(config, runs) for monitor in monitors}
    sections = {name: msgspec.to_builtins(found) for name, found in learned.items() if found}
    return Calibration(sections=sections)


def replay_of(scenarios: Sequence[Scenario], seconds: float, config: Config) -> Replay:
    return list(prepared(records(scenarios, seconds), config))


def with_only(replay: Replay, keep: Sequence[str] = (), drop: Sequence[str] = ()) -> Replay:
    """The same run without the signals whose names hold a word of `drop`, unless in `keep`."""

    def wanted(name: str) -> bool:
        return name in keep or not any(word in name for word in drop)

    return [
        (block, replace(state, revolutions=replace(state.revolutions, samples=samples)))
        for block, state in replay
        for samples in [{n: v for n, v in state.revolutions.samples.items() if wanted(n)}]
    ]


def findings_of(monitor: Monitor, replay: Iterable[tuple[Block, OperatingState]]) -> Findings:
    found: Sequence[AnyFinding] = ()
    for block, state in replay:
        found = monitor.update(block, state)
    return diagnose(monitor.finish() or found)


def with_turbine(config: Config, **data: Any) -> Config:
    return msgspec.structs.replace(config, turbine=msgspec.structs.replace(config.turbine, **data))


def with_detection(config: Config, **settings: Any) -> Config:
    detection = msgspec.structs.replace(config.detection, **settings)
    return msgspec.structs.replace(config, detection=detection)


def degrees_between(angle_deg: float, other_deg: float) -> float:
    return math.degrees(cmath.phase(cmath.rect(1, math.radians(angle_deg - other_deg))))

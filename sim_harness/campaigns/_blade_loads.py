"""What the campaigns on blade loads share: a calibrated turbine, and one monitor run alone."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.monitors.base import Monitor
from edge.offline.calibrate import calibration_run
from edge.operating_state import OperatingState
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from sim_harness.source import simulated_blocks, turbine_config, write_cp_table
from sim_harness.turbine import Scenario, Sensors, Wind
from sim_harness.turbine.scenario import Model

MODELS: tuple[Model, ...] = ("5MW", "2.3MW")
CALIBRATION_WINDS = (5, 6, 7, 8, 9, 10, 11.5, 13, 15, 17, 19, 21)
YAWED_WINDS = (6, 8, 10, 12, 14)
YAWED_DEG = -10.0
# What `without` leaves out, for each set of sensors that the gauges are checked with.
SENSOR_SETS = {
    "with shaft moments": (),
    "no shaft moments": ("shaft",),
    "the paper's signals": ("shaft", "acceleration", "edge", "wind", "power"),
}

Prepared = list[tuple[Block, OperatingState]]


@dataclass(frozen=True)
class Bench:
    scenario: Scenario  # healthy
    config: Config
    calibration: Calibration


def unequal_gauges(seed: int) -> Sensors:
    first, second, third = np.random.default_rng([seed, 1]).uniform(0.97, 1.03, 3).tolist()
    return Sensors(sets=("full",), flap_gains=(first, second, third))


def in_wind(scenario: Scenario, seed: int, speed: float, **changes: Any) -> Scenario:
    """Each run has its own turbulence, shear and air density."""
    rng = np.random.default_rng([seed, 2])
    wind = Wind(speed=speed, shear=rng.uniform(0.05, 0.3), air_density=rng.uniform(1.17, 1.27))
    return msgspec.structs.replace(scenario, seed=seed, wind=wind, **changes)


def recordings(
    scenario: Scenario, seed: int, winds: Sequence[float], seconds: float, **changes: Any
) -> Iterator[Block]:
    """One recording for each wind, as `analyze` pools them."""
    for index, speed in enumerate(winds):
        each = in_wind(scenario, 100 * seed + index, speed, **changes)
        for count, block in enumerate(simulated_blocks(each, seconds)):
            yield replace(block, time=block.time + index * seconds, restart=count == 0)


def healthy_run(
    scenario: Scenario,
    config: Config,
    seed: int,
    seconds: float,
    winds: Sequence[float] = CALIBRATION_WINDS,
) -> CalibrationRun:
    blocks = partial(recordings, scenario, seed, winds, seconds)
    return calibration_run("healthy", blocks, config)


def bench_for(
    scenario: Scenario,
    monitor: type[Monitor],
    seed: int,
    seconds: float,
    folder: Path | None = None,
    winds: Sequence[float] = CALIBRATION_WINDS,
) -> Bench:
    """Calibrated on `seconds` at each wind. The Cp table, if one is wanted, goes in `folder`."""
    table = None if folder is None else folder / f"{scenario.model}.txt"
    if table:
        write_cp_table(scenario, table)
    config = turbine_config(scenario, table)
    runs = [healthy_run(scenario, config, seed, seconds, winds)]
    return Bench(scenario, config, calibration_of(monitor, config, runs))


def calibration_of(
    monitor: type[Monitor], config: Config, runs: Sequence[CalibrationRun]
) -> Calibration:
    learned = monitor.learn(config, runs)
    return Calibration(sections={monitor.name: msgspec.to_builtins(learned)} if learned else {})


def with_paper_method(config: Config) -> Config:
    settings = msgspec.structs.replace(config.load_sensor, method="paper")
    return msgspec.structs.replace(config, load_sensor=settings)


def as_published(config: Config) -> Config:
    """The paper's method at its own rate of false alarms, which is ten times ours."""
    detection = msgspec.structs.replace(config.detection, years_between_false_alarms=1.0)
    return msgspec.structs.replace(with_paper_method(config), detection=detection)


def simulate(scenario: Scenario, seconds: float, block_s: float = 120) -> Prepared:
    return list(prepared(simulated_blocks(scenario, seconds, block_s), turbine_config(scenario)))


def without(run: Prepared, *words: str) -> Prepared:
    """As if the signals with one of these words in their names had not been recorded."""

    def kept(signals: Any) -> Any:
        return {name: signals[name] for name in signals if not any(w in name for w in words)}

    return [
        (
            replace(block, signals=kept(block.signals)),
            replace(
                state,
                revolutions=replace(state.revolutions, samples=kept(state.revolutions.samples)),
            ),
        )
        for block, state in run
    ]


def findings(monitor: Monitor, run: Iterable[tuple[Block, OperatingState]]) -> list[Any]:
    """The monitor's finding after each block, and at the end."""
    found = [monitor.update(block, state)[0] for block, state in run]
    return [*found, *(monitor.finish() or ())]

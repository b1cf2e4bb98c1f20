"""False findings of every kind in 1,000 healthy hours, and faults that start after them."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace as changed

from edge.calibration import Calibration
from edge.config import Config
from edge.findings import Findings
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.monitors.thresholds import SECONDS_PER_YEAR
from edge.offline.calibrate import calibrate, calibration_run
from edge.pipeline import Pipeline
from firmware_io.block import Floats
from sim_harness.campaigns._blade_loads import (
    YAWED_DEG,
    YAWED_WINDS,
    healthy_run,
    in_wind,
    recordings,
    unequal_gauges,
    with_paper_method,
)
from sim_harness.source import simulated_blocks, turbine_config, write_cp_table
from sim_harness.study import Report, Study, Table
from sim_harness.turbine import GaugeFault, Scenario, Weather, YawError
from sim_harness.turbine.faults import Fault
from sim_harness.turbine.scenario import Model

_HOUR = 3600.0
_TURBINES: tuple[tuple[Model, bool, int], ...] = (("5MW", True, 730), ("2.3MW", False, 270))
_PAPER = "load_sensor, the paper's method"
_TAIL_HOURS = 6
_LATE_FAULTS: dict[str, Fault] = {
    "load_sensor": GaugeFault(blade=2, gain=0.95, start_s=900, end_s=1800),
    "yaw_misalignment": YawError(angle_deg=15, start_s=_HOUR, end_s=4 * _HOUR),
}


@dataclass
class Tally:
    blocks: int = 0
    producing: float = 0.0
    opened: Counter[str] = field(default_factory=Counter)
    states: Counter[tuple[str, str]] = field(default_factory=Counter)
    scores: list[float] = field(default_factory=list)  # the load-sensor test over its threshold
    # For each late fault and the pipeline's age: delay, error of the onset, time to clear.
    late: dict[tuple[str, str], list[tuple[float, float, float]]] = field(default_factory=dict)


def _calibration(scenario: Scenario, config: Config, seed: int) -> Calibration:
    probe = partial(
        recordings, scenario, seed + 1, (6, 8, 10, 13, 16, 20), 1200, trim_deg=(1.0, -0.5, -0.5)
    )
    fault = YawError(angle_deg=YAWED_DEG)
    yawed = partial(recordings, scenario, seed + 2, YAWED_WINDS, _HOUR, faults=(fault,))
    runs = [
        healthy_run(scenario, config, seed, _HOUR),
        calibration_run("probe", probe, config),
        calibration_run("yawed", yawed, config, yaw_deg=YAWED_DEG),
    ]
    return calibrate(config, runs)


def trial(turbine: tuple[Model, bool, int], seed: int, repeats: int) -> Tally:
    model, ipc, hours = turbine
    seed += 10 * ipc
    sensors = changed(unequal_gauges(seed), sets=("full", "status"))
    if ipc:
        sensors = changed(sensors, flap_gains=(1.0, 1.0, 1.0))
    scenario = Scenario(model=model, ipc=ipc, sensors=sensors)
    with TemporaryDirectory() as folder:
        write_cp_table(scenario, Path(folder, "cp.txt"))
        config = turbine_config(scenario, Path(folder, "cp.txt"))
        calibration = _calibration(scenario, config, seed)
        paper = LoadSensorMonitor(with_paper_method(config), calibration)

    tally, pipeline = Tally(), Pipeline(config, calibration)
    before: dict[str, float | None] = {}
    for block in simulated_blocks(changed(scenario, seed=seed, weather=Weather()), hours * _HOUR):
        outcome = pipeline.step(block)
        found = {finding.kind: finding for finding in outcome.findings.all()}
        (found[_PAPER],) = paper.update(outcome.block, outcome.state)
        for kind, finding in found.items():
            tally.states[kind, finding.state] += 1
            if finding.state == "fault" and finding.first_detected_s != before.get(kind, math.nan):
                tally.opened[kind] += 1
                before[kind] = finding.first_detected_s
        tally.blocks += 1
        tally.producing += float(outcome.state.producing.mean())
        tally.scores.append(outcome.findings.load_sensor.statistic or 0.0)

    aged = pipeline.save()
    for kind in _LATE_FAULTS:
        for age, start_s in (("new", 0.0), ("aged", hours * _HOUR)):
            results = tally.late.setdefault((kind, age), [])
            for repeat in range(repeats):
                pipeline = Pipeline(config, calibration)
                if start_s:
                    pipeline.restore(aged)
                run = in_wind(scenario, seed + 3 + repeat, 12.0 if ipc else 9.0)
                results.append(_late_fault(pipeline, run, kind, start_s))
    return tally


def _late_fault(
    pipeline: Pipeline, scenario: Scenario, kind: str, start_s: float
) -> tuple[float, float, float]:
    fault = _LATE_FAULTS[kind]
    end_s = fault.end_s or 0.0
    delay_s = onset_error_s = cleared_s = math.inf
    blocks = simulated_blocks(changed(scenario, faults=(fault,)), 2 * end_s, end_s / 48)
    for index, block in enumerate(blocks):
        outcome = pipeline.step(replace(block, time=block.time + start_s, restart=index == 0))
        finding = getattr(outcome.findings, kind)
        zero_s = float(outcome.block.time[-1] - block.time[-1])
        if finding.state == "fault":
            delay_s = finding.first_detected_s - zero_s - fault.start_s
            if finding.onset_s is not None:
                onset_error_s = abs(finding.onset_s - zero_s - fault.start_s)
        elif delay_s < math.inf and block.time[-1] > end_s:
            cleared_s = float(block.time[-1]) - end_s
            break
    return delay_s, onset_error_s, cleared_s


def years_between_alarms(maxima: Floats, block_s: float) -> tuple[float, float]:
    """From a generalized extreme-value law fitted to maxima of a score that alarms at 1.

    Returns the fitted shape too. A negative one would bound the tail; that is not relied on.
    """
    from scipy import stats

    shape, location, scale = stats.genextreme.fit(maxima, 0.0)
    risk = stats.genextreme.sf(1.0, shape, location, scale)
    risk = max(risk, stats.gumbel_r.sf(1.0, *stats.gumbel_r.fit(maxima)), 1e-300)
    return float(block_s / risk / SECONDS_PER_YEAR), float(-shape)


def _tail(tally: Tally) -> list[object]:
    size = round(_TAIL_HOURS * _HOUR / 600)
    maxima = np.reshape(tally.scores[: tally.blocks // size * size], (-1, size)).max(axis=1)
    years, shape = years_between_alarms(maxima[maxima > 0], _TAIL_HOURS * _HOUR)
    return [len(maxima), float(maxima.max()), shape, years if years < 1e6 else "over 10⁶"]


def run(study: Study) -> Report:
    turbines = [(model, ipc, study.count(hours, 36)) for model, ipc, hours in _TURBINES]
    each = partial(trial, seed=study.seeds(1)[0], repeats=study.count(5))
    tallies = study.map(each, turbines, "turbines")
    blocks = sum(tally.blocks for tally in tallies)
    states = sum((tally.states for tally in tallies), Counter[tuple[str, str]]())
    rows = [
        [
            kind,
            sum(tally.opened[kind] for tally in tallies),
            *(100 * states[kind, state] / blocks for state in ("ok", "unknown", "fault")),
        ]
        for kind in (*(finding.kind for finding in Findings().all()), _PAPER)
    ]
    tails = [[model, *_tail(tally)] for (model, _, _), tally in zip(turbines, tallies, strict=True)]
    late = [
        [
            model,
            kind,
            "no past" if age == "new" else f"{hours} healthy hours",
            *(np.median(results, axis=0) / 60).tolist(),
        ]
        for (model, _, hours), tally in zip(turbines, tallies, strict=True)
        for (kind, age), results in tally.late.items()
    ]
    spans = " and ".join(
        f"{hours} hours of the {model} turbine {'with' if ipc else 'without'} individual pitch "
        "control"
        for model, ipc, hours in turbines
    )
    producing = 100 * sum(tally.producing for tally in tallies) / blocks
    return Report(
        "Healthy running",
        [
            f"The whole pipeline at default settings, on {spans}. The weather has lulls, stops and "
            f"storms, and the turbines produce for {producing:.0f} % of the time. They have the "
            "full sensor set at 10 Hz, and no pitch demand or bearing signals. The findings are "
            "read every ten minutes.",
            "Without individual pitch control the gauges are up to 3 % off in gain. With it they "
            "are equal, because that control answers unequal gauges with a true imbalance.",
            Table("Findings", ["kind", "false faults", "ok, %", "unknown, %", "fault, %"], rows),
            Table(
                "The tail of the load-sensor score, which alarms at 1",
                ["turbine", "maxima", "largest", "fitted shape", "years between false alarms"],
                tails,
                f"A generalized extreme-value law and a Gumbel law are fitted to {_TAIL_HOURS}-"
                "hour maxima, and the worse counts. It is an extrapolation, and real gauges also "
                "move with temperature, which these do not.",
            ),
            Table(
                "The same fault, early and late",
                [
                    "turbine",
                    "kind",
                    "pipeline has",
                    "found, min",
                    "onset error, min",
                    "cleared, min",
                ],
                late,
                f"Medians of {study.count(5)} runs: a gain of 0.95 for 15 minutes, or 15° of yaw "
                "for three hours. Clearing is counted from the repair.",
            ),
        ],
    )

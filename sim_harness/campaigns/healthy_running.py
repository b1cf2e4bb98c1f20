"""False findings and signals called bad in 1,000 healthy hours, and faults that follow them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace as changed

from edge.calibration import Calibration
from edge.config import Config
from edge.findings import Finding
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.monitors.pitch_system.monitor import PitchSystemMonitor
from edge.monitors.thresholds import SECONDS_PER_YEAR
from edge.offline.calibrate import calibrate, calibration_run
from edge.pipeline import Outcome, Pipeline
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
from sim_harness.turbine.actuator_settings import ActuatorParameters, Drive
from sim_harness.turbine.faults import Fault
from sim_harness.turbine.scenario import Model


class Site(NamedTuple):
    model: Model
    ipc: bool
    drive: Drive
    hours: int


_HOUR = 3600.0
_LOOK_S = 120.0  # between two readings of the findings
_STORM_M_S = 25.0  # the cut-out wind
SITES = (Site("5MW", True, "hydraulic", 730), Site("2.3MW", False, "electric", 270))
_PAPER = "load_sensor, the paper's method"
_TAIL_HOURS = 6
_LATE_FAULTS: dict[str, Fault] = {
    "load_sensor": GaugeFault(blade=2, gain=0.95, start_s=900, end_s=1800),
    "yaw_misalignment": YawError(angle_deg=15, start_s=_HOUR, end_s=4 * _HOUR),
}


@dataclass
class Tally:
    producing: list[float] = field(default_factory=list)  # share of the time, for each look
    stormy: list[bool] = field(default_factory=list)
    judging: dict[str, list[bool]] = field(default_factory=lambda: defaultdict(list))
    # What was said, by the kind of finding or the signal, and the time at which it was found.
    faults: dict[tuple[str, float], str] = field(default_factory=dict)
    bad_signals: dict[tuple[str, float], str] = field(default_factory=dict)
    scores: list[float] = field(default_factory=list)  # the load-sensor test over its threshold
    # For each late fault and the pipeline's age: delay, error of the onset, time to clear.
    late: dict[tuple[str, str], list[tuple[float, float, float]]] = field(default_factory=dict)

    def look(self, pipeline: Pipeline, outcome: Outcome, others: Mapping[str, Finding]) -> None:
        found = {finding.kind: finding for finding in outcome.findings.all()} | dict(others)
        del found["bearing"]  # it has no signal here, so no count of its faults would mean anything
        for kind, finding in found.items():
            self.judging[kind].append(finding.state != "unknown")
            if finding.state == "fault":
                self.faults.setdefault((kind, finding.first_detected_s or 0.0), finding.reason)
        # A pitch-system fault can come and go between two looks.
        pitch = next(each for each in pipeline.monitors if isinstance(each, PitchSystemMonitor))
        for case in filter(None, pitch.memory.last_cleared):
            self.faults.setdefault((pitch.name, case.detected_s), f"{case.fault}, soon cleared")
        for bad in pipeline.bad_signals:
            self.bad_signals.setdefault((bad.signal, bad.found_s), bad.reason)
        self.producing.append(float(outcome.state.producing.mean()))
        wind_m_s = outcome.block.signals.get("wind_speed")
        self.stormy.append(wind_m_s is not None and bool(wind_m_s.mean() > _STORM_M_S))
        self.scores.append(outcome.findings.load_sensor.statistic or 0.0)


def healthy_scenario(site: Site, seed: int) -> Scenario:
    """With every signal that a rotor or pitch monitor can use, and an actuator 20 % off nominal."""
    sensors = changed(unequal_gauges(seed), sets=("full", "status", "pitch_system"))
    if site.ipc:
        sensors = changed(sensors, flap_gains=(1.0, 1.0, 1.0))
    actuator = ActuatorParameters(drive=site.drive).shifted(0.2, np.random.default_rng([seed, 3]))
    return Scenario(model=site.model, ipc=site.ipc, actuator=actuator, sensors=sensors)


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


def trial(site: Site, seed: int, repeats: int) -> Tally:
    seed += 10 * site.ipc
    scenario, span_s = healthy_scenario(site, seed), site.hours * _HOUR
    with TemporaryDirectory() as folder:
        write_cp_table(scenario, Path(folder, "cp.txt"))
        config = turbine_config(scenario, Path(folder, "cp.txt"))
        calibration = _calibration(scenario, config, seed)
        paper = LoadSensorMonitor(with_paper_method(config), calibration)

    tally, pipeline = Tally(), Pipeline(config, calibration)
    for block in simulated_blocks(changed(scenario, seed=seed, weather=Weather()), span_s, _LOOK_S):
        outcome = pipeline.step(block)
        (theirs,) = paper.update(outcome.block, outcome.state)
        tally.look(pipeline, outcome, {_PAPER: theirs})

    aged = pipeline.save()
    for kind in _LATE_FAULTS:
        for age, start_s in (("new", 0.0), ("aged", span_s)):
            results = tally.late.setdefault((kind, age), [])
            for repeat in range(repeats):
                pipeline = Pipeline(config, calibration)
                if start_s:
                    pipeline.restore(aged)
                run = in_wind(scenario, seed + 3 + repeat, 12.0 if site.ipc else 9.0)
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
    size = round(_TAIL_HOURS * _HOUR / _LOOK_S)
    maxima = np.reshape(tally.scores[: len(tally.scores) // size * size], (-1, size)).max(axis=1)
    years, shape = years_between_alarms(maxima[maxima > 0], _TAIL_HOURS * _HOUR)
    return [len(maxima), float(maxima.max()), shape, years if years < 1e6 else "over 10⁶"]


def _hours(looks: Floats) -> int:
    return round(float(np.sum(looks)) * _LOOK_S / _HOUR)


def _findings(tallies: Sequence[Tally]) -> Table:
    producing = np.concatenate([tally.producing for tally in tallies])
    rows = []
    for kind in tallies[0].judging:
        judging = np.concatenate([tally.judging[kind] for tally in tallies])
        faults = sum(own == kind for tally in tallies for own, _ in tally.faults)
        rows.append([kind, faults, _hours(judging), _hours(judging * producing)])
    return Table(
        "Findings",
        ["kind", "false faults", "hours judging", "of them in production"],
        rows,
        "A monitor is judging while its finding is not `unknown`. The bearing monitor has no "
        "signal here. Signals called bad: "
        f"{sum(len(tally.bad_signals) for tally in tallies)}.",
    )


def _mistakes(sites: Sequence[Site], tallies: Sequence[Tally]) -> list[Table]:
    rows = [
        [site.model, f"{found_s / _HOUR:.2f}", name, words]
        for site, tally in zip(sites, tallies, strict=True)
        for (name, found_s), words in (tally.faults | tally.bad_signals).items()
    ]
    return [Table("Each false call", ["turbine", "hour", "of", "reason"], rows)] if rows else []


def _conditions(sites: Sequence[Site], tallies: Sequence[Tally]) -> Table:
    rows = [
        [
            site.model,
            "individual" if site.ipc else "collective",
            site.drive,
            site.hours,
            _hours(np.array(tally.producing)),
            _hours(np.array(tally.stormy)),
            int(np.sum(np.diff((np.array(tally.producing) > 0).astype(int)) < 0)),
        ]
        for site, tally in zip(sites, tallies, strict=True)
    ]
    return Table(
        "",
        ["turbine", "pitch control", "drive", "hours", "producing", "above cut-out", "stops"],
        rows,
        "Without individual pitch control the gauges are up to 3 % off in gain. With it they "
        "are equal, because that control answers unequal gauges with a true imbalance.",
    )


def run(study: Study) -> Report:
    sites = [site._replace(hours=study.count(site.hours, 36)) for site in SITES]
    each = partial(trial, seed=study.seeds(1)[0], repeats=study.count(5))
    tallies = study.map(each, sites, "turbines")
    tails = [[site.model, *_tail(tally)] for site, tally in zip(sites, tallies, strict=True)]
    late = [
        [
            site.model,
            kind,
            "no past" if age == "new" else f"{site.hours} healthy hours",
            *(np.median(results, axis=0) / 60).tolist(),
        ]
        for site, tally in zip(sites, tallies, strict=True)
        for (kind, age), results in tally.late.items()
    ]
    return Report(
        "Healthy running",
        [
            "The whole pipeline, calibrated and at default settings, in weather with lulls, stops "
            "and storms. It has the full sensor set and the pitch system's signals at 10 Hz. The "
            f"findings are read every {_LOOK_S:.0f} s.",
            _conditions(sites, tallies),
            _findings(tallies),
            *_mistakes(sites, tallies),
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

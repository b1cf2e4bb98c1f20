"""Gauge faults and what might be mistaken for them, by our method and the paper's."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from edge.findings import LoadSensor
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.offline.calibrate import calibration_run
from edge.preprocessing.front_end import prepared
from sim_harness.campaigns._blade_loads import (
    MODELS,
    SENSOR_SETS,
    Bench,
    Prepared,
    as_published,
    bench_for,
    calibration_of,
    findings,
    in_wind,
    recordings,
    simulate,
    unequal_gauges,
    without,
)
from sim_harness.source import next_block, turbine_config
from sim_harness.study import Report, Study, Table
from sim_harness.turbine import (
    GaugeFault,
    Icing,
    MassImbalance,
    PitchMisalignment,
    Scenario,
    Turbine,
    YawError,
)
from sim_harness.turbine.faults import Fault
from sim_harness.turbine.scenario import Model

Benches = dict[tuple[Model, bool], Bench]  # with individual pitch control, and without
Result = TypeVar("Result")

ONSET_S = 1200.0
OFFSET_NM = {"5MW": 400e3, "2.3MW": 130e3}  # about 5 % of the load at rated wind
NEAR_RATED, FULL_LOAD = "near rated, IPC", "full load, IPC"
LOADS = {"partial load": (6, 10, False), NEAR_RATED: (11, 15, True), FULL_LOAD: (16, 22, True)}
PAPER_WINDS = (16, 17, 18, 19, 20, 21, 22)  # its own range, which one linear load model can follow
METHODS = (*SENSOR_SETS, "the paper's method")
LOOKALIKES = (
    "pitch error up to 4°, from the start",
    "pitch error up to 4°, sudden",
    "pitch error of 0.1 to 0.5°, sudden",
    "trim of up to 2°, on and off",
    "mass imbalance up to 5 %, sudden",
    "ice",
    "yaw error up to 25°, sudden",
    "none",
)
STANDING = (
    "a healthy sister turbine is blamed within 600 s",
    "a 5 % gain is found within 300 s",
    "the same with `own_calibration`",
)


class Outcome(NamedTuple):
    delay_s: float  # infinite if missed, or if a fault was named before there was one
    blames_only_it: bool
    names_kind: bool
    size_error: float  # relative


def _gauge_fault(kind: str, model: str, seed: int) -> GaugeFault:
    rng = np.random.default_rng([seed, 3])
    sign = float(rng.choice([-1, 1]))
    return GaugeFault(
        blade=int(rng.integers(1, 4)),
        start_s=ONSET_S,
        gain=1 + 0.05 * sign * (kind == "gain"),
        offset_nm=OFFSET_NM[model] * sign * (kind == "offset"),
        drift_nm_per_s=OFFSET_NM[model] / 1800 * sign * (kind == "drift"),
        frozen=kind == "frozen",
    )


def _score(found: LoadSensor, fault: GaugeFault, kind: str) -> Outcome:
    if found.first_detected_s is None or found.first_detected_s < ONSET_S:
        return Outcome(math.inf, False, False, math.nan)
    size, truth = {
        "gain": (found.gain and found.gain - 1, fault.gain - 1),
        "offset": (found.offset_nm, fault.offset_nm),
        "drift": (found.drift_nm_per_hour, 3600 * fault.drift_nm_per_s),
        "frozen": (None, 1.0),
    }[kind]
    return Outcome(
        found.first_detected_s - ONSET_S,
        found.suspect_signals == (f"blade{fault.blade}_flap_moment",),
        found.fault == kind,
        math.nan if size is None else abs(size / truth - 1),
    )


def _watch(bench: Bench, run: Prepared) -> list[LoadSensor]:
    return findings(LoadSensorMonitor(bench.config, bench.calibration), run)


def _timelines(bench: Bench, paper: Bench | None, run: Prepared) -> list[list[LoadSensor]]:
    """For each of METHODS; the last only if there is a `paper`."""
    ours = [_watch(bench, without(run, *words)) for words in SENSOR_SETS.values()]
    return [*ours, _watch(paper, run)] if paper else ours


def gain_trial(seed: int, bench: Bench, paper: Bench | None, load: str) -> list[Outcome]:
    fault, run = _faulty_run(seed, bench, "gain", load, 900)
    return [_score(timeline[-1], fault, "gain") for timeline in _timelines(bench, paper, run)]


def other_fault_trial(seed: int, benches: Benches, kind: str) -> Outcome:
    """With shaft moments."""
    load = list(LOADS)[seed % len(LOADS)]
    bench = benches[MODELS[seed % len(MODELS)], LOADS[load][2]]
    fault, run = _faulty_run(seed, bench, kind, load, 2400 if kind == "drift" else 600)
    return _score(_watch(bench, run)[-1], fault, kind)


def _faulty_run(
    seed: int, bench: Bench, kind: str, load: str, seconds: float
) -> tuple[GaugeFault, Prepared]:
    fault = _gauge_fault(kind, bench.scenario.model, seed)
    speed = np.random.default_rng([seed, 4]).uniform(*LOADS[load][:2])
    scenario = in_wind(bench.scenario, seed, speed, faults=(fault,))
    return fault, simulate(scenario, ONSET_S + seconds, 600)


def lookalike_trial(
    seed: int, benches: Benches, papers: dict[Model, Bench], case: int
) -> list[bool]:
    """Was a gauge blamed at any time, by each of METHODS? Every second trial is at full load."""
    rng = np.random.default_rng([seed, 5])
    load = FULL_LOAD if seed % 2 else list(LOADS)[rng.integers(2)]
    model = MODELS[rng.integers(len(MODELS))]
    bench = benches[model, LOADS[load][2]]
    blade = int(rng.integers(3))

    def on_one_blade(size: float) -> tuple[float, float, float]:
        first, second, third = (np.eye(3)[blade] * size * rng.choice([-1, 1])).tolist()
        return first, second, third

    a, b, c = rng.uniform(0, 6, 3).tolist()
    faults: tuple[Fault, ...] = (
        (PitchMisalignment(offsets_deg=on_one_blade(rng.uniform(0.2, 4))),),
        (PitchMisalignment(offsets_deg=on_one_blade(rng.uniform(0.5, 4)), start_s=ONSET_S),),
        (PitchMisalignment(offsets_deg=on_one_blade(rng.uniform(0.1, 0.5)), start_s=ONSET_S),),
        (),
        (MassImbalance(blade=blade + 1, percent=rng.uniform(0.5, 5), start_s=ONSET_S),),
        (Icing(mass_percent=(a, b, c), start_s=600, growth_s=900),),
        (YawError(angle_deg=rng.uniform(-25, 25), start_s=ONSET_S),),
        (),
    )[case]
    turbine = Turbine(in_wind(bench.scenario, seed, rng.uniform(*LOADS[load][:2]), faults=faults))
    trim, blocks = on_one_blade(rng.uniform(0.1, 2)), []
    for index in range(7):
        if LOOKALIKES[case].startswith("trim"):
            turbine.set_trim(trim if 3 <= index < 5 else (0, 0, 0))
        blocks.append(next_block(turbine, 300))
    run = list(prepared(blocks, bench.config))
    timelines = _timelines(bench, papers[model] if load == FULL_LOAD else None, run)
    return [any(found.state == "fault" for found in timeline) for timeline in timelines]


def standing_trial(seed: int) -> list[bool]:
    """Gauges that never change while they are watched: the rows of STANDING."""
    rng = np.random.default_rng([seed, 7])
    healthy = Scenario(model=MODELS[seed % len(MODELS)], sensors=unequal_gauges(seed))
    config = turbine_config(healthy)
    taught, speed = rng.uniform(6, 20, 2).tolist()
    blocks = partial(recordings, healthy, seed, [taught], 600)
    learned = calibration_of(
        LoadSensorMonitor, config, [calibration_run("healthy", blocks, config)]
    )
    fault = GaugeFault(blade=int(rng.integers(1, 4)), gain=float(rng.choice([0.95, 1.05])))
    sister = simulate(in_wind(healthy, seed, speed, sensors=unequal_gauges(seed + 1)), 600)
    faulty = simulate(in_wind(healthy, seed, speed, faults=(fault,)), 300)
    own = replace(config, load_sensor=replace(config.load_sensor, own_calibration=True))
    return [
        _watch(Bench(healthy, config, learned), sister)[-1].state == "fault",
        _watch(Bench(healthy, config, learned), faulty)[-1].blade == fault.blade,
        _watch(Bench(healthy, own, learned), faulty)[-1].blade == fault.blade,
    ]


def _found(outcomes: Sequence[Outcome]) -> str:
    """How many were put on the right gauge alone, and after how long."""
    delays = [outcome.delay_s for outcome in outcomes if outcome.blames_only_it]
    text = f"{len(delays)} of {len(outcomes)}"
    if delays:
        text += f", {np.median(delays):.0f} s ({max(delays):.0f})"
    wrong = sum(outcome.delay_s < math.inf for outcome in outcomes) - len(delays)
    return f"{text}; {wrong} with another gauge" if wrong else text


def _by_method(results: Sequence[Sequence[Result]]) -> list[list[Result]]:
    return [[each[k] for each in results if k < len(each)] for k in range(len(METHODS))]


def _gains(study: Study, benches: Benches, papers: dict[Model, Bench]) -> Table:
    rows = []
    for model, (load, (_, _, ipc)) in product(MODELS, LOADS.items()):
        label, paper = f"{model}, {load}", papers[model] if load == FULL_LOAD else None
        trial = partial(gain_trial, bench=benches[model, ipc], paper=paper, load=load)
        results = study.map(trial, study.seeds(12 if paper else 6, label), label)
        rows.append(
            [model, load, *(_found(each) if each else None for each in _by_method(results))]
        )
    return Table(
        "A gain of 0.95 or 1.05",
        ["turbine", "wind", *METHODS],
        rows,
        "Found on that gauge alone within 15 minutes, with the median and the longest delay. The "
        "paper's method is calibrated on 16 to 22 m/s, for one false alarm a year.",
    )


def _other_faults(study: Study, benches: Benches) -> Table:
    rows = []
    for kind in ("offset", "drift", "frozen"):
        trial = partial(other_fault_trial, benches=benches, kind=kind)
        outcomes = study.map(trial, study.seeds(12, kind), kind)
        errors = [100 * each.size_error for each in outcomes if not math.isnan(each.size_error)]
        named = sum(outcome.names_kind for outcome in outcomes)
        rows.append([kind, _found(outcomes), named, max(errors, default=None)])
    return Table(
        "Other faults, with shaft moments",
        ["fault", "found", "kind named", "largest size error, %"],
        rows,
        "An offset of 5 % of the load at rated wind, or a drift of that every 30 minutes.",
    )


def _lookalikes(study: Study, benches: Benches, papers: dict[Model, Bench]) -> Table:
    rows = []
    for case, name in enumerate(LOOKALIKES):
        trial = partial(lookalike_trial, benches=benches, papers=papers, case=case)
        results = study.map(trial, study.seeds(40 if "0.5°" in name else 10, name), name)
        rows.append([name, *(f"{sum(each)} of {len(each)}" for each in _by_method(results))])
    return Table(
        "Runs of 35 minutes in which a healthy gauge was blamed",
        ["cause", *METHODS],
        rows,
        "Either turbine, 6 to 22 m/s. The paper's method has only the runs at full load.",
    )


def _standing(study: Study) -> Table:
    results = study.map(standing_trial, study.seeds(40, "standing"), "standing")
    counts = np.sum(results, axis=0).tolist()
    return Table(
        "From the first sample, with shaft moments",
        ["outcome", "runs"],
        [[name, f"{n} of {len(results)}"] for name, n in zip(STANDING, counts, strict=True)],
        "Each run has its own gauges, and ten minutes of calibration in another wind. "
        "A 5 % gain often leaves a gauge within tolerance of the other two.",
    )


def _paper_bench(scenario: Scenario, seed: int, folder: Path) -> Bench:
    bench = bench_for(scenario, LoadSensorMonitor, seed, 1200, folder, PAPER_WINDS * 2)
    return Bench(scenario, as_published(bench.config), bench.calibration)


def run(study: Study) -> Report:
    seed = study.seeds(1, "calibration")[0]
    healthy = partial(Scenario, sensors=unequal_gauges(seed))
    benches = {
        (model, ipc): bench_for(healthy(model=model, ipc=ipc), LoadSensorMonitor, seed, 1200)
        for model, ipc in product(MODELS, (False, True))
    }
    with TemporaryDirectory() as folder:
        papers = {m: _paper_bench(healthy(model=m, ipc=True), seed, Path(folder)) for m in MODELS}
        return Report(
            "Load sensors",
            [
                "The gauges differ by up to 3 % in gain, in calibration and test alike. A fault "
                "starts after 20 minutes. IPC is individual pitch control.",
                _gains(study, benches, papers),
                _other_faults(study, benches),
                _lookalikes(study, benches, papers),
                _standing(study),
            ],
        )

"""Gauge faults and what might be mistaken for them, by our method and the paper's."""

import math
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.findings import LoadSensor
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.offline.calibrate import calibration_run
from edge.preprocessing.front_end import prepared
from sim_harness.campaigns._blade_loads import (
    MODELS,
    Bench,
    Prepared,
    bench_for,
    calibration_of,
    findings,
    in_wind,
    recordings,
    simulate,
    unequal_gauges,
    with_paper_method,
    without,
)
from sim_harness.source import next_block, turbine_config
from sim_harness.study import Report, Study, Table, median, proportion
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

ONSET_S = 1200.0
OFFSET_NM = {"5MW": 400e3, "2.3MW": 130e3}  # about 5 % of the load at rated wind
KINDS = ("gain", "offset", "drift", "frozen")
LOADS = {"partial load": (6, 10, False), "full load, IPC": (14, 22, True)}
LOOKALIKES = (
    "pitch error up to 4°, from the start",
    "pitch error up to 4°, sudden",
    "pitch error of 0.1 to 0.5°, sudden",
    "trim of up to 2°, on and off",
    "mass imbalance up to 5 %, sudden",
    "ice",
    "yaw error up to 25°, sudden",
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


def _ours(bench: Bench, run: Prepared) -> list[LoadSensor]:
    return findings(LoadSensorMonitor(bench.config, bench.calibration), run)


def _paper(bench: Bench, run: Prepared) -> list[LoadSensor]:
    return findings(LoadSensorMonitor(with_paper_method(bench.config), bench.calibration), run)


def fault_trial(seed: int, bench: Bench, kind: str, load: str, has_shaft: bool) -> list[Outcome]:
    """Ours and, with the shaft, the paper's."""
    fault = _gauge_fault(kind, bench.scenario.model, seed)
    speed = np.random.default_rng([seed, 4]).uniform(*LOADS[load][:2])
    seconds = 7200 if not has_shaft else 2400 if kind == "drift" else 900
    run = simulate(in_wind(bench.scenario, seed, speed, faults=(fault,)), ONSET_S + seconds, 600)
    if not has_shaft:
        return [_score(_ours(bench, without(run, "shaft"))[-1], fault, kind)]
    return [_score(method(bench, run)[-1], fault, kind) for method in (_ours, _paper)]


def lookalike_trial(seed: int, benches: list[Bench], case: int) -> list[bool]:
    """Was a gauge blamed at any time: with the shaft, without it, and by the paper's method?"""
    rng = np.random.default_rng([seed, 5])
    bench = benches[rng.integers(len(benches))]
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
        (Icing(mass_percent=(a, b, c), start_s=600, growth_s=1200, end_s=2700),),
        (YawError(angle_deg=rng.uniform(-25, 25), start_s=ONSET_S),),
    )[case]
    scenario = in_wind(bench.scenario, seed, rng.uniform(5, 22), faults=faults)
    turbine, blocks = Turbine(scenario), []
    trim = on_one_blade(rng.uniform(0.1, 2))
    for index in range(30):
        if not faults:
            turbine.set_trim(trim if 10 <= index < 20 else (0, 0, 0))
        blocks.append(next_block(turbine, 120))
    run = list(prepared(blocks, bench.config))
    timelines = _ours(bench, run), _ours(bench, without(run, "shaft")), _paper(bench, run)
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
        _ours(Bench(healthy, config, learned), sister)[-1].state == "fault",
        _ours(Bench(healthy, config, learned), faulty)[-1].blade == fault.blade,
        _ours(Bench(healthy, own, learned), faulty)[-1].blade == fault.blade,
    ]


def _cells(outcomes: list[Outcome]) -> list[object]:
    found = [outcome for outcome in outcomes if outcome.delay_s < math.inf]
    errors = [100 * each.size_error for each in found if not math.isnan(each.size_error)]
    return [
        f"{len(found)} of {len(outcomes)}",
        sum(outcome.blames_only_it for outcome in found),
        median(each.delay_s for each in found) if found else None,
        sum(outcome.names_kind for outcome in found),
        float(np.median(errors)) if errors else None,
    ]


def run(study: Study) -> Report:
    with TemporaryDirectory() as folder:
        seed = study.seeds(1, "calibration")[0]
        sensors = unequal_gauges(seed)
        benches = {
            (model, ipc): bench_for(
                Scenario(model=model, ipc=ipc, sensors=sensors),
                LoadSensorMonitor,
                seed,
                1200,
                Path(folder),
            )
            for model in MODELS
            for ipc in (False, True)
        }
        with_shaft, no_shaft, lookalikes = [], [], []
        for model in MODELS:
            for load, (_, _, ipc) in LOADS.items():
                trial = partial(fault_trial, bench=benches[model, ipc], load=load)
                for kind in KINDS:
                    label = f"{model}, {load}, {kind}"
                    both = study.map(
                        partial(trial, kind=kind, has_shaft=True), study.seeds(12, label), label
                    )
                    ours, paper = (_cells([pair[k] for pair in both]) for k in (0, 1))
                    with_shaft.append([model, load, kind, *ours, *paper[:3]])
                label = f"{model}, {load}, no shaft"
                alone = study.map(
                    partial(trial, kind="gain", has_shaft=False), study.seeds(12, label), label
                )
                no_shaft.append([model, load, *_cells([each[0] for each in alone])])
        for case, name in enumerate(LOOKALIKES):
            lookalike = partial(lookalike_trial, benches=list(benches.values()), case=case)
            blamed = study.map(lookalike, study.seeds(40, name), name)
            counts = np.sum(blamed, axis=0).tolist()
            lookalikes.append([name, *(proportion(count, len(blamed)) for count in counts)])

    standing = study.map(standing_trial, study.seeds(300, "standing"), "standing")
    shares = [proportion(count, len(standing)) for count in np.sum(standing, axis=0).tolist()]
    columns = ["found", "on that blade only", "median delay, s", "kind named", "size error, %"]
    return Report(
        "Load sensors",
        [
            "The gauges differ by up to 3 % in gain, in calibration and test alike. A fault starts "
            "after 20 minutes: a gain of 0.95 or 1.05, an offset of 5 % of the load at rated wind, "
            "a drift of that offset every 30 minutes, or a frozen signal. The size error is the "
            "median, as a share of the fault.",
            Table(
                "With shaft moments",
                ["turbine", "wind", "fault", *columns, *(f"paper: {c}" for c in columns[:3])],
                with_shaft,
                "Runs end 15 minutes after the onset, or 40 for a drift. "
                "The paper's method does not cover partial load.",
            ),
            Table(
                "A 5 % gain, with only the nacelle's accelerations as reference",
                ["turbine", "wind", *columns],
                no_shaft,
                "Runs end two hours after the onset.",
            ),
            Table(
                "Hours in which a healthy gauge was blamed",
                ["cause", "ours", "ours, no shaft moments", "paper"],
                lookalikes,
                "Either turbine, 5 to 22 m/s, with or without individual pitch control (IPC).",
            ),
            Table(
                "From the first sample",
                ["outcome", "runs"],
                [list(row) for row in zip(STANDING, shares, strict=True)],
                "Each run has its own gauges, and ten minutes of calibration in another wind. "
                "A 5 % gain often leaves a gauge within tolerance of the other two.",
            ),
        ],
    )

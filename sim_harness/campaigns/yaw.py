"""Yaw error on both turbines: detection, size, coverage and false findings."""

from functools import partial

import numpy as np

from edge.findings import YawMisalignment
from edge.monitors.yaw.monitor import YawMonitor
from edge.offline.calibrate import calibration_run
from edge.preprocessing.front_end import prepared
from sim_harness.campaigns._blade_loads import (
    MODELS,
    YAWED_DEG,
    YAWED_WINDS,
    calibration_of,
    findings,
    healthy_run,
    recordings,
    unequal_gauges,
    without,
)
from sim_harness.source import turbine_config
from sim_harness.study import Report, Study, Table, proportion
from sim_harness.turbine import MassImbalance, PitchMisalignment, Scenario, YawError
from sim_harness.turbine.scenario import Model

ANGLES = (0.0, 5.0, 10.0, -15.0)
_HOUR = 3600.0
_WINDS = 3
_HEALTHY_WINDS = (5, 6, 7, 8, 9, 10, 11.5, 13, 15)  # in more, yaw cannot be told from shear
_TRIALS = {True: 10, False: 3}  # with individual pitch control, which is the harder, and without


def trial(seed: int, model: Model, ipc: bool) -> dict[str, list[YawMisalignment]]:
    """A calibration of its own, then each of ANGLES on a sister turbine, for each sensor set."""
    scenario = Scenario(model=model, ipc=ipc, sensors=unequal_gauges(seed))
    config = turbine_config(scenario)
    yawed = partial(
        recordings,
        scenario,
        10 * seed + 1,
        YAWED_WINDS,
        _HOUR,
        faults=(YawError(angle_deg=YAWED_DEG),),
    )
    calibration_runs = [
        healthy_run(scenario, config, 10 * seed, _HOUR, _HEALTHY_WINDS),
        calibration_run("yawed", yawed, config, yaw_deg=YAWED_DEG),
    ]
    calibration = calibration_of(YawMonitor, config, calibration_runs)

    rng = np.random.default_rng([seed, 6])
    others = (PitchMisalignment(offsets_deg=(0.0, 1.0, 0.0)), MassImbalance(blade=1, percent=1.0))
    found: dict[str, list[YawMisalignment]] = {}
    for index, angle in enumerate(ANGLES):
        blocks = recordings(
            scenario,
            10 * seed + 2 + index,
            rng.uniform(6, 13, _WINDS).tolist(),
            _HOUR,
            faults=(*others, YawError(angle_deg=angle)),
            sensors=unequal_gauges(seed + 1),
        )
        run = list(prepared(blocks, config))
        runs = {"full, IPC": run} if ipc else {"full": run, "shaft": without(run, "flap")}
        for name, each in runs.items():
            found.setdefault(name, []).append(findings(YawMonitor(config, calibration), each)[-1])
    return found


def _row(results: list[list[YawMisalignment]]) -> list[object]:
    sized = [
        (found.angle_deg - angle, found.uncertainty_deg)
        for result in results
        for angle, found in zip(ANGLES, result, strict=True)
        if found.angle_deg is not None and found.uncertainty_deg is not None
    ]
    faults = np.sum([[found.state == "fault" for found in result] for result in results], axis=0)
    return [
        *(f"{count} of {len(results)}" for count in faults),
        float(np.sqrt(np.mean([error**2 for error, _ in sized]))) if sized else None,
        proportion(sum(abs(error) <= half for error, half in sized), len(sized)),
    ]


def run(study: Study) -> Report:
    rows = []
    for model in MODELS:
        for ipc in (True, False):
            label = f"{model}, IPC" if ipc else model
            results = study.map(
                partial(trial, model=model, ipc=ipc), study.seeds(_TRIALS[ipc], label), label
            )
            rows += [[model, name, *_row([each[name] for each in results])] for name in results[0]]
    return Report(
        "Yaw error",
        [
            "Each trial has its own calibration: an hour at each of nine winds, and five hours "
            f"at {YAWED_DEG:.0f}°. It is tested on three hours at 6 to 13 m/s from a sister "
            "turbine with other gauge gains, a 1° pitch error and a 1 % mass imbalance. The shear "
            "exponent is drawn from 0.05 to 0.3 for each hour.",
            Table(
                "Faults reported, and the size",
                [
                    "turbine",
                    "sensors",
                    *(f"at {angle:.0f}°" for angle in ANGLES),
                    "RMS error, °",
                    "truth inside the 95 % interval",
                ],
                rows,
            ),
        ],
    )

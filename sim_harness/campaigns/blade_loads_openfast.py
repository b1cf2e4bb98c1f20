"""The load-sensor and yaw monitors on the OpenFAST records."""

import csv
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Literal

import numpy as np

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config, load_config
from edge.findings import LoadSensor, YawMisalignment
from edge.monitors.base import Monitor
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.monitors.yaw.monitor import YawMonitor
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from firmware_io.recordings import read_recordings
from firmware_io.signals import per_blade
from sim_harness.campaigns._blade_loads import (
    SENSOR_SETS,
    Prepared,
    as_published,
    calibration_of,
    findings,
    without,
)
from sim_harness.study import Report, Study, Table
from sim_harness.study.trials import MissingDataError

_FIRST_SAMPLE_S = 60.0  # the records' clock at their first sample
_APPLIED_S = 300.0
Gains = tuple[float, ...]


class Records:
    def __init__(self, folder: Path) -> None:
        self.folder, self.config = folder, load_config(folder / "turbine.toml")
        lines = (folder / "cases.csv").read_text("utf-8").splitlines()
        self.truth = list(csv.DictReader(lines))
        self.cases = list(dict.fromkeys(row["case"] for row in self.truth))

    def read(self, name: str, gains: Gains = (1, 1, 1), onset_s: float = 0.0) -> Prepared:
        def scaled(block: Block) -> Block:
            since = block.time >= _FIRST_SAMPLE_S + onset_s - 1e-6
            signals = dict(block.signals)
            for flap, gain in zip(per_blade("flap_moment"), gains, strict=True):
                signals[flap] = signals[flap] * np.where(since, gain, 1.0)
            return replace(block, signals=signals)

        blocks = read_recordings([self.folder / name], self.config.signals, self.config.recording)
        return list(prepared(map(scaled, blocks), self.config))

    def known_run(
        self, name: str, role: Literal["healthy", "probe", "yawed"] = "healthy", yaw_deg: float = 0
    ) -> CalibrationRun:
        return CalibrationRun(role, name, self.read(name).__iter__, yaw_deg=yaw_deg)

    def calibration(self, monitor: type[Monitor], *runs: CalibrationRun) -> Calibration:
        return calibration_of(monitor, self.config, runs)


def _gauges(config: Config, calibration: Calibration, run: Prepared) -> LoadSensor:
    found: LoadSensor = findings(LoadSensorMonitor(config, calibration), run)[-1]
    return found


def _delay(found: LoadSensor, onset_s: float) -> float | None:
    return None if found.first_detected_s is None else found.first_detected_s - onset_s


def _verdict(found: LoadSensor, onset_s: float) -> str:
    if found.state != "fault":
        return found.state
    blades = " and ".join(name[len("blade")] for name in found.suspect_signals)
    size = f", {found.gain:.3f}" if found.gain else ""
    return f"blade {blades}{size}, {_delay(found, onset_s):.0f} s"


def _under_ipc(records: Records, calibration: Calibration) -> Table:
    rows, config = [], records.config
    delays: list[list[float | None]] = []
    for row in records.truth:
        if row["ipc"] == "1" and "calibration" not in row["case"]:
            run = records.read(row["file"])
            onset_s = float(row["gain_onset_s"] or _FIRST_SAMPLE_S) - _FIRST_SAMPLE_S
            found = [_gauges(config, calibration, without(run, *w)) for w in SENSOR_SETS.values()]
            found.append(_gauges(as_published(config), calibration, run))
            rows.append([row["file"], *(_verdict(each, onset_s) for each in found)])
            if row["gain_onset_s"]:
                delays.append([_delay(each, onset_s) for each in found])
    means = [np.mean([s for s in column if s is not None]) for column in zip(*delays, strict=True)]
    return Table(
        "Gauges under individual pitch control",
        ["record", *SENSOR_SETS, "the paper's method"],
        [*rows, ["mean delay of the gains found", *(f"{mean:.0f} s" for mean in means)]],
        "Calibrated on `ipc_calibration_healthy`. The paper's method is set for one false alarm a "
        "year, and ours for one in ten.",
    )


def _applied_gains(turbines: dict[str, tuple[Records, Calibration]]) -> Table:
    rows = []
    for name, (records, calibration) in turbines.items():
        delays: dict[str, list[float]] = {sensors: [] for sensors in SENSOR_SETS}
        files = [row["file"] for row in records.truth if row["case"] in ("healthy_a", "healthy_b")]
        wrong = 0
        for index, (file, gain) in enumerate(product(files, (0.95, 1.05))):
            blade = index % 3
            gains = tuple(gain if each == blade else 1.0 for each in range(3))
            run = records.read(file, gains, _APPLIED_S)
            for sensors, words in SENSOR_SETS.items():
                found = _gauges(records.config, calibration, without(run, *words))
                if found.blade == blade + 1 and found.first_detected_s:
                    delays[sensors].append(found.first_detected_s - _APPLIED_S)
                wrong += found.blade not in (None, blade + 1)
        cells = [
            f"{len(each)} of {2 * len(files)}" + (f", {np.mean(each):.0f} s" if each else "")
            for each in delays.values()
        ]
        rows.append([name, *cells, wrong])
    return Table(
        "A gain of 0.95 or 1.05 applied halfway through a healthy record",
        ["turbine", *SENSOR_SETS, "on a wrong blade"],
        rows,
        "Found in the five minutes that remain, and the mean delay. 6 to 20 m/s. The floating "
        "turbine has no calibration.",
    )


def _false_gauge_faults(turbines: dict[str, tuple[Records, Calibration]], seed: int) -> Table:
    rng = np.random.default_rng(seed)
    states: dict[str, list[str]] = {sensors: [] for sensors in SENSOR_SETS}
    for records, calibration in turbines.values():
        for row in records.truth:
            if not row.get("gain_onset_s"):
                run = records.read(row["file"], tuple(rng.choice([0.97, 1.0, 1.03], 3)))
                for sensors, words in SENSOR_SETS.items():
                    found = _gauges(records.config, calibration, without(run, *words))
                    states[sensors].append(found.state)
    return Table(
        "Every other record of both turbines",
        ["sensors", "ok", "unknown", "fault"],
        [[name, *map(found.count, ("ok", "unknown", "fault"))] for name, found in states.items()],
        "Each gauge has a gain of 0.97, 1 or 1.03, which the calibration did not have.",
    )


def _yaw(records: Records) -> Table:
    plain = (
        records.known_run("calibration_healthy"),
        records.known_run("calibration_probe", "probe"),
    )
    detecting = records.calibration(YawMonitor, *plain)
    sizing = records.calibration(YawMonitor, *plain, records.known_run("yaw_10", "yawed", -10))
    ipc = records.calibration(YawMonitor, records.known_run("ipc_calibration_healthy"))

    def found(calibration: Calibration, run: Prepared) -> YawMisalignment:
        last: YawMisalignment = findings(YawMonitor(records.config, calibration), run)[-1]
        return last

    rows = []
    for case in sorted(records.cases):
        run = records.read(case, (1.03, 0.97, 1.0))
        first, sized = found(detecting, run), found(sizing, run)
        rows.append(
            [
                case,
                next(row["yaw_deg"] for row in records.truth if row["case"] == case),
                *(first.state, first.statistic, sized.angle_deg, sized.uncertainty_deg),
                found(detecting, without(run, "flap")).state,
                found(detecting, without(run, "moment")).state,
                found(ipc, run).state,
            ]
        )
    return Table(
        "Yaw",
        [
            *("case", "true, °", "full set", "standard deviations", "angle, °", "±"),
            *("shaft set", "nacelle set", "IPC calibration"),
        ],
        rows,
        "Calibrated on `calibration_healthy` and `calibration_probe`; for the angle, on `yaw_10` "
        "as well. The gauges have gains of 1.03, 0.97 and 1, which the calibration did not have.",
    )


def run(study: Study) -> Report:
    records = Records(study.data_folder("openfast"))
    plain, ipc = (
        records.calibration(LoadSensorMonitor, records.known_run(name))
        for name in ("calibration_healthy", "ipc_calibration_healthy")
    )
    turbines = {"5 MW": (records, plain)}
    with suppress(MissingDataError):
        turbines["15 MW, floating"] = Records(study.data_folder("floating")), Calibration()
    return Report(
        "Load sensors and yaw on OpenFAST",
        [
            "These records were also studied while the methods were designed.",
            _under_ipc(records, ipc),
            _applied_gains(turbines),
            _false_gauge_faults(turbines, study.seed),
            _yaw(records),
        ],
        source="OpenFAST 4.1.2 records of the NREL 5 MW and IEA 15 MW turbines",
    )

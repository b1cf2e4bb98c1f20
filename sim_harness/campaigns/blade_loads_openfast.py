"""The load-sensor and yaw monitors on the OpenFAST records."""

import csv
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
    Prepared,
    calibration_of,
    findings,
    with_paper_method,
    without,
)
from sim_harness.study import Report, Study, Table

_FIRST_SAMPLE_S = 60.0  # the records' clock at their first sample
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


def _under_ipc(records: Records, calibration: Calibration) -> Table:
    rows: list[list[object]] = []
    delays = []
    for row in records.truth:
        if row["ipc"] == "1" and "calibration" not in row["case"]:
            run = records.read(row["file"])
            onset_s = float(row["gain_onset_s"] or _FIRST_SAMPLE_S) - _FIRST_SAMPLE_S
            ours = _gauges(records.config, calibration, run)
            paper = _gauges(with_paper_method(records.config), calibration, run)
            blamed = ", ".join(name[len("blade")] for name in paper.suspect_signals)
            rows.append(
                [
                    row["file"],
                    *(ours.state, ours.blade, _delay(ours, onset_s)),
                    None if ours.gain is None else f"{ours.gain:.3f}",
                    _gauges(records.config, calibration, without(run, "shaft")).state,
                    *(paper.state, blamed or None, _delay(paper, onset_s)),
                ]
            )
            if row["gain_onset_s"]:
                delays.append([_delay(ours, onset_s), _delay(paper, onset_s)])
    ours_s, paper_s = ([s for s in column if s is not None] for column in zip(*delays, strict=True))
    return Table(
        "Gauges under individual pitch control",
        [
            *("record", "ours", "blade", "delay, s", "gain", "ours, no shaft moments"),
            *("paper", "blades", "delay, s"),
        ],
        rows,
        f"Calibrated on `ipc_calibration_healthy`. Of {len(delays)} gain faults, ours finds "
        f"{len(ours_s)} after {np.mean(ours_s):.0f} s on average, and the paper's method "
        f"{len(paper_s)} after {np.mean(paper_s):.0f} s.",
    )


def _applied_gains(records: Records, calibration: Calibration) -> Table:
    rows = []
    for winds, onset_s in product((("8", "10"), ("6", "13", "16", "20")), (0.0, 60.0, 200.0)):
        delays, errors, trials = [], [], 0
        for row in records.truth:
            if row["case"].startswith("healthy") and row["wind_mps"] in winds:
                for blade, gain in product(range(3), (0.95, 1.05)):
                    gains = tuple(gain if index == blade else 1.0 for index in range(3))
                    run = records.read(row["file"], gains, onset_s)
                    found = _gauges(records.config, calibration, run)
                    trials += 1
                    if found.blade == blade + 1 and found.gain and found.first_detected_s:
                        delays.append(found.first_detected_s - onset_s)
                        errors.append(abs(found.gain - gain))
        found_text = f"{len(delays)} of {trials}"
        worst = max(delays, default=None), max(errors, default=None)
        rows.append([", ".join(winds), onset_s, found_text, float(np.mean(delays)), *worst])
    return Table(
        "A gain of 0.95 or 1.05 applied to a healthy record",
        ["wind, m/s", "from, s", "on the right blade", "mean delay, s", "longest", "largest error"],
        rows,
        "Calibrated on `calibration_healthy`.",
    )


def _false_gauge_faults(records: Records, calibrations: list[Calibration], seed: int) -> Table:
    rng = np.random.default_rng(seed)
    states: dict[str, list[str]] = {"full": [], "without shaft moments": []}
    for name in (*(row["file"] for row in records.truth), *records.cases):
        if not name.startswith("ipc_gain"):
            full = records.read(name, tuple(rng.choice([0.97, 1.0, 1.03], 3)))
            for sensors, run in zip(states, (full, without(full, "shaft")), strict=True):
                states[sensors] += [_gauges(records.config, c, run).state for c in calibrations]
    return Table(
        "Every other record, alone and pooled by case",
        ["sensors", "ok", "unknown", "fault"],
        [[name, *map(found.count, ("ok", "unknown", "fault"))] for name, found in states.items()],
        "Each with either calibration and with none. Each gauge has a gain of 0.97, 1 or 1.03, "
        "which the calibration did not have.",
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
    return Report(
        "Load sensors and yaw on OpenFAST",
        [
            "These records were also studied while the methods were designed.",
            _under_ipc(records, ipc),
            _applied_gains(records, plain),
            _false_gauge_faults(records, [plain, ipc, Calibration()], study.seed),
            _yaw(records),
        ],
        source="OpenFAST 4.1.2 records of the NREL 5 MW turbine",
    )

"""The OpenFAST reference records as the imbalance monitor sees them, with their truth."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.findings import Findings
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.monitors.imbalance.surveying import pool_of
from edge.offline.calibrate import calibration_run
from edge.offline.rebalance import advise, advise_by_two_points
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block, Flags
from firmware_io.recordings import read_recordings
from firmware_io.signals import BLADES, per_blade
from sim_harness.campaigns._imbalance import Replay, findings_of
from sim_harness.loop import spread

_SHAFT = ("shaft_tilt_moment", "shaft_yaw_moment", "nod_acceleration", "yaw_acceleration")
_GAUGES = (*per_blade("flap_moment"), *per_blade("edge_moment"))
_GAINS = dict(zip(_GAUGES, (1.03, 0.97, 1.01, 0.98, 1.03, 0.97), strict=True))
LEFT_OUT = {
    "nacelle": (*_SHAFT, *_GAUGES),
    "shaft": _GAUGES,
    "full, gauges 3 % off": (),
    "nacelle and gauges 3 % off": _SHAFT,
}
NOISE, OFFSET = 0.002, 0.2  # m/s², of the accelerometers
_ACCELERATIONS = ("fore_aft_acceleration", "side_side_acceleration")
_ASKEW = math.radians(10)


def _rows(block: Block, kept: Flags) -> Block:
    signals = {name: values[kept] for name, values in block.signals.items()}
    return replace(block, time=block.time[kept], signals=signals)


def _without_azimuth(block: Block) -> Block:
    return replace(block, signals={n: v for n, v in block.signals.items() if n != "azimuth"})


def _askew(block: Block) -> Block:
    along, across = (block.signals[name] for name in _ACCELERATIONS)
    turned = (along + 1j * across) * np.exp(-1j * _ASKEW)
    pair = zip(_ACCELERATIONS, (turned.real.copy(), turned.imag.copy()), strict=True)
    return replace(block, signals={**block.signals, **dict(pair)})


THINNED: dict[str, Callable[[Block], Block]] = {
    "no azimuth": _without_azimuth,
    "holes": lambda block: _rows(block, block.time % 5 >= 0.5),
    "10° askew": _askew,
    "1 Hz": lambda block: _rows(block, np.round(10 * block.time) % 10 == 0),
}


class Reference:
    def __init__(self, folder: Path, config: Config, sensors: str) -> None:
        self._folder, self.config, self._sensors = folder, config, sensors
        with (folder / "cases.csv").open(encoding="utf-8") as file:
            self._rows = list(csv.DictReader(file))

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(row["case"] for row in self._rows))

    def files(self, case: str) -> list[Path]:
        return [self._folder / row["file"] for row in self._rows if row["case"] == case]

    def offsets_deg(self, case: str) -> list[float]:
        errors = np.add(self._truth(case, "misalignment{}_deg"), self._truth(case, "trim{}_deg"))
        return [float(error - errors.mean()) for error in errors]

    def imbalance_kgm(self, case: str) -> float:
        moment = self.config.turbine.blade_mass_moment_kgm or 0.0
        return max(self._truth(case, "mass{}_percent")) / 100 * moment

    def findings(
        self, files: Sequence[Path], calibrated: bool = True, thinned: str | None = None
    ) -> Findings:
        monitor = ImbalanceMonitor(self.config, self._calibration if calibrated else Calibration())
        blocks = map(THINNED[thinned], self._blocks(files)) if thinned else self._blocks(files)
        return findings_of(monitor, prepared(blocks, self.config))

    def replay(self, files: Sequence[Path]) -> Replay:
        return list(prepared(self._blocks(files), self.config))

    def spread_after_advice(self, two_point: bool = False) -> float:
        config = self.config
        steps = [
            pool_of(self.replay(self.files(case)), config, case)
            for case in ("pitch_all", "pitch_all_probed")
        ]
        advice = (
            advise_by_two_points(steps, config)
            if two_point
            else advise(steps, config, Calibration())
        )
        return spread(self.offsets_deg("pitch_all"), advice.command_deg)

    @cached_property
    def _calibration(self) -> Calibration:
        config = self.config
        runs = [
            calibration_run(
                "healthy", lambda: self._blocks(self.files("calibration_healthy")), config
            ),
            calibration_run("probe", lambda: self._blocks(self.files("calibration_probe")), config),
        ]
        learned = msgspec.to_builtins(ImbalanceMonitor.learn(config, runs))
        return Calibration(sections={ImbalanceMonitor.name: learned})

    def _truth(self, case: str, column: str) -> list[float]:
        row = next(row for row in self._rows if row["case"] == case)
        return [float(row[column.format(blade)]) for blade in BLADES]

    def _blocks(self, files: Sequence[Path]) -> Iterator[Block]:
        rng = np.random.default_rng(
            self._rows.index(
                next(row for row in self._rows if self._folder / row["file"] == files[0])
            )
        )
        for block in read_recordings(files):
            signals = {
                name: values * _GAINS.get(name, 1.0)
                for name, values in block.signals.items()
                if name not in LEFT_OUT[self._sensors]
            }
            for name in _ACCELERATIONS:
                signals[name] += OFFSET + NOISE * rng.standard_normal(len(block))
            yield replace(block, signals=signals)

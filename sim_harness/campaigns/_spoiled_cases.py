"""OpenFAST's cases with one spoiled signal, and whether the findings still tell the truth."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import rotorwatch
from edge.bad_signals import BadSignal
from edge.calibration import Calibration
from edge.config import Config, load_config
from edge.findings import Findings
from edge.offline.calibrate import calibrate, calibration_run
from edge.pipeline import Pipeline
from firmware_io.block import Block, Floats
from firmware_io.signals import BLADES
from sim_harness.spoiling import AXES, SHAFT, Signals, Spoiling

_NOISE, _OFFSETS = 0.002, (0.08, -0.05)  # m/s², of the accelerometers
_OF_THE_SHAFT = (*SHAFT, "nod_acceleration", "yaw_acceleration")


@dataclass(frozen=True)
class Case:
    folder: Path
    name: str

    @property
    def rows(self) -> list[dict[str, str]]:
        with (self.folder / "cases.csv").open(encoding="utf-8") as file:
            return [row for row in csv.DictReader(file) if row["case"] == self.name]

    @property
    def config(self) -> Config:
        return load_config(self.folder / "turbine.toml")

    def fault(self, column: str) -> tuple[int, float] | None:
        """The blade that is off in this column of the truth, and by how much."""
        sizes = {blade: float(self.rows[0][column.format(blade)]) for blade in BLADES}
        blade = max(sizes, key=lambda blade: abs(sizes[blade]))
        return (blade, sizes[blade]) if sizes[blade] else None

    def __str__(self) -> str:
        return f"{self.folder.name}/{self.name}"


@cache
def signals_of(case: Case) -> Signals:
    """Its records end to end, ten seconds apart."""
    records = [rotorwatch.read(case.folder / row["file"]) for row in case.rows]
    for index, record in enumerate(records):
        record["time"] = record["time"] - record["time"][0] + 610 * index
    signals = {name: np.concatenate([each[name] for each in records]) for name in records[0]}
    rng = np.random.default_rng(list(case.name.encode()))
    for name, offset in zip(AXES, _OFFSETS, strict=True):
        signals[name] += offset + _NOISE * rng.standard_normal(len(signals[name]))
    return signals


def blocks_of(signals: Signals) -> Iterator[Block]:
    time = signals["time"]
    whole = Block(time, {name: values for name, values in signals.items() if name != "time"})
    starts = [0, *(np.flatnonzero(np.diff(time) > 5) + 1).tolist()]
    for start, stop in zip(starts, [*starts[1:], len(time)], strict=True):
        part = whole.cut(start, stop)
        yield Block(part.time, part.signals, restart=True)


@cache
def calibration_of(folder: Path) -> Calibration:
    healthy, probe = (Case(folder, f"calibration_{role}") for role in ("healthy", "probe"))
    runs = [
        calibration_run("healthy", lambda: blocks_of(signals_of(healthy)), healthy.config),
        calibration_run("probe", lambda: blocks_of(signals_of(probe)), probe.config),
    ]
    return calibrate(healthy.config, runs)


def fewest_sensors(signals: Signals, spoiling: Spoiling) -> dict[str, Floats]:
    """The smallest of the three sensor sets that has the spoiled signal: the fewest witnesses."""
    first = spoiling.signals[0]
    has_gauges = first.startswith("blade") and first.endswith("_moment")
    return {
        name: values
        for name, values in signals.items()
        if has_gauges or (first in SHAFT if name in _OF_THE_SHAFT else not name.endswith("_moment"))
    }


@dataclass(frozen=True)
class Trial:
    spoiling: Spoiling
    case: Case
    is_calibrated: bool
    is_live: bool
    start_s: float

    def run(self) -> tuple[Findings, tuple[BadSignal, ...]] | None:
        """None if the spoiling changes nothing, as a pitch that sticks at its stop."""
        clean = fewest_sensors(signals_of(self.case), self.spoiling)
        spoiled = self.spoiling.applied(clean, self.start_s)
        if all(np.allclose(spoiled[n], clean[n], atol=1e-3) for n in self.spoiling.signals):
            return None
        calibration = calibration_of(self.case.folder) if self.is_calibrated else Calibration()
        pipeline = Pipeline(self.case.config, calibration, hindsight=not self.is_live)
        for block in blocks_of(spoiled):
            list(pipeline.advance(block))
        return pipeline.finish(), pipeline.bad_signals


def untruth(case: Case, findings: Findings) -> str | None:
    """What the findings say that is not so."""
    pitch, mass = findings.pitch_misalignment, findings.mass_imbalance
    truths = (case.fault("misalignment{}_deg"), case.fault("mass{}_percent"))
    if not any(truths):
        states = (findings.rotor_imbalance.state, pitch.state, mass.state)
        return "false fault" if "fault" in states else None
    if findings.rotor_imbalance.state == "ok":
        return "false ok"
    for finding, blade, truth in zip((pitch, mass), (pitch.blade, mass.blade), truths, strict=True):
        if finding.state == ("ok" if truth else "fault"):
            return "false ok" if truth else "wrong cause"
        if truth and finding.state == "fault" and blade not in (None, truth[0]):
            return "wrong blade"
    truth = truths[0]
    if (
        truth
        and pitch.blade
        and pitch.offsets_deg
        and pitch.offsets_deg[truth[0] - 1] * truth[1] < 0
    ):
        return "wrong blade"  # the right one, but to be turned the wrong way
    return None

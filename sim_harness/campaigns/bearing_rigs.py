"""The envelope, its stages and the trend on vibration measured on four test rigs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from edge.config import Config
from edge.findings import BearingFault, BearingReading
from edge.monitors.bearings.settings import Bearing, FaultOrders
from firmware_io.block import Block, Burst
from sim_harness.campaigns._bearings import findings, last_finding
from sim_harness.study import Report, Study, Table

G_M_S2 = 9.80665
SPEED_ERRORS = (0.0, -0.03, -0.02, -0.01, 0.01, 0.02, 0.03)
PARTS = {"inner": "inner_race", "outer": "outer_race", "ball": "ball"}
HELD_BACK = ("_1hp", "load30", "load90")
DRIVE_END = FaultOrders(inner_race=5.415, outer_race=3.585, ball=4.714)


@dataclass(frozen=True)
class Rig:
    folder: str
    signal: str
    orders: FaultOrders | None

    @property
    def config(self) -> Config:
        return Config(bearings=(Bearing(name=self.folder, signal="acc", orders=self.orders),))

    def paths(self, study: Study) -> list[Path]:
        return sorted(study.data_folder(f"field/{self.folder}").glob("*.npz"))

    def block(self, path: Path, speed_error: float = 0.0, time_s: float = 0.0) -> Block:
        with np.load(path) as record:
            signals = {"acc": G_M_S2 * record[self.signal].astype(float)}
            speed_rad_s = float(record["rpm"]) * np.pi / 30 * (1 + speed_error)
            burst = Burst(time_s, float(record["sample_rate"]), signals, speed_rad_s)
        return Block(np.empty(0), {}, bursts=(burst,))

    def finding(self, path: Path, speed_error: float = 0.0) -> BearingFault:
        return last_finding([self.block(path, speed_error)], self.config)


RIGS = (
    Rig("cwru", "DE", DRIVE_END),
    Rig("cwru_fan", "FE", FaultOrders(inner_race=4.947, outer_race=3.053, ball=3.987)),
    Rig("gearbox", "acc", DRIVE_END),
)
IMS = Rig("ims", "acc", FaultOrders(inner_race=8.907, outer_race=7.093, ball=8.395))


def truth(path: Path) -> str | None:
    return PARTS.get(path.stem.split("_")[0])


def tally(paths: Sequence[Path], found: Sequence[BearingFault]) -> list[int]:
    """Named rightly, noticed, missed and named wrongly; then sound bearings, and those flagged."""
    damaged = [(truth(path), f) for path, f in zip(paths, found, strict=True) if truth(path)]
    sound = [f for path, f in zip(paths, found, strict=True) if not truth(path)]
    return [
        sum(f.fault == part for part, f in damaged),
        sum(f.state == "fault" and f.fault is None for _, f in damaged),
        sum(f.state != "fault" for _, f in damaged),
        sum(f.fault not in (part, None) for part, f in damaged),
        len(sound),
        sum(f.state == "fault" for f in sound),
    ]


def reading(finding: BearingFault, method: str) -> BearingReading:
    return next(each for each in finding.readings if each.method == method)


def life(paths: Sequence[Path], minutes: Sequence[float]) -> list[BearingFault]:
    """The finding after each of these records, which come at these times."""
    blocks = (IMS.block(path, time_s=60 * at) for path, at in zip(paths, minutes, strict=True))
    return list(findings(blocks, IMS.config))[: len(paths)]


def _life_rows(paths: Sequence[Path]) -> Iterator[list[object]]:
    minutes = [float(path.stem.split("_")[1]) for path in paths]
    lives = {
        "every 140 minutes": (minutes, life(paths, minutes)),
        "one in ten, about one a day": (minutes[::10], life(paths[::10], minutes[::10])),
        "each on its own, with no past": (minutes, [IMS.finding(path) for path in paths]),
    }
    for name, (times, found) in lives.items():
        firsts = [
            [t for t, f in zip(times, found, strict=True) if (f.stage or 0) >= stage]
            for stage in (1, 2, 3, 4)
        ]
        trends = [reading(f, "trend").state for f in found]
        firsts.append([t for t, state in zip(times, trends, strict=True) if state == "fault"])
        early = sum(f.state == "fault" for t, f in zip(times, found, strict=True) if t <= 80 * 60)
        parts = ", ".join(part for part, _ in groupby(f.fault for f in found if f.fault))
        hours = (f"{(minutes[-1] - each[0]) / 60:.0f}" if each else None for each in firsts)
        yield [name, early, *hours, parts]


def _family_row(rig: Rig, paths: Sequence[Path], study: Study) -> list[object]:
    found = study.map(Rig(rig.folder, rig.signal, None).finding, paths, "no geometry")
    orders = [
        (reading(f, "envelope").values["order"], getattr(rig.orders, truth(path) or "", np.nan))
        for path, f in zip(paths, found, strict=True)
        if f.state == "fault"
    ]
    right = sum(abs(float(order) / true - 1) < 0.02 for order, true in orders)
    return [rig.folder, len(paths), right, len(orders) - right]


def run(study: Study) -> Report:
    exact, speeds, families = [], [], []
    for rig in RIGS:
        paths = rig.paths(study)
        for error in SPEED_ERRORS:
            found = study.map(partial(rig.finding, speed_error=error), paths, rig.folder)
            speeds.append([rig.folder, f"{100 * error:+.0f} %", *tally(paths, found)])
            for name, held in (("tuning", False), ("held back", True)) if not error else ():
                own = [n for n, path in enumerate(paths) if path.stem.endswith(HELD_BACK) == held]
                counts = tally([paths[n] for n in own], [found[n] for n in own])
                exact.append([rig.folder, name, *counts])
        families.append(_family_row(rig, paths, study))
    header = ["named rightly", "noticed", "missed", "named wrongly", "sound", "of them flagged"]
    stages = [f"stage {stage}" for stage in (1, 2, 3, 4)]
    return Report(
        "Bearings on four test rigs",
        [
            Table("At the stated speed", ["rig", "records", *header], exact),
            Table("With the speed stated wrongly", ["rig", "error", *header], speeds),
            Table(
                "With no geometry",
                ["rig", "records", "family within 2 % of the defect's order", "another family"],
                families,
            ),
            Table(
                "A run to failure: hours before the end",
                ["records", "faults in the first 80 hours", *stages, "trend", "parts named"],
                list(_life_rows(IMS.paths(study))),
            ),
        ],
        source="measured and labelled by the Case Western Reserve University Bearing Data Center, "
        "by the IMS Center of the University of Cincinnati, and on SpectraQuest's gearbox rig",
    )

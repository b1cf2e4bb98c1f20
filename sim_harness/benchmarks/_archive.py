"""A fleet's archive with planted faults: a Parquet file for each turbine and day."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_io.block import Floats
from firmware_io.signals import SI_UNITS
from sim_harness.benchmarks import DisagreementError
from sim_harness.source import turbine_config
from sim_harness.toml_writer import changed_keys, toml_text
from sim_harness.turbine import Scenario, Turbine
from sim_harness.turbine.faults import Fault, MassImbalance, PitchMisalignment
from sim_harness.turbine.scenario import Wind, WindChange

FIRST_DAY = datetime(2025, 4, 1, 10, tzinfo=UTC)
CONFIG = "type.toml"
TURBINES, SEED = 20, 1


@dataclass(frozen=True, slots=True)
class Planted:
    """Days count from 0. It begins and ends halfway through that day's recording."""

    fault: Fault
    first_day: int | None = None  # None: before the archive begins
    last_day: int | None = None

    def on(self, day: int, seconds: float) -> tuple[Fault, ...]:
        if day < (self.first_day or 0) or (self.last_day is not None and day > self.last_day):
            return ()
        start_s = seconds / 2 if day == self.first_day else 0.0
        end_s = seconds / 2 if day == self.last_day else None
        return (replace(self.fault, start_s=start_s, end_s=end_s),)


PLANTED = {
    "T03": Planted(PitchMisalignment(offsets_deg=(0.0, 3.5, 0.0)), 4, 17),
    "T06": Planted(PitchMisalignment(offsets_deg=(1.0, 0.0, 0.0)), 11),
    "T09": Planted(MassImbalance(blade=3, percent=1.5), 20),
    "T12": Planted(PitchMisalignment(offsets_deg=(0.0, 0.0, -2.0))),
    "T15": Planted(PitchMisalignment(offsets_deg=(0.0, -0.5, 0.0)), 8),
    "T18": Planted(MassImbalance(blade=1, percent=3.0), 13, 15),
}


def write_parquet(path: Path, start: datetime, signals: dict[str, Floats]) -> None:
    """As a logger would: a time stamp and 32-bit values."""
    arrow, parquet = import_module("pyarrow"), import_module("pyarrow.parquet")
    stamps = np.rint((start.timestamp() + signals["time"]) * 1e3).astype(np.int64)
    columns = {"time": arrow.array(stamps, arrow.timestamp("ms", "UTC"))}
    for name in signals:
        if name != "time":
            columns[f"{name} [{SI_UNITS[name]}]"] = signals[name].astype(np.float32)
    unfinished = path.with_name(f".{path.name}")
    parquet.write_table(arrow.table(columns), unfinished, use_dictionary=False)
    unfinished.replace(path)


def day_file(root: Path, name: str, day: int) -> Path:
    date = FIRST_DAY + timedelta(days=day)
    return root / name / f"{date:%Y-%m}" / f"{date:%d}.parquet"


def write_archive(root: Path, days: int, hours: int) -> list[str]:
    """Files that are there already are kept. Returns the turbines' names."""
    root.mkdir(parents=True, exist_ok=True)
    config = {"format": 1, **changed_keys(turbine_config(Scenario()))}
    (root / CONFIG).write_text(toml_text(config), encoding="utf-8")
    names, seconds = [f"T{number:02}" for number in range(1, TURBINES + 1)], 3600 * hours
    for number, name in enumerate(names):
        for day in range(days):
            if (path := day_file(root, name, day)).exists():
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            # The site has one weather, and each turbine its own turbulence.
            weather = np.random.default_rng([SEED, day])
            speed = float(np.clip(9.6 * weather.weibull(2), 5, 20))
            later = Wind(speed=speed * weather.uniform(0.85, 1.15))
            scenario = Scenario(
                seed=(SEED * 1000 + number) * 1000 + day,
                wind=Wind(speed=speed),
                wind_changes=(WindChange(at_s=seconds / 4, wind=later, ramp_s=seconds / 2),),
                faults=PLANTED[name].on(day, seconds) if name in PLANTED else (),
            )
            signals = Turbine(scenario).advance(seconds)
            write_parquet(path, FIRST_DAY + timedelta(days=day), signals)
    return names


def link_days(archive: Path, root: Path, names: list[str], days: range) -> None:
    """Adds these files of the archive to another."""
    root.mkdir(exist_ok=True)
    shutil.copy(archive / CONFIG, root)
    for name in names:
        for day in days:
            (path := day_file(root, name, day)).parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(day_file(archive, name, day))


@dataclass(frozen=True, slots=True)
class FleetRun:
    turbines: list[dict[str, Any]]
    wall_s: float
    cpu_s: float
    peak_mb: float


def run_fleet(root: Path, out: Path, *options: str) -> FleetRun:
    """The whole command, with its start."""
    program = "import sys, edge.cli; sys.exit(edge.cli.main())"
    words = ["fleet", "--config", str(root / CONFIG), "--out", str(out), *options, str(root)]
    start_s = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", program, *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    wall_s, process.returncode = time.perf_counter() - start_s, status
    turbines = [] if status else json.loads((out / "fleet.json").read_bytes())["turbines"]
    if status or any(turbine["error"] for turbine in turbines):
        raise DisagreementError("`rotorwatch fleet` failed")
    return FleetRun(turbines, wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)

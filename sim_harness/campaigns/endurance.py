"""A month of the service on simulated time: memory and disk."""

import logging
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config.service import StoreSettings
from edge.service.core import Service
from edge.service.linux.host import keep_heap_compact
from edge.service.store.history import History
from sim_harness.deployment import resident_megabytes
from sim_harness.loop import trimming
from sim_harness.plc import PlcLimits, VirtualPlc
from sim_harness.source import turbine_config
from sim_harness.study import Report, Study, Table
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Turbine, Weather

STEP_S = 300.0
STEPS_A_DAY = round(86400 / STEP_S)
CAP_MB = 50.0
SLIP_EVERY_DAYS = 5


@dataclass(frozen=True)
class Day:
    resident_mb: float
    own_mb: float
    most_disk_mb: float
    state_kb: float
    commands: int


def run(study: Study) -> Report:
    # A process of its own, so that its memory owes nothing to the campaigns before it.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), keep_heap_compact) as pool:
        days = pool.submit(endure, study.seeds(1)[0], study.count(30, least=2)).result()
    growth = growth_mb(days)
    rows = [
        [number, day.resident_mb, day.own_mb, day.most_disk_mb, day.state_kb, day.commands]
        for number, day in enumerate(days, start=1)
        if number in (1, 2, len(days)) or number % 5 == 0
    ]
    return Report(
        "Endurance",
        [
            f"The service in `auto` mode with its real store, capped at {CAP_MB:.0f} MB, through "
            f"{len(days)} days of changing weather at 10 Hz. A blade slips every "
            f"{SLIP_EVERY_DAYS} days. It runs without sockets, in steps of {STEP_S:.0f} s, and the "
            "memory includes the simulator's.",
            "Memory is each day's median. Growth counts the process's own memory, without the "
            "libraries' pages: Linux may drop those at any time, which would hide a leak.",
            f"Memory grew by at most {growth:.1f} MB from the first day. That is "
            f"{100 * growth / days[0].resident_mb:.1f} % of the resident memory, and "
            f"{100 * growth / days[0].own_mb:.1f} % of its own. The store never exceeded "
            f"{max(day.most_disk_mb for day in days):.1f} MB.",
            Table(
                "",
                ["day", "resident, MB", "own, MB", "most disk, MB", "saved state, kB", "commands"],
                rows,
            ),
        ],
    )


def growth_mb(days: list[Day]) -> float:
    return max(day.own_mb for day in days) - days[0].own_mb


def endure(
    seed: int, days: int, steps_a_day: int = STEPS_A_DAY, cap_mb: float = CAP_MB
) -> list[Day]:
    logging.getLogger("edge").addHandler(logging.NullHandler())
    slips = tuple(
        PitchMisalignment(offsets_deg=(0.0, (-1.0) ** number, 0.0), start_s=day * 86400.0)
        for number, day in enumerate(range(0, days, SLIP_EVERY_DAYS))
    )
    sensors = Sensors(sets=("full", "pitch_system", "status"))
    scenario = Scenario(seed=seed, weather=Weather(), sensors=sensors, faults=slips)
    config = replace(trimming(turbine_config(scenario)), store=StoreSettings(max_megabytes=cap_mb))
    plc = VirtualPlc(Turbine(scenario), PlcLimits(heartbeat_s=STEP_S + 4))
    results = []
    with (
        tempfile.TemporaryDirectory(prefix="rotorwatch-") as folder,
        closing(History(Path(folder), config.store)) as history,
    ):
        service = Service(config, Calibration(), history, plc)
        for _ in range(days):
            most, resident, own = 0.0, [], []
            for _ in range(steps_a_day):
                service.step(plc.advance(STEP_S))
                most = max(most, _megabytes(Path(folder)))
                resident.append(resident_megabytes(os.getpid()))
                own.append(sum(resident_megabytes(os.getpid(), k) for k in ("RssAnon", "VmSwap")))
            state_kb = len(service.supervisor.pipeline.save()) / 1e3
            results.append(Day(median(resident), median(own), most, state_kb, len(plc.applied)))
    return results


def _megabytes(folder: Path) -> float:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.stat(f"{parent}/{name}").st_size  # noqa: PTH116 - a Path interns its name
    return total / 1e6

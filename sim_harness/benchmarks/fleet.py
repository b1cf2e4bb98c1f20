"""`rotorwatch fleet` on 20 turbines, with a Parquet file of the nacelle set for each day."""

import os
import signal
import tempfile
import threading
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import Any

from sim_harness.benchmarks import BenchOptions, DisagreementError, Row
from sim_harness.benchmarks._archive import (
    FIRST_DAY,
    PLANTED,
    FleetRun,
    link_days,
    run_fleet,
    write_archive,
)


def run(options: BenchOptions) -> list[Row]:
    distributed, days, archive = import_module("distributed"), options.days, options.archive
    names = write_archive(archive, days + 1, options.hours)
    with tempfile.TemporaryDirectory(dir=options.work) as folder:
        root, few, out = (Path(folder, name) for name in ("root", "few", "out"))
        link_days(archive, few, names[:2], range(min(5, days)))
        small = run_fleet(few, Path(folder, "small"), "--jobs", "1")
        link_days(archive, root, names, range(days))
        first = run_fleet(root, out, "--jobs", "1")
        link_days(archive, root, names, range(days, days + 1))
        nightly = run_fleet(root, out, "--jobs", "1")
        link_days(archive, again := Path(folder, "again"), names[: options.fresh], range(days + 1))
        fresh = _with_a_worker_killed(distributed, again, Path(folder, "fresh"))
    differ = sum(turbine not in nightly.turbines for turbine in fresh.turbines)
    return [
        Row(
            f"{days} days of {options.hours} hours on one worker",
            "real time",
            first.cpu_s,
            3600 * options.hours * days * len(names),
            "s",
        ),
        Row(
            "its peak memory",
            "2 turbines and 5 days",
            first.peak_mb,
            small.peak_mb,
            "MB",
            at_most=1.1,
        ),
        Row("one more day", "the first run", nightly.cpu_s, first.cpu_s, "s", at_most=0.1),
        Row(
            "results that then differ from a fresh run on Dask, with a worker killed",
            "all",
            differ,
            len(fresh.turbines),
            "turbines",
            at_most=0,
        ),
        *_against_truth(first.turbines, days, options.hours),
    ]


def _with_a_worker_killed(distributed: Any, root: Path, out: Path) -> FleetRun:
    """It dies at work, once the first turbine is done."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback)
    (victim,), is_over = (nanny.pid for nanny in cluster.workers.values()), threading.Event()

    def kill() -> None:
        while not is_over.wait(0.5):
            if any(out.glob("reports/*.html")):
                os.kill(victim, signal.SIGKILL)
                return

    with cluster:
        threading.Thread(target=kill, daemon=True).start()
        try:
            fresh = run_fleet(root, out, "--scheduler", cluster.scheduler_address)
        finally:
            is_over.set()
        if victim in (nanny.pid for nanny in cluster.workers.values()):
            raise DisagreementError("no worker was killed")
    return fresh


def _against_truth(turbines: list[dict[str, Any]], days: int, hours: int) -> list[Row]:
    planted = {name: each for name, each in PLANTED.items() if (each.first_day or 0) < days - 1}
    misplaced = sum(turbine["name"] not in planted for turbine in turbines[: len(planted)])
    accused = sum(bool(each["episodes"]) for each in turbines if each["name"] not in PLANTED)
    misses_h = {"start_time": [0.0], "end_time": [0.0]}
    for turbine in (each for each in turbines if each["name"] in planted):
        truth = planted[turbine["name"]]
        found = [e for e in turbine["episodes"] if e["kind"] == truth.fault.__struct_config__.tag]
        last_day = truth.last_day if (truth.last_day or 0) < days else None
        for key, day, at in (("start_time", truth.first_day, 0), ("end_time", last_day, -1)):
            true = None if day is None else FIRST_DAY + timedelta(days=day, hours=hours / 2)
            true = true or (FIRST_DAY if key == "start_time" else None)
            told = datetime.fromisoformat(found[at][key]) if found and found[at][key] else None
            wrong_h = 0.0 if found and true == told else 24.0 * days
            misses_h[key].append(
                abs(told - true) / timedelta(hours=1) if told and true else wrong_h
            )
    healthy = len(turbines) - len(PLANTED)
    return [
        Row(
            "planted faults ranked below a healthy turbine",
            "all",
            misplaced,
            len(planted),
            "faults",
            at_most=0,
        ),
        Row("healthy turbines with an episode", "all", accused, healthy, "turbines", at_most=0),
        Row(
            "the worst error of an onset", "a day", max(misses_h["start_time"]), 24, "h", at_most=1
        ),
        Row("the worst error of an end", "a day", max(misses_h["end_time"]), 24, "h", at_most=1),
    ]

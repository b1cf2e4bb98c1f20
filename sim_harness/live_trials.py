"""The real service under strain, watched from the PLC's side. Campaigns and tests share these."""

import random
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edge.config import Config
from edge.config.service import Mode
from edge.outputs.status import Status
from edge.service.store import export
from edge.service.store.database import connect_read_only
from edge.service.store.schema import DATABASE
from firmware_io.commands import Command, same_offsets
from sim_harness.deployment import PATIENCE_S, Deployment, ServiceFailed
from sim_harness.loop import ClosedLoop, breaches, spread, trimming
from sim_harness.plc import PlcLimits
from sim_harness.serving import FAULT_KINDS, Site
from sim_harness.serving.sampler import LEAD_S
from sim_harness.source import turbine_config
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Turbine, Wind

ERROR_DEG = (2.0, 0.5, -1.5)
TIME_SCALE = 1000.0
LONGEST_S = 12 * 3600.0  # of simulated time, for one trim
EXPECTED = ("rotor_imbalance", "pitch_misalignment")


def misaligned(seed: int) -> Scenario:
    return Scenario(
        seed=seed,
        wind=Wind(speed=13.0, turbulence=0.12),
        sensors=Sensors(sets=("shaft", "status")),
        faults=(PitchMisalignment(offsets_deg=ERROR_DEG),),
    )


@dataclass(frozen=True)
class Trim:
    """How a run ended."""

    spread_deg: float  # true, at the committed offsets
    minutes: float
    commands: int  # that the PLC applied
    write_requests: int
    breaches: list[str]
    unrecorded: int = 0  # commands that reached the PLC but are not in the audit trail
    false_findings: tuple[str, ...] = ()


@contextmanager
def deployed(
    seed: int, mode: Mode = "auto", config: Config | None = None, **options: Any
) -> Iterator[tuple[Site, Deployment]]:
    """`options` are the Site's."""
    scenario = misaligned(seed)
    config = trimming(config or turbine_config(scenario), mode)
    options.setdefault("time_scale", TIME_SCALE)
    with (
        tempfile.TemporaryDirectory(prefix="rotorwatch-") as folder,
        Site(Turbine(scenario), **options) as site,
        Deployment(site, config, Path(folder)) as deployment,
    ):
        yield site, deployment


def is_over(status: Status) -> bool:
    trim = status.trim
    ended = trim.progress.phase in ("done", "halted") and not trim.heartbeat
    # If a kill lost the news of the commit, it comes back to a rotor with nothing left to do.
    is_trimmed = trim.plc is not None and any(trim.plc.committed_deg)
    is_idle = (
        trim.progress.phase == "watching"
        and status.findings_by_kind.pitch_misalignment.state == "ok"
    )
    return ended or (is_trimmed and is_idle) or status.minutes * 60 > LONGEST_S


def in_memory(seed: int) -> Trim:
    scenario = misaligned(seed)
    loop = ClosedLoop(Turbine(scenario), trimming(turbine_config(scenario)))
    loop.run(LONGEST_S)
    plc = loop.plc
    left = spread(ERROR_DEG, plc.read().committed_deg)
    return Trim(left, plc.time_s / 60, len(plc.applied), plc.write_requests, loop.breaches())


def over_a_wire(seed: int, **options: Any) -> Trim:
    with deployed(seed, **options) as (site, deployment):
        _finish(deployment)
        return summary(site, deployment)


def observing(seed: int, minutes: float) -> tuple[Trim, Status]:
    with deployed(seed, "observe") as (site, deployment):
        status = deployment.wait_for(lambda status: status.minutes >= minutes, 10 * PATIENCE_S)
        deployment.stop()
        return summary(site, deployment), status


def summary(site: Site, deployment: Deployment) -> Trim:
    plc = site.plc
    log = list(plc.log)
    header, *rows = export.audit(deployment.store, "")
    audit = [dict(zip(header, row, strict=True)) for row in rows]
    intents = {(row["sequence"], row["kind"]): row for row in audit if row["event"] == "intent"}

    def is_recorded(command: Command) -> bool:
        row = intents.get((command.sequence, command.kind))
        return row is not None and same_offsets(
            (row["offset1_deg"], row["offset2_deg"], row["offset3_deg"]), command.offsets_deg
        )

    faults = {row[2] for row in export.findings(deployment.store, "") if row[3] == "fault"}
    return Trim(
        spread_deg=spread(ERROR_DEG, plc.read().committed_deg),
        minutes=plc.time_s / 60,
        commands=len(plc.applied),
        write_requests=plc.write_requests,
        breaches=breaches(log, Config().limits),
        unrecorded=sum(not is_recorded(entry.command) for entry in log),
        false_findings=tuple(sorted(faults.difference(EXPECTED))),
    )


@dataclass(frozen=True)
class Battered:
    trim: Trim
    struck: list[str]  # the kind of each fault
    stuck: int  # faults that it did not come back from


def _persistent(seed: int) -> Config:
    """Each interrupted trial counts as a step, and these trials are interrupted all the time."""
    config = turbine_config(misaligned(seed))
    return replace(
        config,
        service=replace(config.service, step_s=0.5),
        rebalancing=replace(config.rebalancing, max_steps=50),
    )


def with_wire_faults(seed: int, count: int, **options: Any) -> Battered:
    """One fault after another while a trial runs, until there were `count` or the trim is over."""
    rng = random.Random(seed)
    stuck = 0
    options |= {"config": _persistent(seed), "timeout_s": 0.1, "time_scale": 200.0}
    with deployed(seed, **options) as (site, deployment):
        while len(site.injected) < count:
            kind = rng.choice(FAULT_KINDS)
            if rng.random() < 0.1:
                site.inject(kind, rng.uniform(0.02, 0.3), "command")
                continue
            status = deployment.wait_for(lambda s: s.trim.heartbeat or is_over(s), 10 * PATIENCE_S)
            if is_over(status):
                break
            site.inject(kind, rng.uniform(0.02, 0.3))
            stuck += not _recovers(site, deployment)
        _finish(deployment)
        struck = [str(fault.kind) for fault in site.injected]
        return Battered(summary(site, deployment), struck, stuck)


def _recovers(site: Site, deployment: Deployment) -> bool:
    """The turbine waits for its reader, so it gets past its lead only if that is back."""
    past_s = site.plc.time_s + 2 * LEAD_S

    def is_well(status: Status) -> bool:
        devices_ok = all(device.state == "ok" for device in status.devices)
        return devices_ok and status.data_fresh and status.trim.plc is not None

    try:
        deployment.wait_for(lambda _: site.plc.time_s > past_s)
        deployment.wait_for(is_well)
    except ServiceFailed:
        return False
    return True


@dataclass(frozen=True)
class Kill:
    moment: str
    database_sound: bool
    had_trial: bool
    trial_ended: bool
    resumed: bool


def with_kills(seed: int, count: int) -> tuple[list[Kill], Trim]:
    """Every other SIGKILL comes as a command reaches the PLC, which applies it or not.

    There are fewer than `count` if the trim is over before.
    """
    rng = random.Random(seed)
    kills = []
    limits = PlcLimits(heartbeat_s=2.0)
    with deployed(seed, config=_persistent(seed), limits=limits) as (site, deployment):
        deployment.wait_for(lambda status: status.data_fresh)
        for number in range(count):
            moment = rng.choice(("before", "after")) if number % 2 else "random"
            if moment == "random":
                time.sleep(rng.uniform(0.0, 1.0))
                deployment.kill()
            elif not _kill_in_command(site, deployment, moment == "after", rng.randrange(3)):
                break
            had_trial = site.plc.read().trial_deg is not None
            sound, ended = _is_sound(deployment.store / DATABASE), _trial_ends(site)
            deployment.start()
            status = deployment.wait_for(lambda status: status.data_fresh)
            start = [entry for entry in status.audit if entry.event == "started"][-1]
            resumed = "saved state" in start.reason and status.store.problem is None
            kills.append(Kill(moment, sound, had_trial, ended, resumed))
        _finish(deployment)
        return kills, summary(site, deployment)


def _kill_in_command(site: Site, deployment: Deployment, applied: bool, spared: int) -> bool:
    """After `spared` commands have gone through. False if the trim was over before."""
    judge, done = site.plc.judge, threading.Event()
    last = len(site.plc.log) + spared

    def deadly(command: Command) -> None:
        if len(site.plc.log) == last:
            done.set()
            deployment.process.kill()
        if applied or not done.is_set():
            judge(command)

    site.plc.judge = deadly  # type: ignore[method-assign, assignment]
    try:
        _finish(deployment)
    except ServiceFailed:
        if not done.is_set():
            raise
        deployment.kill()
    finally:
        del site.plc.judge
    return done.is_set()


def _finish(deployment: Deployment) -> None:
    deployment.wait_for(is_over, 10 * PATIENCE_S)


def _is_sound(path: Path) -> bool:
    try:
        with closing(connect_read_only(path)) as connection:
            return bool(connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)])
    except sqlite3.Error:
        return False


def _trial_ends(site: Site) -> bool:
    deadline = time.monotonic() + PATIENCE_S
    while site.plc.read().trial_deg is not None and time.monotonic() < deadline:
        time.sleep(0.05)
    return site.plc.read().trial_deg is None

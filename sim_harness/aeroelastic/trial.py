"""The real `rotorwatch run`, over Modbus, against a deck in OpenFAST."""

import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import msgspec
from msgspec.structs import replace

from edge.config import Config, load_config
from edge.config.service import Mode, StoreSettings
from edge.outputs.files import write_whole
from edge.outputs.report.pages import status_report
from edge.outputs.status import Status
from edge.service.requests import Resume
from firmware_io.commands import Offsets
from sim_harness.aeroelastic.openfast import OpenFastRun
from sim_harness.aeroelastic.truth_page import with_truth
from sim_harness.aeroelastic.turbine import FreeRunning
from sim_harness.deployment import Deployment
from sim_harness.loop import breaches, spread, trimming
from sim_harness.plc import PlcLimits
from sim_harness.serving import Site
from sim_harness.toml_writer import changed_keys, toml_text
from sim_harness.turbine import Truth

REPORT, RESULT = "report.html", "result.json"
TIME_SCALE = 100.0  # an upper limit that no aeroelastic simulator comes near
POLL_HZ = 0.2  # of simulated time, which is 20 a real second
LOOK_S = 1.0
TIMEOUT_S = 1.0  # the simulator may keep every core busy
_OF_THE_SITE = ("signals", "recording", "devices", "plc", "scada", "web", "conventions", "azimuth")


class TrialResult(msgspec.Struct, frozen=True, kw_only=True):
    """Spreads are true ones, between the most and the least feathered blade."""

    format: int = 1
    deck: str
    reduced_step_s: float | None
    seed: int
    sensors: tuple[str, ...]
    minutes: float
    phase: str  # of the trim
    reason: str
    commands: int
    breaches: list[str]
    committed_deg: Offsets
    untrimmed_spread_deg: float
    worst_spread_deg: float
    committed_spread_deg: float
    truth: Truth


def run_trial(
    openfast: OpenFastRun,
    folder: Path,
    mode: Mode = "auto",
    on_status: Callable[[Status], object] = lambda _: None,
) -> TrialResult:
    """Ends when the trim is committed or has halted, or at the end of the run's time.

    `folder` gets the report, the result, and the service's config, store and log.
    """
    scenario = openfast.scenario
    with ExitStack() as stack:
        turbine = stack.enter_context(openfast.started())
        plant = FreeRunning(turbine)
        stack.callback(plant.stop)
        limits = PlcLimits(min_pitch_deg=scenario.min_pitch_deg)
        site = stack.enter_context(
            Site(plant, time_scale=TIME_SCALE, limits=limits, timeout_s=TIMEOUT_S)
        )
        service = _service(site, trimming(openfast.config, mode), folder)
        stack.enter_context(service)
        if any(scenario.trim_deg) and mode != "observe":
            # A new store halts at offsets that it did not set, until an operator accepts them.
            service.wait_for(lambda status: status.trim.plc)
            service.order(Resume())
            service.wait_for(lambda status: status.trim.progress.phase != "halted")

        def has_ended(status: Status) -> bool:
            on_status(status)
            trim = status.trim
            is_committed = trim.plc is not None and trim.plc.committed_deg != scenario.trim_deg
            phase = trim.progress.phase  # which shows a commit one block after the PLC does
            is_over = (is_committed and phase != "committing") or phase == "halted"
            is_over &= not trim.heartbeat
            if is_over or site.finished.is_set() or site.plc.time_s >= openfast.seconds:
                return True
            time.sleep(LOOK_S)
            return False

        status = service.wait_for(has_ended, patience_s=float("inf"))
        plant.stop()
        truth, committed_deg = turbine.truth(), site.plc.read().committed_deg
        config = load_config(service.config_path)
        result = TrialResult(
            deck=openfast.options.fst.name,
            reduced_step_s=openfast.options.reduced_step_s,
            seed=scenario.seed,
            sensors=scenario.sensors.sets,
            minutes=round(site.plc.time_s / 60, 1),
            phase=status.trim.progress.phase,
            reason=status.trim.progress.reason,
            commands=len(site.plc.applied),
            breaches=breaches(site.plc.log, config.limits),
            committed_deg=committed_deg,
            untrimmed_spread_deg=spread(truth.misalignment_deg, scenario.trim_deg),
            worst_spread_deg=turbine.worst_spread_deg,
            committed_spread_deg=spread(truth.misalignment_deg, committed_deg),
            truth=truth,
        )
    page = with_truth(status_report(status, config), result, status.findings_by_kind)
    write_whole(folder / REPORT, page.encode())
    write_whole(folder / RESULT, msgspec.json.format(msgspec.json.encode(result)) + b"\n")
    return result


def _service(site: Site, config: Config, folder: Path) -> Deployment:
    """Whatever ties the config to a real site is left out, and the store begins empty."""
    service = Deployment(site, Config(), folder)
    shutil.rmtree(service.store, ignore_errors=True)
    config = replace(config, store=StoreSettings(trend_s=60.0))
    tables = {key: value for key, value in changed_keys(config).items() if key not in _OF_THE_SITE}
    tables |= msgspec.toml.decode(site.config_text())
    tables["devices"][0]["ring"]["poll_hz"] = POLL_HZ
    service.config_path.write_text(toml_text(tables), "utf-8")
    return service

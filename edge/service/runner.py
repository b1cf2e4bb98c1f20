"""Joins the service to the machine: buses, sockets, signals and systemd."""

import logging
import signal
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import msgspec

from edge.calibration import Calibration, load_calibration
from edge.config import Config
from edge.monitors.bearings.folder import watch_folder
from edge.outputs.json_text import to_json
from edge.outputs.status import Status
from edge.outputs.status_text import describe
from edge.pipeline import Pipeline
from edge.service.core import Service
from edge.service.linux.control import Control, group_id
from edge.service.linux.host import claim_folder, claim_plc, notify
from edge.service.outlets import Outlets
from edge.service.requests import GetStatus, Reply
from edge.service.store.history import History
from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.live import LiveSource

LONGEST_SCALED_STEP_S = 20.0
PLC_SCAN_S = 0.1
BEATS_PER_TIME_OUT = 3
log = logging.getLogger(__name__)


class Runner:
    """Every config error is raised by the constructor, which opens nothing."""

    def __init__(self, config: Config, folder: Path) -> None:
        self._config, self._folder = config, folder
        _check_commanding(config)
        self._operators = group_id(config.service.operators)
        self._calibration: Calibration = load_calibration(config.service.calibration)
        Pipeline(config, self._calibration)  # it reads the files that the config names
        self._source = LiveSource(
            config.devices, config.plc, writable=config.service.mode != "observe", on_event=log.info
        )
        self._bursts = watch_folder(config, folder / "bursts.taken", log.warning)
        self._arrived_at, self._newest_s = time.monotonic(), 0.0
        self._stop_signal: int | None = None

    def run(self) -> int:
        """Until SIGTERM or SIGINT. The exit status."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        config, source = self._config, self._source
        with ExitStack() as stack:
            stack.enter_context(claim_folder(self._folder, self._operators))
            if config.plc is not None and config.service.mode != "observe":
                device = next(d for d in config.devices if d.name == config.plc.device)
                place = (
                    Path(device.serial_port).resolve() if device.serial_port else device.endpoint
                )
                stack.enter_context(claim_plc(f"{place}, unit {device.unit_id}"))
            outlets = stack.enter_context(Outlets(config))
            history = History(self._folder, config.store)
            stack.callback(history.close)
            stack.enter_context(source)
            service = Service(
                config,
                self._calibration,
                history,
                source.link,
                self._silence,
                self._pause,
                sample_ages=source.sample_ages_s,
                plc_age=source.plc_age_s,
            )
            control = Control(self._operators, partial(_answer, service), source.wake)
            try:
                stack.enter_context(control.listening(self._folder))
            except OSError as error:
                log.error("status, approve and revert will not work: %s", error)
            notify("READY=1")
            try:
                self._loop(service, control, outlets)
            except Exception as error:
                log.exception("the service failed")
                service.crash(error)
                return 1
            notify("STOPPING=1")
            service.stop(signal.Signals(self._stop_signal or signal.SIGTERM).name)
        return 0

    def _loop(self, service: Service, control: Control, outlets: Outlets) -> None:
        step_s = self._config.service.step_s
        span_s = min(step_s * self._source.time_scale, max(step_s, LONGEST_SCALED_STEP_S))

        def step(seconds: float) -> None:
            service.step(self._read(seconds, step_s), self._source.health())
            outlets.publish(service.status)
            notify("WATCHDOG=1", f"STATUS={_summary(service.status)}")

        while self._stop_signal is None:
            step(span_s)
            control.carry_out(service.obey, then=lambda: step(0.0))

    def _read(self, seconds: float, timeout_s: float) -> Block:
        block = self._source.read(seconds, timeout_s if seconds else 0.0)
        if len(block):
            self._arrived_at, self._newest_s = time.monotonic(), float(block.time[-1])
        if self._bursts and (bursts := self._bursts.poll(self._newest_s)):
            block = replace(block, bursts=block.bursts + bursts)
        return block

    def _silence(self) -> float:
        return time.monotonic() - self._arrived_at

    def _pause(self) -> None:
        time.sleep(PLC_SCAN_S)

    def _on_signal(self, number: int, _frame: object) -> None:
        """It takes no lock, as the code that it interrupted may hold one."""
        self._stop_signal = number


def _check_commanding(config: Config) -> None:
    mode = config.service.mode
    if mode == "observe":
        return
    if config.plc is None:
        raise InputError(f'service.mode = "{mode}" needs a [plc] table; add one, or use "observe"')
    longest_s = min(config.plc.heartbeat_s, config.limits.max_data_age_s * 1.5) / BEATS_PER_TIME_OUT
    if config.service.step_s > longest_s:
        raise InputError(
            "service.step_s is too long for plc.heartbeat_s and limits.max_data_age_s; "
            f"set it to {longest_s:.2g} or less"
        )


def _answer(service: Service, request: GetStatus) -> Reply:
    if request.as_text:
        return Reply(True, describe(service.status))
    return Reply(True, status=msgspec.Raw(to_json(service.status)))


def _summary(status: Status) -> str:
    faults = [finding.kind for finding in status.findings if finding.state == "fault"]
    parts = [status.mode, f"faults: {', '.join(faults) or 'none'}", status.trim.progress.phase]
    if not status.data_fresh:
        parts.append("data is stale")
    return "; ".join([*parts, *filter(None, [status.store.problem])])

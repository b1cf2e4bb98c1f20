"""The service without its sockets: blocks and operators' requests in, a status out."""

import logging
import math
from collections.abc import Callable, Mapping

from edge.calibration import Calibration
from edge.config import Config
from edge.outputs.commands import runnable
from edge.outputs.status import Status, TrimStatus
from edge.outputs.status_text import progress_text
from edge.outputs.summaries import order_spectra, signal_statuses
from edge.pipeline import Outcome
from edge.service.linux.host import release_memory
from edge.service.persistence import Persistence
from edge.service.requests import Approve, Order, Resume
from edge.service.store.history import History
from edge.service.supervisor import Supervisor
from edge.trim.approvals import Refused
from edge.trim.audit import AuditEntry, offsets_text
from edge.trim.gate import Objection, Readings, check_turbine
from firmware_io.block import Block
from firmware_io.commands import PlcLink
from firmware_io.live import DeviceHealth

SAVE_S = 600.0
SPECTRA_S = 30.0
DAY_S = 86400.0
CRASHES_TO_DISTRUST = 2
CONFIRMING_READS = 20
log = logging.getLogger(__name__)


class Service:
    """`pause` lets the PLC scan while an operator waits. The other clocks are the Supervisor's."""

    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        history: History,
        link: PlcLink | None,
        silence: Callable[[], float] = lambda: 0.0,
        pause: Callable[[], None] = lambda: None,
        *,
        sample_ages: Callable[[], Mapping[str, float]] = dict,
        plc_age: Callable[[], float] | None = None,
    ) -> None:
        self._config, self._history, self._pause = config, history, pause
        self._records = records = history.records
        self._persistence = Persistence(config, calibration, history)
        ends = [e.event for e in records.recent_audit if e.event in ("stopped", "crashed")]
        crashing = ends[-CRASHES_TO_DISTRUST:] == ["crashed"] * CRASHES_TO_DISTRUST
        just_crashed = crashing and records.recent_audit[-1].event == "crashed"
        pipeline, how = self._persistence.resume(trust_state=not just_crashed)
        signals = [name for device in config.devices for name in device.signals]
        self.supervisor = Supervisor(
            config,
            pipeline,
            link,
            records,
            signals=signals,
            silence=silence,
            sample_ages=sample_ages,
            plc_age=plc_age,
        )
        records.record(AuditEntry(event="started", reason=f"in {config.service.mode} mode, {how}"))
        self.status = Status(
            turbine=config.turbine.name,
            mode=config.service.mode,
            utc=records.utc(),
            started_utc=records.utc(),
            store=history.health(),
        )
        self._save_s, self._spectra_s = SAVE_S, 0.0
        self._saved_after: tuple[object, ...] = ()
        self._spectra_of: tuple[object, ...] | None = None
        self._has_samples = False
        self._closed_by: set[str] | None = None

    def step(self, block: Block, devices: tuple[DeviceHealth, ...] = ()) -> Outcome:
        supervisor = self.supervisor
        outcome = supervisor.step(block)
        trim = self._trim(outcome)
        self._has_samples |= len(block) > 0
        self._history.keep(supervisor.now_s, block, outcome, supervisor.readings, trim.plc)
        milestone = (outcome.progress.phase, len(outcome.progress.steps), self._has_samples)
        if supervisor.now_s >= self._save_s or milestone != self._saved_after:
            self._persistence.save(supervisor.pipeline, routine=milestone == self._saved_after)
            self._save_s, self._saved_after = supervisor.now_s + SAVE_S, milestone
            release_memory()
        self._narrate(trim)
        self._renew_spectra(trim)
        self.status = self._status(outcome, trim, devices)
        return outcome

    def obey(self, order: Order, actor: str) -> str:
        """What came of it, for the operator. Raises Refused."""
        folder = self.status.store.folder
        try:
            return runnable(self._obey(order, actor), folder)
        except Refused as refusal:
            raise Refused(runnable(str(refusal), folder)) from None

    def _obey(self, order: Order, actor: str) -> str:
        supervisor = self.supervisor
        if isinstance(order, Approve):
            step = supervisor.commander.approve(actor, order.number)
            return f"approved step {step.number}: {step.kind} {offsets_text(step.offsets_deg)}"
        try:
            if isinstance(order, Resume):
                supervisor.resume(actor)
                return "trimming may go on"
            if order.void and self._config.service.mode == "observe":
                return self._void(actor, order.reason) + "; observe mode leaves the PLC as it is"
            done = self._revert(actor, order.reason, order.trial_only)
            return f"{done}; {self._void(actor, order.reason)}" if order.void else done
        finally:
            self._persistence.save(supervisor.pipeline)

    def stop(self, reason: str) -> None:
        self._withdraw()
        self._persistence.save(self.supervisor.pipeline)
        self._records.record(AuditEntry(event="stopped", reason=reason))

    def crash(self, error: BaseException) -> None:
        """The state is not saved: the step may have left it half changed."""
        self._withdraw()
        self._records.record(AuditEntry(event="crashed", reason=repr(error)[:300]))

    def _withdraw(self) -> None:
        if self.supervisor.has_plc:
            self.supervisor.commander.stop("the service is stopping")

    def _revert(self, actor: str, reason: str, keep_committed: bool) -> str:
        commander, now_s = self.supervisor.commander, self.supervisor.now_s
        commander.revert(now_s, actor, reason, keep_committed=keep_committed)
        for _ in range(CONFIRMING_READS):
            if commander.sender.in_flight is None:
                break
            self._pause()
            if commander.look(now_s) is None:
                break
        outcome = commander.last_outcome
        if outcome is None or outcome.event == "overdue" or not outcome.offsets_deg:
            raise Refused("the PLC has not confirmed the revert: see `rotorwatch status`")
        if outcome.event != "applied":
            raise Refused(f"the revert was not applied: {outcome.reason}")
        return (
            f"the PLC is going back to {offsets_text(outcome.offsets_deg)}; "
            "trimming is halted until `rotorwatch revert --resume`"
        )

    def _void(self, actor: str, reason: str) -> str:
        if not self._records.void():
            raise Refused(f"what was learned cannot be voided yet: {self._records.problem}")
        self._history.forget()
        self.supervisor.pipeline.void()
        self._records.record(AuditEntry(event="voided", actor=actor, reason=reason))
        self._spectra_s = 0.0
        return "all that was learned is void"

    def _trim(self, outcome: Outcome) -> TrimStatus:
        if not self.supervisor.has_plc:
            found = check_turbine(self.supervisor.readings, self._config.limits)
            lacking = Objection("plc", "the config has no [plc] table")
            return TrimStatus(progress=outcome.progress, objections=(lacking, *found))
        commander = self.supervisor.commander
        return TrimStatus(
            progress=outcome.progress,
            pending=commander.pending,
            halted=commander.halted,
            steps_left=max(self._config.rebalancing.max_steps - commander.ledger.spent, 0),
            gate_open=not commander.objections,
            objections=commander.objections,
            unmeasured=self._config.limits.unmeasured,
            heartbeat=commander.beating,
            plc=commander.sender.plc,
        )

    def _narrate(self, trim: TrimStatus) -> None:
        """The journal gets changes only."""
        if self._config.service.mode == "observe":
            return
        before = self.status.trim
        lasting = {o.check: o.reason for o in trim.objections if not o.passing}
        if set(lasting) != self._closed_by:
            self._closed_by = set(lasting)
            log.info("gate: %s", "; ".join(lasting.values()) or "no hazard")
        if trim.halted != before.halted and trim.halted is not None:
            log.warning("trim: halted: %s", trim.halted)
        elif trim.progress.phase not in (before.progress.phase, "halted"):
            log.info("trim: %s", progress_text(trim.progress))
        step = trim.pending
        if step and step.needs_approval and step.number != getattr(before.pending, "number", None):
            offsets = offsets_text(step.offsets_deg)
            log.warning("step %d awaits approval: %s %s", step.number, step.kind, offsets)

    def _renew_spectra(self, trim: TrimStatus) -> None:
        """They are of one day at one pitch setting, so that they show the rotor as it is."""
        if self.supervisor.has_plc and trim.plc is None:
            return
        offsets = trim.plc and (trim.plc.trial_deg or trim.plc.committed_deg)
        subject = (self._records.elapsed_s // DAY_S, offsets)
        if self._spectra_of not in (None, subject):
            self.supervisor.pipeline.restart_spectra()
        self._spectra_of = subject

    def _status(
        self, outcome: Outcome, trim: TrimStatus, devices: tuple[DeviceHealth, ...]
    ) -> Status:
        before, pipeline, readings = self.status, self.supervisor.pipeline, self.supervisor.readings
        fresh = readings.data_age_s <= self._config.limits.max_data_age_s
        orders, spectra, signals = before.orders, before.spectra, before.signals
        bearings = before.bearings
        if self.supervisor.now_s >= self._spectra_s:
            self._spectra_s = self.supervisor.now_s + SPECTRA_S
            orders, spectra = pipeline.orders.orders(), order_spectra(pipeline.orders)
            bearings = pipeline.bearing_views()
        if len(outcome.block) or not fresh:
            signals = signal_statuses(pipeline.front_end.cleaner, outcome.block)
        return Status(
            turbine=before.turbine,
            mode=before.mode,
            utc=self._records.utc(),
            started_utc=before.started_utc,
            steps=before.steps + 1,
            minutes=self._records.elapsed_s / 60,
            calibrated=bool(pipeline.calibration.sections),
            findings=outcome.findings.all(),
            trim=trim,
            data_fresh=fresh,
            readings=_numbers(readings),
            devices=devices,
            signals=signals,
            bad_signals=outcome.state.bad_signals,
            orders=orders,
            spectra=spectra,
            bearings=bearings,
            trends=tuple(self._records.recent_trends),
            audit=tuple(self._records.recent_audit),
            store=self._history.health(),
        )


def _numbers(readings: Readings) -> dict[str, float | None]:
    numbers = {
        "data_age_s": readings.data_age_s,
        "wind_m_s": readings.wind,
        "rotor_rpm": 60 * readings.rotor_hz,
        "vibration_m_s2": readings.vibration,
    }
    return {name: x if x is not None and math.isfinite(x) else None for name, x in numbers.items()}

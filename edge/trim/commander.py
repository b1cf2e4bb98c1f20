"""Keeps the gate's clocks, and does what the gate allows: send, beat or retreat."""

import math
from collections import Counter
from collections.abc import Callable

from msgspec.structs import replace

from edge.config import Config
from edge.trim import gate
from edge.trim.approvals import Pending, Refused
from edge.trim.audit import SELF, AuditEntry, Note, Trail
from edge.trim.gate import Objection, Readings, Request, Situation
from edge.trim.handshake import CommandSender
from edge.trim.ledger import Ledger
from edge.trim.proposal import Decision, Proposal, Standing
from firmware_io.commands import Offsets, PlcLink, PlcState, distance_deg, same_offsets

SETBACKS_TO_HALT = 3


class Commander:
    """Call `look`, step the pipeline, then call `act`. Whatever stalls stops the heartbeat.

    It only keeps alive a trial that it sent itself, so one left by an earlier run expires.
    `plc_age` gives the age of the PLC's state, where the link knows it better than our clock.
    """

    def __init__(
        self,
        config: Config,
        link: PlcLink,
        trail: Trail,
        plc_age: Callable[[], float] | None = None,
    ) -> None:
        self._config, self._limits, self._mode = config, config.limits, config.service.mode
        self.ledger = Ledger(trail)
        self.pending: Pending | None = None
        self.objections: tuple[Objection, ...] = ()
        self.last_outcome: AuditEntry | None = None

        self._now_s = self._acted_s = 0.0
        self._readings = Readings()
        self._approved: Request | None = None
        self._approver, self._approval_ends_s = "", 0.0
        self._target_deg: Offsets | None = None  # where the PLC was last seen heading
        self._ramp_ends_s = 0.0
        self._calm_from_s = 0.0
        self._paused_s = 0.0
        self._trial_since_s: float | None = None  # while we keep a trial alive
        self._trial_deg: Offsets | None = None  # as the PLC confirmed it
        self._taken_out_s = -math.inf
        self._setbacks: Counter[str] = Counter()
        sign, may_write = config.conventions.pitch_sign, self._mode != "observe"
        self.sender = CommandSender(link, sign, self.ledger, self._hear, may_write=may_write)
        self._plc_age = plc_age or (lambda: self._now_s - self.sender.read_s)

    @property
    def beating(self) -> bool:
        return self._trial_since_s is not None

    @property
    def halted(self) -> str | None:
        return self.ledger.halted

    @property
    def standing(self) -> Standing:
        ledger, plc = self.ledger, self.sender.plc
        return Standing(
            may_trim=self._mode != "observe",
            halted=ledger.halted,
            spent=ledger.spent,
            last_step=ledger.last_step,
            carried_out=ledger.carried_out,
            is_own_commit=bool(plc and same_offsets(plc.committed_deg, ledger.own_commit_deg)),
        )

    def look(self, now_s: float) -> PlcState | None:
        """Reads the PLC, and brings the audit trail into line with it."""
        self._now_s = now_s
        self.ledger.refresh()
        self.sender.read(now_s)
        self._follow()
        return self.sender.plc

    def act(
        self,
        now_s: float,
        decision: Decision,
        readings: Readings,
        still_fresh: Callable[[], bool] = lambda: True,
    ) -> None:
        self._now_s, self._readings, self.pending = now_s, readings, None
        if decision.halt is not None:
            self.halt(decision.halt)
        if decision.is_quiet and self.ledger.spent and self.ledger.trail.problem is None:
            self._note("renewed", "the rotor has long been quiet: a new fault gets a new budget")
        hazards, proposal = self._run_clocks(), decision.proposal
        if self.beating and hazards:
            self._withdraw(hazards[0].reason)
            if any(hazard.check == "vibration" for hazard in hazards):
                self._setback("vibration", "high vibration ended a trial")
        elif self.beating and proposal is not None and proposal.kind == "revert":
            self._withdraw(proposal.reason)
        else:
            if self.beating:
                self.sender.beat()
            if decision.take_out is not None:
                self._take_out(decision.take_out)
            elif proposal is not None and proposal.kind != "revert" and self.halted is None:
                self._consider(proposal, still_fresh)

    def approve(self, actor: str, number: int | None = None) -> Pending:
        step, approval_s = self.pending, self._config.service.approval_s
        if self._mode != "advise":
            raise Refused(f"nothing needs approval in {self._mode} mode")
        if step is None:
            raise Refused("no step is waiting for approval")
        if number not in (None, step.number):
            raise Refused(f"the step that is waiting is number {step.number}, not {number}")
        request = Request(step.number, step.kind, step.offsets_deg)
        if not self._note("approved", step.reason, actor, request):
            raise Refused(f"the approval cannot be stored: {self.ledger.trail.problem}")
        self._approved, self._approver = request, actor
        self._approval_ends_s = self._now_s + approval_s
        self.pending = replace(step, approved_by=actor, approval_left_s=approval_s)
        return self.pending

    def revert(self, now_s: float, actor: str, reason: str, *, keep_committed: bool) -> None:
        """An operator's retreat. It also halts, or `auto` would at once begin again."""
        for objection in gate.check_mode(self._situation()):
            raise Refused(objection.reason)
        self._let_go()
        self.halt(f"{actor} reverted the trim" + (f": {reason}" if reason else ""), actor)
        plc = self.look(now_s)
        if plc is None:
            raise Refused(
                f"the PLC does not answer ({self.sender.problem}). Any trial will expire, "
                "but committed offsets stay: try again"
            )
        self.last_outcome = None
        self._retreat(plc.committed_deg if keep_committed else gate.ZERO, actor, reason)

    def halt(self, reason: str, actor: str = SELF) -> None:
        """No more trials until `resume`, across restarts too."""
        self._approved = self.pending = None
        self.ledger.halt(reason, actor)

    def resume(self, actor: str) -> None:
        if not self._note("resumed", "", actor):
            raise Refused(f"trimming stays halted: {self.ledger.trail.problem}")
        self._setbacks.clear()

    def stop(self, reason: str) -> None:
        """Before the process ends."""
        if self.beating or self.ledger.open:
            self.look(self._now_s)
        if self.beating:
            self._withdraw(reason)
        self.sender.close()

    def _situation(self) -> Situation:
        now_s, ledger, since_s = self._now_s, self.ledger, self._trial_since_s
        return Situation(
            mode=self._mode,
            method=self._config.detection.imbalance_method,
            halted=ledger.halted,
            store_problem=ledger.trail.problem,
            readings=self._readings,
            plc=self.sender.plc,
            plc_problem=self.sender.problem,
            plc_age_s=self._plc_age(),
            steps_left=self._config.rebalancing.max_steps - ledger.spent,
            offered=ledger.offered,
            approved=self._approved,
            approval_left_s=self._approval_ends_s - now_s,
            in_flight=self.sender.in_flight is not None,
            owns_trial=self.beating,
            calm_s=now_s - self._calm_from_s,
            rested_s=now_s - self._ramp_ends_s,
            trial_s=0.0 if since_s is None else now_s - since_s,
            paused_s=self._paused_s,
        )

    def _run_clocks(self) -> list[Objection]:
        """Gives the hazards."""
        passed_s, self._acted_s = self._now_s - self._acted_s, self._now_s
        turbine = gate.check_turbine(self._readings, self._limits)
        if self.beating and any(objection.passing for objection in turbine):
            self._paused_s += passed_s
        now = self._situation()
        self.objections = tuple(gate.survey(now, self._limits))
        if not all(objection.passing for objection in self.objections):
            self._calm_from_s = self._now_s
            self.objections = tuple(o for o in self.objections if o.check != "calm")
        return gate.hazards(now, self._limits)

    def _consider(self, proposal: Proposal, still_fresh: Callable[[], bool]) -> None:
        wanted = Request(proposal.number, proposal.kind, proposal.offsets_deg)
        if self.sender.plc is None or wanted.number <= self.ledger.carried_out:
            return
        clearance = gate.judge(wanted, self._situation(), self._limits)
        request = replace(wanted, offsets_deg=clearance.offsets_deg)
        if request.number > self.ledger.last_step and self.ledger.trail.problem is None:
            # On disk before anyone reads it, so that no crash can give the number a new meaning.
            self._note("proposed", proposal.reason, request=request)
            clearance = gate.judge(wanted, self._situation(), self._limits)
        checks = {objection.check for objection in clearance.objections}
        own = (o for o in clearance.objections if o.check not in ("mode", "approval", "calm"))
        self.objections = tuple(dict.fromkeys([*self.objections, *own]))
        is_approved = self._mode == "advise" and "approval" not in checks

        if not checks:
            if not self.beating:
                self._trial_since_s = self._now_s
            actor = self._approver if is_approved else "auto mode"
            self.sender.send(self._now_s, request, actor, proposal.reason, still_fresh)
            self._follow()
        elif "budget" in checks and "in_flight" not in checks:
            self.halt(f"{self.ledger.spent} commands did not settle it; see the audit trail")
        elif not checks & {"step", "mode", "in_flight", "finite"}:
            self.pending = Pending(
                number=request.number,
                kind=request.kind,
                offsets_deg=request.offsets_deg,
                reason=proposal.reason,
                needs_approval=self._mode != "auto",
                approved_by=self._approver if is_approved else None,
                approval_left_s=self._approval_ends_s - self._now_s if is_approved else None,
            )

    def _withdraw(self, reason: str) -> None:
        """Stopping the heartbeat is enough. The revert only makes it quicker."""
        self._let_go()
        self._approved = None
        self._note("withdrawn", reason)
        if self.sender.plc is not None and self.ledger.trail.problem is None:
            self._retreat(self.sender.plc.committed_deg, SELF, reason)

    def _take_out(self, reason: str) -> None:
        """It asks again if the frame is lost, but does not hammer a PLC that will not listen."""
        is_due = self._now_s - self._taken_out_s >= self._limits.calm_s
        if is_due and self._setbacks["take out"] < SETBACKS_TO_HALT and self.sender.plc:
            self._taken_out_s = self._now_s
            self._setbacks["take out"] += 1
            self._retreat(gate.ZERO, SELF, reason)

    def _retreat(self, offsets_deg: Offsets, actor: str, reason: str) -> None:
        request = Request(0, "revert", offsets_deg)
        if not gate.judge(request, self._situation(), self._limits).objections:
            self.sender.send(self._now_s, request, actor, reason)
            self._follow()

    def _let_go(self) -> None:
        self._trial_since_s = self._trial_deg = None
        self._calm_from_s, self._paused_s = self._now_s, 0.0

    def _hear(self, news: AuditEntry) -> None:
        is_latest = news.sequence == self.ledger.sequence
        if is_latest:
            self.last_outcome = news
        is_judged = news.event in ("applied", "refused", "mismatch")
        if is_judged and self._approved and self._approved.number == news.step:
            self._approved = None
        if news.event == "applied":
            del self._setbacks["refusal"]
            if news.kind == "commit":
                self._let_go()
                self._setbacks.clear()
            elif news.kind == "trial" and self.beating:
                self._trial_since_s, self._trial_deg = self._now_s, news.offsets_deg
        elif is_latest or news.event != "unconfirmed":
            self._calm_from_s = self._now_s
            if self._trial_deg is None and is_latest:
                self._let_go()
        if news.event == "mismatch":
            self.halt("the PLC shows other offsets than it was sent")
        elif news.event == "refused" and news.kind != "revert":
            self._setback("refusal", f"the PLC refused a command ({news.reason})")

    def _follow(self) -> None:
        """Takes the PLC's word for what has happened."""
        plc = self.sender.plc
        if plc is None:
            return
        origin, self._target_deg = self._target_deg, plc.trial_deg or plc.committed_deg
        if not same_offsets(origin, self._target_deg):
            moved = distance_deg(origin or plc.applied_deg, self._target_deg)
            ramp_s = moved / self._limits.max_rate_deg_s if math.isfinite(moved) else 0.0
            self._ramp_ends_s = max(self._ramp_ends_s, self._now_s) + ramp_s
        is_settled = self.sender.in_flight is None
        if self.beating and is_settled and not same_offsets(plc.trial_deg, self._trial_deg):
            self._let_go()
            reason = "the PLC no longer runs the trial"
            self.ledger.record(AuditEntry(event="ended", reason=reason, plc=plc))

    def _setback(self, kind: str, what: str) -> None:
        self._setbacks[kind] += 1
        if self._setbacks[kind] >= SETBACKS_TO_HALT:
            self.halt(f"{what} {SETBACKS_TO_HALT} times")

    def _note(
        self, event: Note, reason: str, actor: str = SELF, request: Request | None = None
    ) -> bool:
        entry = AuditEntry(event=event, actor=actor, reason=reason, plc=self.sender.plc)
        if request is not None:
            number, kind, offsets = request.number, request.kind, request.offsets_deg
            entry = replace(entry, step=number, kind=kind, offsets_deg=offsets)
        return self.ledger.record(entry)

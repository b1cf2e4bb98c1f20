"""Decides, step by step, whether to send the proposal, keep the trial alive, or retreat."""

import math
from collections import Counter
from collections.abc import Callable

from msgspec.structs import replace

from edge.config import Config
from edge.trim import gate
from edge.trim.approvals import Approval, Pending, Refused
from edge.trim.audit import SELF, AuditEntry, Note, Trail
from edge.trim.gate import Objection, Readings
from edge.trim.handshake import CommandSender
from edge.trim.proposal import Proposal
from firmware_io.commands import Offsets, PlcLink, PlcState, distance_deg, same_offsets

SETBACKS_TO_HALT = 3


class Commander:
    """Call `look`, step the pipeline, then call `act`. Whatever stalls stops the heartbeat.

    It only keeps alive a trial that it sent itself, so one left by an earlier run expires.
    """

    def __init__(self, config: Config, link: PlcLink, trail: Trail) -> None:
        self._settings, self._limits, self._trail = config.service, config.limits, trail
        self.pending: Pending | None = None
        self.objections: tuple[Objection, ...] = ()
        self.last_outcome: AuditEntry | None = None
        self.halted: str | None = None
        self._recalled = False
        self._recall_halt()

        self._now_s = 0.0
        self._readings = Readings()
        self._approval: Approval | None = None
        self._seen: PlcState | None = None
        self._ramp_ends_s = 0.0
        self._calm_from_s = 0.0  # since the last hazard or failed command
        self._paused_since_s: float | None = None
        self._trial_since_s: float | None = None  # while we keep a trial alive
        self._trial_deg: Offsets | None = None  # as the PLC confirmed it
        self._setbacks: Counter[str] = Counter()
        self.sender = CommandSender(link, config.conventions.pitch_sign, trail, self._settled)

    @property
    def beating(self) -> bool:
        return self._trial_since_s is not None

    def look(self, now_s: float) -> PlcState | None:
        """Reads the PLC."""
        self._now_s = now_s
        self.sender.read(now_s)
        self._follow()
        return self.sender.plc

    def act(
        self,
        now_s: float,
        proposal: Proposal | None,
        readings: Readings,
        still_fresh: Callable[[], bool] = lambda: True,
    ) -> None:
        self._now_s, self._readings = now_s, readings
        if not self._recalled:
            self._recall_halt()
        found = self._survey()
        hazard = next((objection for objection in found if not objection.passing), None)
        if hazard is not None:
            self._calm_from_s = now_s
        elif now_s - self._calm_from_s < self._limits.calm_s:
            found.append(Objection("calm", "waiting for limits.calm_s to pass", passing=True))
        self.objections, self.pending = tuple(found), None
        if self._settings.mode == "observe":
            return

        if self.beating and (cause := hazard or self._overdue()):
            self._withdraw(cause.reason)
            if cause.check == "vibration":
                self._setback("vibration", "high vibration ended a trial")
        elif proposal is not None and proposal.kind == "revert":
            if self.beating:
                self._withdraw(proposal.reason)
        else:
            if self.beating:
                self.sender.beat()
            if proposal is not None and self.halted is None:
                self._consider(proposal, still_fresh)

    def approve(self, actor: str, number: int | None = None) -> Pending:
        step = self.pending
        if self._settings.mode != "advise":
            raise Refused(f"nothing needs approval in {self._settings.mode} mode")
        if step is None:
            raise Refused("no step is waiting for approval")
        if number not in (None, step.number):
            raise Refused(f"the step that is waiting is number {step.number}, not {number}")
        entry = AuditEntry(
            event="approved",
            actor=actor,
            reason=f"step {step.number}: {step.reason}",
            kind=step.kind,
            offsets_deg=step.offsets_deg,
        )
        if not self._trail.record(entry):
            raise Refused(f"the approval cannot be stored: {self._trail.problem}")
        self._approval = Approval(step, actor, self._now_s + self._settings.approval_s)
        self.pending = replace(step, approved_by=actor, approval_left_s=self._settings.approval_s)
        return self.pending

    def revert(self, now_s: float, actor: str, reason: str, *, keep_committed: bool) -> None:
        """An operator's retreat. It also halts, or `auto` would at once begin again."""
        if self._settings.mode == "observe":
            raise Refused('observe mode never writes to the PLC: set service.mode = "advise"')
        self._trial_since_s = self._trial_deg = None
        self.halt(f"{actor} reverted the trim" + (f": {reason}" if reason else ""), actor)
        plc = self.look(now_s)
        if plc is None:
            raise Refused(
                f"the PLC does not answer ({self.sender.problem}). Any trial will expire, "
                "but committed offsets stay: try again"
            )
        self._retreat(plc.committed_deg if keep_committed else gate.ZERO, plc, actor, reason)

    def halt(self, reason: str, actor: str = SELF) -> None:
        """No more trials until `resume`, across restarts too."""
        self.halted, self._approval, self.pending = reason, None, None
        self._note("halted", reason, actor)

    def resume(self, actor: str) -> None:
        if not self._trail.record(AuditEntry(event="resumed", actor=actor)):
            raise Refused(f"trimming stays halted: {self._trail.problem}")
        self.halted = None
        self._setbacks.clear()

    def stop(self, reason: str) -> None:
        """Before the process ends."""
        if self.beating:
            self.look(self._now_s)
        if self.beating:
            self._withdraw(reason)

    def _recall_halt(self) -> None:
        """A trail that was in trouble at the start is asked again until it is well."""
        last_word = self._trail.latest("halted", "resumed")
        if last_word is not None and last_word.event == "halted":
            self.halted = last_word.reason
        self._recalled = self._trail.problem is None

    def _survey(self) -> list[Objection]:
        """All that stands against a command, whatever its offsets."""
        found = list(gate.check_turbine(self._readings, self._limits))
        if not any(objection.passing for objection in found):
            self._paused_since_s = None
        elif self._paused_since_s is None:
            self._paused_since_s = self._now_s
        if self._trail.problem is not None:
            found.append(Objection("store", self._trail.problem))
        if self.sender.plc is not None:
            found.extend(gate.check_plc(self.sender.plc, self._limits))
        else:
            brief = self._now_s - self.sender.read_s <= self._limits.max_data_age_s
            found.append(Objection("plc", f"the PLC is silent: {self.sender.problem}", brief))
        return found

    def _overdue(self) -> Objection | None:
        if self.halted is not None:
            return Objection("halted", self.halted)
        for since_s, key in (
            (self._paused_since_s, "max_pause_s"),
            (self._trial_since_s, "max_trial_s"),
        ):
            if since_s is not None and self._now_s - since_s > getattr(self._limits, key):
                return Objection(key, f"the trial outlasted limits.{key}")
        return None

    def _consider(self, proposal: Proposal, still_fresh: Callable[[], bool]) -> None:
        plc = self.sender.plc
        if plc is None or self.sender.in_flight is not None:
            return
        verdict = self._judge(proposal, plc)
        if (
            proposal.kind == "trial"
            and self.beating
            and same_offsets(verdict.offsets_deg, plc.trial_deg)
        ):
            return
        objections = [*self.objections, *verdict.objections]
        if plc.trial_deg is not None and not self.beating:
            objections.append(Objection("orphan", "the PLC runs a trial that is not ours", True))
        self.objections = tuple(dict.fromkeys(objections))

        step = Pending(
            number=proposal.number,
            kind=proposal.kind,
            offsets_deg=verdict.offsets_deg,
            reason=proposal.reason,
            needs_approval=self._settings.mode != "auto",
        )
        if self._approval is not None and self._approval.covers(step, self._now_s):
            left_s = self._approval.until_s - self._now_s
            step = replace(step, approved_by=self._approval.actor, approval_left_s=left_s)
        if self.objections or (step.needs_approval and step.approved_by is None):
            self.pending = step
            return

        if not self.beating:
            self._trial_since_s = self._now_s
        actor = step.approved_by or "auto mode"
        self.sender.send(self._now_s, step.kind, step.offsets_deg, actor, step.reason, still_fresh)
        self._follow()

    def _judge(self, proposal: Proposal, plc: PlcState) -> gate.Clearance:
        rested_s = self._now_s - self._ramp_ends_s
        return gate.judge(
            proposal.kind, proposal.offsets_deg, plc, self._readings, rested_s, self._limits
        )

    def _withdraw(self, reason: str) -> None:
        """Stopping the heartbeat is enough. The revert only makes it quicker."""
        self._trial_since_s = self._trial_deg = self._approval = None
        self._calm_from_s = self._now_s
        self._note("withdrawn", reason)
        plc = self.sender.plc
        if plc is not None and self._trail.problem is None:
            self._retreat(plc.committed_deg, plc, SELF, reason)

    def _retreat(self, offsets_deg: Offsets, plc: PlcState, actor: str, reason: str) -> None:
        verdict = gate.judge("revert", offsets_deg, plc, self._readings, 0.0, self._limits)
        if not verdict.objections:
            self.sender.send(self._now_s, "revert", offsets_deg, actor, reason, lambda: True)
            self._follow()

    def _settled(self, outcome: AuditEntry) -> None:
        self.last_outcome = outcome
        if outcome.event not in ("unconfirmed", "withheld"):
            self._approval = None
        if outcome.event == "applied":
            del self._setbacks["refusal"]
            if outcome.kind == "commit":
                self._trial_since_s = self._trial_deg = None
                self._setbacks.clear()
            elif outcome.kind == "trial" and self.beating:
                self._trial_since_s, self._trial_deg = self._now_s, outcome.offsets_deg
            return
        self._calm_from_s = self._now_s
        if self._trial_deg is None:
            self._trial_since_s = None
        if outcome.event == "mismatch":
            self.halt("the PLC shows other offsets than it was sent")
        elif outcome.event == "refused" and outcome.kind != "revert":
            self._setback("refusal", f"the PLC refused a command ({outcome.reason})")

    def _follow(self) -> None:
        """Takes the PLC's word for what has happened."""
        plc, before = self.sender.plc, self._seen
        if plc is None:
            return
        self._seen = plc
        target = plc.trial_deg or plc.committed_deg
        origin = (before.trial_deg or before.committed_deg) if before else None
        if not same_offsets(origin, target):
            moved = distance_deg(origin or plc.applied_deg, target)
            ramp_s = moved / self._limits.max_rate_deg_s if math.isfinite(moved) else 0.0
            self._ramp_ends_s = max(self._ramp_ends_s, self._now_s) + ramp_s
        if before and plc.sequence not in (before.sequence, self.sender.sequence):
            self._calm_from_s = self._now_s
            self._note("unexpected", f"the PLC's sequence went to {plc.sequence}, not by us")
        settled = self.sender.in_flight is None
        if self.beating and settled and not same_offsets(plc.trial_deg, self._trial_deg):
            self._trial_since_s = self._trial_deg = None
            self._calm_from_s = self._now_s
            self._note("ended", "the PLC no longer runs the trial")

    def _setback(self, kind: str, what: str) -> None:
        self._setbacks[kind] += 1
        if self._setbacks[kind] >= SETBACKS_TO_HALT:
            self.halt(f"{what} {SETBACKS_TO_HALT} times")

    def _note(self, event: Note, reason: str, actor: str = SELF) -> None:
        self._trail.record(AuditEntry(event=event, actor=actor, reason=reason, plc=self._seen))

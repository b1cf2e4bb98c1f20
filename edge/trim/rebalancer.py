"""The rebalancing state machine: measure, probe, identify, correct, verify, then commit or undo.

It only proposes. What was carried out, it learns from the PLC's state; what was applied to the
blades, from the signals. The monitor's estimate uses every step so far.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec

from edge.config import Config
from edge.findings import Findings
from edge.memory import added
from edge.monitors.imbalance.estimator import ImbalanceEstimate
from edge.monitors.imbalance.pool import Pool, is_probed, mean_trim
from edge.monitors.imbalance.rotor import HALF_WIDTH, Rotor
from edge.monitors.imbalance.view import ImbalanceView
from edge.trim import judgement
from edge.trim.judgement import Error
from edge.trim.offsets import toward
from edge.trim.proposal import Phase, Proposal, TrimProgress, TrimStep
from edge.trim.run import Purpose, Run, Step
from edge.trim.wiring import find_mistake
from firmware_io.block import Block
from firmware_io.commands import CommandKind, Offsets, PlcState, same_offsets

_SETTLE_S = 15.0
_LONGEST_SUSPECT_S = 600.0
_QUIET_BATCHES = 300  # without an alarm, after which a new fault gets its steps afresh
_HISTORY = 60
_INCONSISTENT = "no steady pitch error explains the 1P; check the calibration and the sensors"
_PHASES: dict[str, Phase] = {
    "baseline": "measuring",
    "probe": "probing",
    "correction": "correcting",
}


class Memory(msgspec.Struct):
    run: Run | None = None
    history: list[TrimStep] = msgspec.field(default_factory=list)
    phase: Phase = "watching"
    reason: str = ""
    now_s: float = 0.0
    proposals: int = 0
    steps_used: int = 0
    has_probed: bool = False


@dataclass(frozen=True)
class Pending:
    proposal: Proposal
    step: Step | None = None  # that a trial begins
    then: Phase = "done"  # once a commit or a revert is carried out


class Rebalancer:
    migrations = (
        [
            added(f"run.steps.*.{cells}.*.{key}")
            for cells in ("earlier", "measured.cells")
            for key in ("conditions.power_w", "conditions.sway_hz", "stretch")
        ],
    )

    def __init__(self, config: Config, learned_from: Sequence[str] = ()) -> None:
        self.learned_from = learned_from  # as the estimate that it works with
        self._view: ImbalanceView
        self.only_trusted_trim: complex | None = None  # set for one step, by a run that failed
        self._config, self._rotor = config, Rotor(config.conventions)
        self.memory = Memory()
        self.pending: Pending | None = None

    @property
    def progress(self) -> TrimProgress:
        memory = self.memory
        running = map(self._described, memory.run.steps) if memory.run else ()
        return TrimProgress(memory.phase, memory.reason, (*memory.history, *running))

    def halt(self, reason: str) -> None:
        """Propose nothing until `resume`. The caller withdraws any trial."""
        self._end("halted", reason)

    def resume(self) -> None:
        if self.memory.phase == "halted":
            self._end("watching", "")
            self.memory.steps_used, self.memory.has_probed = 0, False

    def propose(
        self, findings: Findings, view: ImbalanceView, block: Block, plc: PlcState | None
    ) -> Proposal | None:
        if view.estimate and (view.estimate.basis == "model" or not view.estimate.is_placed):
            view = replace(view, estimate=None)
        view = replace(view, estimator=view.estimator.without_model())
        memory, self._view, self.only_trusted_trim = self.memory, view, None
        if len(block):
            memory.now_s = float(block.time[-1])
        if plc is None or memory.phase == "halted":
            return None
        if memory.run is None:
            if self._view.fresh and plc.trial_deg is None:
                self._consider(findings, plc)
        else:
            self._follow(memory.run, plc)
            if memory.run:
                self._advance(memory.run, findings)
        return self.pending.proposal if self.pending else None

    def _follow(self, run: Run, plc: PlcState) -> None:
        """Bring the run into line with the PLC, whose state is the truth."""
        pending, memory = self.pending, self.memory
        kind = pending.proposal.kind if pending else None
        closes = pending and same_offsets(plc.committed_deg, pending.proposal.offsets_deg)
        if pending and closes and kind != "trial" and plc.trial_deg is None:
            last = TrimStep(
                "commit" if kind == "commit" else "undo", memory.now_s, plc.committed_deg
            )
            self._end(pending.then, pending.proposal.reason, last)
            return
        if same_offsets(plc.trial_deg, run.trial) and same_offsets(
            plc.committed_deg, run.baseline.offsets
        ):
            return
        if pending and pending.step and plc.trial_deg is not None:
            pending.step.offsets, pending.step.start_s = plc.trial_deg, memory.now_s
            run.steps.append(pending.step)
            memory.steps_used += 1
            memory.phase, self.pending = _PHASES[pending.step.purpose], None
        elif plc.trial_deg is None:
            self._end("watching", "the trial was interrupted; what it measured is kept")
        elif kind != "revert":
            self._undo(run, "watching", "the PLC holds a trial that this run did not ask for")

    def _consider(self, findings: Findings, plc: PlcState) -> None:
        memory, view = self.memory, self._view
        if not self._is_called_for(findings):
            if (
                view.batches_at_setting > _QUIET_BATCHES
                and findings.rotor_imbalance.level != "alarm"
            ):
                memory.steps_used = 0
                memory.has_probed &= findings.rotor_imbalance.state == "fault"
        elif self._view.pitch_is_reversed:
            self.halt("the pitch sign is reversed (conventions.pitch_positive)")
        elif memory.steps_used >= self._config.rebalancing.max_steps:
            self.halt(f"{memory.steps_used} steps did not settle it; the rotor needs a visit")
        else:
            baseline = Step("baseline", plc.committed_deg, memory.now_s)
            baseline.measured = Pool.of(view.current)
            memory.run = Run([baseline], view.rotor_changes)
            memory.phase, memory.reason = "measuring", "measuring the rotor as it is"
            self._advance_baseline(memory.run, findings)

    def _is_called_for(self, findings: Findings) -> bool:
        if _obstacle(findings) or _gauge_is_suspect(findings):
            return False
        seen = self._view
        if seen.estimate is not None:
            return findings.pitch_misalignment.level == "alarm"
        placed = any(math.isfinite(cell.conditions.pitch_deg) for cell in seen.cells)
        return findings.rotor_imbalance.state == "fault" and placed and not self.memory.has_probed

    def _advance(self, run: Run, findings: Findings) -> None:
        if self.pending and self.pending.proposal.kind == "revert":
            return
        if obstacle := _obstacle(findings):
            self._undo(run, "watching", obstacle)
        elif self._view.rotor_changes != run.rotor_changes:
            self._undo(run, "watching", "the rotor changed during the run")
        elif self._view.fresh:
            for batch in self._view.fresh:
                if batch.start_s >= run.step.start_s + _SETTLE_S or run.trial is None:
                    run.step.measured.add(batch)
            if self._is_held(run, findings):
                return
            if run.trial is None:
                self._advance_baseline(run, findings)
            elif self.pending is None and run.step.purpose == "probe":
                self._advance_probe(run)
            elif self.pending is None and run.step.measured.cells:
                self._advance_correction(run)

    def _is_held(self, run: Run, findings: Findings) -> bool:
        """A suspect gauge pauses the run, but no trial waits long for a verdict."""
        if not _gauge_is_suspect(findings):
            run.gauge_suspect_since_s = None
            return False
        if run.gauge_suspect_since_s is None:
            run.gauge_suspect_since_s = self.memory.now_s
        if (
            run.trial is not None
            and self.memory.now_s - run.gauge_suspect_since_s > _LONGEST_SUSPECT_S
        ):
            self._undo(run, "halted", f"a gauge may be failing: {findings.load_sensor.reason}")
        return True

    def _advance_baseline(self, run: Run, findings: Findings) -> None:
        estimate = self._view.estimate
        if not self._is_called_for(findings):
            self._end("watching", "")
        elif self.pending or run.step.minutes < self._config.rebalancing.min_step_minutes:
            return
        elif estimate is None:
            self._probe(run)
        elif not estimate.is_consistent:
            self.memory.reason = _INCONSISTENT
        else:
            run.step.error = self._error(estimate, run.step)
            if not self._correct(run, estimate):
                self._end(
                    "halted", "the error is beyond the trim's limits; the rotor needs a visit"
                )

    def _advance_probe(self, run: Run) -> None:
        settings, step = self._config.rebalancing, run.step
        if step.minutes < settings.min_step_minutes:
            return
        # A probe much longer than its baseline teaches little more.
        out_of_time = step.minutes >= min(settings.max_step_minutes, 3 * run.baseline.minutes)
        seen = self._view
        solution = self._view.estimator.solve(seen.cells, seen.without)
        if solution is None:
            if is_probed(seen.cells):
                self._undo(run, "watching", "the wind changed; the rotor is measured again in it")
            else:
                self._undo(run, "halted", "the pitch signals do not show the probe's offsets")
            return
        estimate = solution.estimate(self._rotor.point(run.baseline.offsets))
        step.error = self._error(estimate, step)
        run.baseline.error = error = self._error(estimate, run.baseline)
        verdict = judgement.after_probe(error, estimate.pitch_evidence, out_of_time, self._config)
        if verdict == "measure":
            return
        self.memory.has_probed = True
        if not estimate.is_consistent:
            self._undo(run, "halted", _INCONSISTENT)
        elif verdict == "finish" or not self._correct(run, estimate):
            self._undo(run, "done", "the probe shows no pitch error clearly beyond the tolerance")

    def _advance_correction(self, run: Run) -> None:
        settings, step, estimate = self._config.rebalancing, run.step, self._view.estimate
        earlier = self._view.estimator.solve(step.earlier, self._view.without)
        checked = earlier.check(step.measured.cells) if earlier else None
        out_of_time = step.minutes >= settings.max_step_minutes
        if checked is None or estimate is None or run.baseline.error is None:
            if out_of_time:
                self._undo(run, "watching", "the correction could not be measured")
            return
        measured, step.error = Error(*checked), self._error(estimate, step)
        worse = judgement.is_worse(measured, run.fallback.error or run.baseline.error)
        if not worse and step.minutes < settings.min_step_minutes:
            return
        polished = step.is_last or self.memory.steps_used >= settings.max_steps
        verdict = judgement.after_correction(step.error, out_of_time, self._config)
        if not (worse or polished) and verdict == "measure":
            return
        if self._is_miswired(run):
            return
        if worse:
            self._retreat(run)
        elif not estimate.is_consistent:
            self._undo(run, "halted", _INCONSISTENT)
        elif not polished and verdict == "correct" and self._correct(run, estimate, out_of_time):
            return
        elif judgement.is_better(measured, run.baseline.error):
            spread = self._rotor.spread(step.error.point)
            left = f"{spread:.2f}° ± {step.error.uncertainty:.2f}°"
            reason = f"measured to be better: {left} of spread left"
            self._ask("commit", step.offsets, reason, "committing")
        elif out_of_time:
            self._undo(run, "halted", "the correction could not be shown to be better")

    def _is_miswired(self, run: Run) -> bool:
        seen = self._view
        mistake = find_mistake(self._view.estimator, seen.cells, seen.without)
        if mistake:
            self._undo(run, "halted", f"the 1P answers to the trim as if {mistake}")
        return mistake is not None

    def _retreat(self, run: Run) -> None:
        fallback, reason = run.fallback, "the correction made the 1P worse"
        if fallback is run.baseline or run.step.is_last:
            self._undo(run, "halted", f"{reason}; check the calibration and [conventions]")
        else:
            self._try(run, "correction", fallback.offsets, f"{reason}; going back", is_last=True)

    def _probe(self, run: Run) -> None:
        size, start = self._config.rebalancing.probe_deg, run.baseline.offsets
        centre = self._rotor.point(start)
        # Along blade 1, a wrong blade order cannot spoil the response. Inwards leaves room.
        target = self._rotor.offsets(centre + (-size if centre.real > 0 else size))
        offsets = toward(target, start, self._config.limits)
        self._try(run, "probe", offsets, "a probe, to learn how the 1P answers to pitch")

    def _correct(self, run: Run, estimate: ImbalanceEstimate, is_last: bool = False) -> bool:
        """False if no setting within the limits is closer than this one."""
        limits, now = self._config.limits, run.step.offsets
        offsets = toward(self._rotor.offsets(-estimate.pitch_error), now, limits)
        left, was = (abs(estimate.pitch_error + self._rotor.point(at)) for at in (offsets, now))
        if was - left < max(limits.pitch_resolution_deg / 4, 0.01):
            return False
        spread = self._rotor.spread(estimate.pitch_error + self._rotor.point(now))
        is_last = is_last and left < estimate.pitch_deviation and spread < 0.3
        self._try(run, "correction", offsets, f"to take out {spread:.2f}° of spread", is_last)
        return True

    def _try(
        self, run: Run, purpose: Purpose, offsets: Offsets, reason: str, is_last: bool = False
    ) -> None:
        earlier = list(self._view.cells)
        step = Step(purpose, offsets, self.memory.now_s, earlier, is_last=is_last)
        self._ask("trial", offsets, reason, self.memory.phase, step=step)

    def _undo(self, run: Run, then: Phase, reason: str) -> None:
        if then == "halted" and run.baseline.measured.cells:
            # What a failed run seemed to teach cannot be trusted.
            self.only_trusted_trim = mean_trim(run.baseline.measured.cells)
        self._ask("revert", run.baseline.offsets, reason, "undoing", then=then)
        if run.trial is None:
            self._end(then, reason)

    def _ask(
        self,
        kind: CommandKind,
        offsets: Offsets,
        reason: str,
        phase: Phase,
        step: Step | None = None,
        then: Phase = "done",
    ) -> None:
        memory = self.memory
        memory.proposals += 1
        memory.phase, memory.reason = phase, reason
        self.pending = Pending(Proposal(memory.proposals, kind, offsets, reason), step, then)

    def _end(self, phase: Phase, reason: str, *closing: TrimStep) -> None:
        memory = self.memory
        if memory.run is not None and memory.run.trial is not None:
            steps = map(self._described, memory.run.steps)
            memory.history = [*memory.history, *steps, *closing][-_HISTORY:]
        memory.run, memory.phase, memory.reason, self.pending = None, phase, reason, None

    def _error(self, estimate: ImbalanceEstimate, step: Step) -> Error:
        point = estimate.pitch_error + self._rotor.point(step.offsets)
        return Error(point, estimate.pitch_deviation)

    def _described(self, step: Step) -> TrimStep:
        error = step.error
        return TrimStep(
            step.purpose,
            round(step.start_s, 1),
            step.offsets,
            round(step.minutes, 1),
            round(self._rotor.spread(error.point), 3) if error else None,
            round(HALF_WIDTH * error.deviation, 3) if error else None,
        )


def _obstacle(findings: Findings) -> str | None:
    if findings.pitch_system.state == "fault":
        return "the pitch system has a fault"
    if findings.load_sensor.state == "fault":
        return "a load sensor has a fault"
    mass = findings.mass_imbalance
    if mass.level == "alarm" and mass.onset_s is not None:
        return "the rotor has gained mass, perhaps ice, which also spoils the lift"
    return None


def _gauge_is_suspect(findings: Findings) -> bool:
    """A gauge may be failing, and its monitor has not made up its mind."""
    gauges = findings.load_sensor
    return (
        gauges.state == "unknown" and (gauges.statistic or 0) > (gauges.threshold or math.inf) / 2
    )

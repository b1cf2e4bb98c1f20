"""Turns the evidence into the events of `states.TABLE`, and each state into a proposal.

It only proposes. What was carried out, it learns from the audit trail and the PLC's state; what
the blades really had, from the signals.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import msgspec
import numpy as np

from edge.config import Config
from edge.findings import Findings
from edge.memory import added, removed, renamed
from edge.monitors.imbalance.estimator import Solution
from edge.monitors.imbalance.pool import Pool, mean_trim
from edge.monitors.imbalance.rotor import HALF_WIDTH, SPREAD_PER_SIZE, Rotor
from edge.monitors.imbalance.view import ImbalanceView
from edge.operating_state import OperatingState
from edge.trim import judgement, proof, states
from edge.trim.advice import moves_text
from edge.trim.gate import APPLIED_DEG
from edge.trim.judgement import Error
from edge.trim.levels import LevelMeter, Levels, Sample
from edge.trim.offsets import legs, toward, within_range
from edge.trim.proposal import Decision, Proposal, Standing, TrimProgress, TrimStep
from edge.trim.readings import gauge_is_suspect, open_faults, was_spoiled
from edge.trim.run import Claim, Purpose, Run, Step
from edge.trim.states import Event, State
from edge.trim.wiring import find_mistake
from firmware_io.block import Block
from firmware_io.commands import Offsets, PlcState, distance_deg, same_offsets

_SETTLE_S = 15.0  # after a ramp
_STOP_S = 120.0  # without production, in which a crew may have touched the rotor
_FRESH_PROOF_S = 300.0
_LONGEST_SUSPECT_S = 600.0
_LONGEST_MISSED_MINUTES = 12.0
_FEWEST_PROOF_TURNS = 24
_SMALLEST_PROBE_DEG = 0.35  # that still teaches the response
_BASELINE_BATCHES = 48
_QUIET_BATCHES = 300  # without an alarm, after which a new fault gets its steps afresh
_HISTORY = 60
_INCONSISTENT = "no steady pitch error explains the 1P; check the calibration and the sensors"
_RETURN = "a short return to the old offsets, where the old 1P must come back"
_CHANGED = "a sensor, the encoder or the rotor has changed"


class Memory(msgspec.Struct):
    history: list[TrimStep] = msgspec.field(default_factory=list)
    state: State = "watching"
    reason: str = ""
    now_s: float = 0.0
    proposals: int = 0
    steps_used: int = 0  # as the audit trail last said
    has_probed: bool = False
    before_commit_deg: float | None = None  # the size of the error that the last commit took out
    clipped_below_deg: float | None = None  # the collective pitch at which a trial was clipped


class Rebalancer:
    migrations = (
        [],  # of the run, which is no longer saved
        [
            removed("run"),
            renamed("phase", "state"),
            added("history.*.number"),
            added("before_commit_deg"),
            added("clipped_below_deg"),
        ],
    )

    def __init__(self, config: Config, learned_from: Sequence[str] = ()) -> None:
        self.learned_from = learned_from  # as the estimate that it works with
        self._config, self._settings = config, config.rebalancing
        self._rotor = Rotor(config.conventions)
        self.memory = Memory()
        self._mechanical_error_deg: Offsets | None = None
        self._view: ImbalanceView
        self._standing, self._decision = Standing(), Decision()
        self.forget_run()

    def forget_run(self) -> None:
        """Nothing is proposed or proven from memory."""
        self._run: Run | None = None
        self._proposal: Proposal | None = None
        self._meter = LevelMeter()
        self._at_rest: deque[Sample] = deque(maxlen=_BASELINE_BATCHES)  # at the committed offsets
        self._rest_since_s, self._rest_key = -math.inf, (None, 0)
        self._produced_s = self.memory.now_s
        self._take_out: str | None = None

    @property
    def progress(self) -> TrimProgress:
        memory, run = self.memory, self._run
        running = map(self._described, run.steps) if run else ()
        is_waiting = run is not None and len(run.steps) == 1 and run.asked is not None
        phase = "measuring" if is_waiting else states.phase_of(memory.state)
        steps = (*memory.history, *running)
        return TrimProgress(phase, memory.reason, steps, self._mechanical_error_deg)

    def decide(
        self,
        findings: Findings,
        view: ImbalanceView,
        block: Block,
        state: OperatingState,
        plc: PlcState | None,
        standing: Standing,
    ) -> Decision:
        memory = self.memory
        self._view, self._standing, self._decision = view, standing, Decision()
        memory.steps_used = standing.spent
        if len(block):
            memory.now_s = float(block.time[-1])
        self._obey_halt(standing.halted)
        if plc is not None:
            self._mechanical_error_deg = self._mechanical_error(plc)
        if not standing.may_trim:
            return self._decision
        samples = self._meter.take(state.revolutions, view.fresh)
        if self._has_stopped(block, state):
            self._at_rest.clear()
            self._abandon("the turbine stopped; the rotor is measured again")
        if plc is None:
            return self._decision

        self._keep_at_rest(samples, plc)
        if self._run:
            self._follow(self._run, plc)
        if samples and plc.trial_deg is None and memory.state not in states.COMMANDS:
            self._watch_commit(findings, state, plc)
        if self._run:
            self._advance(self._run, samples, findings, state, plc)
        elif samples and plc.trial_deg is None and memory.state != "halted":
            self._consider(findings, state, plc)
        if self._run and plc.trial_deg is None and memory.state in ("undoing", "closing"):
            self._end("reverted")
        if not any(plc.committed_deg):
            self._take_out = None
        return self._decided(proposal=self._proposal, take_out=self._take_out)

    # Events that come from outside.

    def _obey_halt(self, halted: str | None) -> None:
        memory = self.memory
        if halted is not None:
            if memory.state != "halted":
                self._end("halt")
            memory.reason = halted
        elif memory.state == "halted":
            self._end("resume", "")
            memory.has_probed, memory.clipped_below_deg, self._take_out = False, None, None
        elif self._run is None and memory.state not in ("watching", "done"):
            if "abandon" in states.TABLE[memory.state]:
                self._fire("abandon", "a restart ended the run; the rotor is measured again")
            self._end("reverted")

    def _has_stopped(self, block: Block, state: OperatingState) -> bool:
        times = np.concatenate([[self._produced_s], block.time[state.producing]])
        self._produced_s = float(times[-1])
        return bool(np.diff(times, append=self.memory.now_s).max() > _STOP_S)

    def _keep_at_rest(self, samples: Sequence[Sample], plc: PlcState) -> None:
        """The next baseline: one rotor, at the committed offsets, since the last run or stop."""
        key = (plc.committed_deg, self._view.rotor_changes)
        if plc.trial_deg is not None or key != self._rest_key:
            is_first = self._rest_key[0] is None and plc.trial_deg is None
            self._rest_since_s = -math.inf if is_first else self.memory.now_s + _SETTLE_S
            self._rest_key = key
            self._at_rest.clear()
        if distance_deg(plc.applied_deg, plc.committed_deg) <= APPLIED_DEG:
            self._at_rest.extend(s for s in samples if s.batch.start_s >= self._rest_since_s)

    def _follow(self, run: Run, plc: PlcState) -> None:
        """Brings the run into line with the PLC, whose state is the truth."""
        memory = self.memory
        if not same_offsets(plc.committed_deg, run.baseline.offsets):
            is_ours = self._proposal and self._standing.carried_out == self._proposal.number
            if memory.state == "committing" and is_ours:
                self._end("committed")
            else:
                self._abandon("the committed offsets changed")
            return
        if run.asked and self._standing.carried_out == run.asked.number:
            run.asked.start_s = memory.now_s
            run.steps.append(run.asked)
            run.asked = self._proposal = None
        if plc.trial_deg is not None:
            if not same_offsets(plc.trial_deg, run.step.trial):
                self._abandon("the PLC holds a trial that this run did not ask for")
        elif run.step.trial is not None:
            if "interrupted" in states.TABLE[memory.state] and run.candidate:
                self._fire("interrupted", "the trial was interrupted; " + _RETURN)
                run.solution = self._solve(run)
            if memory.state == "returning":
                run.steps.append(Step("baseline", run.baseline.offsets, memory.now_s))
                self._proposal = None
            else:
                self._abandon("the trial was interrupted; what it measured is kept")

    # Between runs.

    def _watch_commit(self, findings: Findings, state: OperatingState, plc: PlcState) -> None:
        estimate = self._view.estimate
        is_ours = self._standing.is_own_commit and any(plc.committed_deg)
        if not is_ours or open_faults(findings, state):
            return
        if estimate is None or findings.pitch_misalignment.state != "fault":
            return
        if estimate.is_placed and judgement.does_harm(estimate, self.memory.before_commit_deg):
            self._take_out = reason = (
                "the rotor is now worse with the committed trim, so it is taken out; "
                "if a blade was set, run `rotorwatch revert --void`"
            )
            self._halt(reason)

    def _consider(self, findings: Findings, state: OperatingState, plc: PlcState) -> None:
        memory, view = self.memory, self._view
        if not self._is_called_for(findings, state):
            is_long = view.batches_at_setting > _QUIET_BATCHES
            if is_long and findings.rotor_imbalance.level != "alarm":
                self._decided(is_quiet=True)
                memory.has_probed &= findings.rotor_imbalance.state == "fault"
        elif view.pitch_is_reversed:
            self._halt("the pitch sign is reversed (conventions.pitch_positive)")
        elif self._steps_left < 2:  # a trial, and the one that proves it
            self._halt(f"{self._standing.spent} steps did not settle it; {self._visit()}")
        elif self._at_rest:
            self._fire("alarm", "measuring the rotor as it is")
            self._run = Run([Step("baseline", plc.committed_deg, memory.now_s)], view.rotor_changes)
            self._advance_baseline(self._run)

    def _is_called_for(self, findings: Findings, state: OperatingState) -> bool:
        memory, view = self.memory, self._view
        if self._config.detection.imbalance_method != "phasor":
            return False
        if open_faults(findings, state) or gauge_is_suspect(findings):
            return False
        pitches = [sample.batch.conditions.pitch_deg for sample in self._at_rest][-6:]
        floor = memory.clipped_below_deg
        if floor is not None and not (pitches and statistics.median(pitches) > floor):
            return False
        is_placed = any(math.isfinite(cell.conditions.pitch_deg) for cell in view.cells)
        return is_placed and judgement.calls_for_trim(
            findings, view.estimate, memory.has_probed, self._config
        )

    # In a run.

    def _advance(
        self,
        run: Run,
        samples: Sequence[Sample],
        findings: Findings,
        state: OperatingState,
        plc: PlcState,
    ) -> None:
        memory = self.memory
        if self._proposal and self._proposal.kind == "revert":
            return
        if faults := open_faults(findings, state) or was_spoiled(state, run.baseline.start_s):
            self._at_rest.clear()
            self._abandon(faults[0])
        elif self._view.rotor_changes != run.rotor_changes:
            self._abandon("the rotor changed during the run")
        elif len(run.steps) == 1:
            if samples and not self._is_called_for(findings, state):
                self._abandon("")
            elif samples:
                self._advance_baseline(run)
        else:
            is_new = self._measure(run, samples, plc)
            if is_new and self._sensors_hold(run) and not self._is_held(run, findings):
                self._judge(run)
            elif run.step.missed_minutes > max(_LONGEST_MISSED_MINUTES, 3 * run.step.minutes):
                self._give_up_offsets(run.step, samples)
            is_old = memory.now_s - run.step.measured_until_s > _FRESH_PROOF_S
            if memory.state == "committing" and (is_old or gauge_is_suspect(findings)):
                self._fire("outdated", "the commit waits for newer evidence")

    def _measure(self, run: Run, samples: Sequence[Sample], plc: PlcState) -> bool:
        """Takes the batches in which the blades really had the step's offsets."""
        step, is_new = run.step, False
        ramp_s = distance_deg(step.offsets, run.steps[-2].offsets) / max(plc.ramp_deg_s, 1e-3)
        wanted = self._point(run, step.offsets)
        slack = 0.03 + 0.1 * abs(wanted - self._point(run, run.baseline.offsets))
        for sample in samples:
            batch = sample.batch
            if batch.start_s < step.start_s + ramp_s + _SETTLE_S:
                continue
            step.is_clipped |= distance_deg(plc.applied_deg, step.offsets) > APPLIED_DEG
            if abs(batch.trim - wanted) <= slack + min(4 * batch.trim_noise, slack):
                step.add(sample)
                is_new = True
            else:
                step.missed_minutes += (batch.end_s - batch.start_s) / 60
        return is_new

    def _give_up_offsets(self, step: Step, samples: Sequence[Sample]) -> None:
        if not step.is_clipped:
            self._fail("the pitch signals do not show the offsets that the PLC reports")
        elif samples:
            pitch_deg = samples[-1].batch.conditions.pitch_deg
            self.memory.clipped_below_deg = pitch_deg - min(step.offsets)
            self._distrust()
            self._abandon("the minimum pitch clips the offsets; the trim waits for more wind")

    def _sensors_hold(self, run: Run) -> bool:
        baseline, step = run.baseline.levels, run.step
        change = step.levels.change_since(baseline) or Levels(step.latest).change_since(baseline)
        if change and change.may_be_weather:
            self._distrust()
            self._at_rest.clear()
            self._abandon(f"{change.reason}; the rotor is measured again")
        elif change:
            self._fail(f"{change.reason}; check the sensor, its cable and its mounting")
        return change is None

    def _is_held(self, run: Run, findings: Findings) -> bool:
        """A suspect gauge pauses the run, but no trial waits long for a verdict."""
        if not gauge_is_suspect(findings):
            run.gauge_suspect_since_s = None
            return False
        if run.gauge_suspect_since_s is None:
            run.gauge_suspect_since_s = self.memory.now_s
        if self.memory.now_s - run.gauge_suspect_since_s > _LONGEST_SUSPECT_S:
            self._fail(f"a gauge may be failing: {findings.load_sensor.reason}")
        return True

    def _judge(self, run: Run) -> None:
        if run.step.trial is None:
            self._advance_return(run)
        elif run.claim and run.step.is_final:
            self._advance_confirmation(run, run.claim)
        elif run.asked is None and self.memory.state == "probing":
            self._advance_probe(run)
        elif run.asked is None:
            self._advance_correction(run)

    def _advance_baseline(self, run: Run) -> None:
        """It moves on with the rotor for as long as the first trial waits."""
        estimate, offsets = self._view.estimate, run.baseline.offsets
        if not self._at_rest:
            self._abandon("")
            return
        run.steps[0] = step = Step.baseline(offsets, self._at_rest[0].batch.start_s, self._at_rest)
        run.signal_zero = mean_trim(step.measured.cells) - self._rotor.point(offsets)
        if estimate is not None and judgement.is_taught(estimate):
            step.error = Error(self._present(run, estimate.pitch_error), estimate.pitch_deviation)
        if run.asked or step.minutes < self._settings.min_step_minutes:
            return
        if estimate is None or step.error is None:
            self._probe(run)
        elif not estimate.is_consistent:
            self.memory.reason = _INCONSISTENT
        else:
            run.solution = self._view.estimator.solve(self._view.cells, self._view.without)
            if not self._correct(run, step.error):
                limit = "the error is beyond the trim's limits or its steps"
                self._halt(f"{limit}; {self._visit()}")

    def _advance_probe(self, run: Run) -> None:
        settings, step = self._settings, run.step
        # A probe much longer than its baseline teaches little more.
        longest = min(settings.max_step_minutes, 3 * run.baseline.minutes)
        if step.minutes < max(settings.min_step_minutes, step.next_look_minutes):
            return
        step.next_look_minutes = min(1.3 * step.minutes, longest)
        run.solution = solution = self._solve(run)
        if solution is None or solution.basis != "calibration":
            self._abandon("the wind changed; the rotor is measured again in it")
            return
        estimate = solution.estimate(self._point(run, run.baseline.offsets))
        error, before = self._update_errors(run, solution)
        verdict = judgement.after_probe(
            before, estimate.pitch_evidence, step.minutes >= longest, self._config
        )
        if verdict == "measure":
            return
        self.memory.has_probed = True
        if not estimate.is_consistent:
            self._fail(self._mistake(run) or _INCONSISTENT)
        elif verdict == "finish":
            reason = "the probe shows no pitch error clearly beyond the tolerance"
            self._ask("within_tolerance", run.baseline.offsets, reason)
        elif not self._correct(run, error):
            self._fire("correct", "the probe is as good a correction as can be made")

    def _advance_correction(self, run: Run) -> None:
        settings, step, before = self._settings, run.step, run.baseline.error
        # A noisy site gets one short setting more, once one has had all its time.
        is_extra = any(s.minutes >= settings.max_step_minutes for s in run.steps[1:-1])
        longest = settings.max_step_minutes / (3 if is_extra else 1)
        out_of_time = step.minutes >= longest
        if step.minutes < step.next_look_minutes:
            return
        step.next_look_minutes = min(2 * step.minutes, settings.min_step_minutes)
        if step.error is None and run.solution and before:
            measured = proof.measure(run.solution, step.measured.cells)
            if measured and judgement.is_worse(measured, before):
                worse = "the correction made the 1P worse; check the sensors and [conventions]"
                self._fail(self._mistake(run) or worse)
                return
        if step.minutes < settings.min_step_minutes:
            return
        run.solution = solution = self._solve(run)
        if solution is None:
            step.next_look_minutes = min(1.5 * step.minutes, longest)
            if out_of_time:
                self._abandon("the correction could not be measured")
            return
        error, before = self._update_errors(run, solution)
        shortfall = judgement.shortfall(error, self._config)
        growth = min(max(shortfall, 1.1), 1.7)
        step.next_look_minutes = min(growth * step.minutes, longest)
        verdict = judgement.after_correction(error, out_of_time, self._config)
        if verdict == "measure":
            return
        wants_more = verdict == "correct" or (shortfall > 1.15 and not is_extra)
        is_odd = not solution.fit.is_consistent or abs(error.point) > 0.25 * abs(before.point)
        if is_odd and (mistake := self._mistake(run)):
            self._fail(mistake)
        elif not solution.fit.is_consistent:
            self._fail(_INCONSISTENT)
        elif wants_more and self._correct(run, error):
            return
        elif self._claim(run, solution):
            run.is_settled = True
            self._ask("settled", run.baseline.offsets, _RETURN)
        elif out_of_time:
            self._fail("the correction could not be shown to be better")

    def _advance_return(self, run: Run) -> None:
        """It is judged again for as long as the next trial waits."""
        step, candidate = run.step, run.candidate
        if run.solution is None or candidate is None:
            self._abandon("the correction could not be measured")
            return
        if step.measured.turns < _FEWEST_PROOF_TURNS or step.minutes < step.next_look_minutes:
            return
        step.next_look_minutes = step.minutes + min(0.2 * step.minutes, 5.0)
        before = self._error(run, run.solution, run.baseline.offsets)
        after = self._error(run, run.solution, candidate.offsets)
        step.error = proof.measure(run.solution, step.measured.cells)
        out_of_time = step.minutes >= self._settings.max_step_minutes / 2
        result = proof.shows(step.error, before, after, out_of_time)
        signal = proof.changed_signal(run.baseline.measured.cells, step.measured.cells)
        if signal or result == "fails":
            where = f" in {signal}" if signal else ""
            self._fail(f"the old 1P did not come back{where} with the old offsets: {_CHANGED}")
        elif run.asked:
            return
        elif result == "holds":
            self._go_on(run, candidate)
        elif out_of_time:
            self._abandon("the return did not show the old 1P clearly enough")

    def _go_on(self, run: Run, candidate: Step) -> None:
        solution = self._solve(run)
        if solution is None or not solution.fit.is_consistent:
            self._fail(_INCONSISTENT)
            return
        before = self._error(run, solution, run.baseline.offsets)
        error = self._error(run, solution, candidate.offsets)
        is_settled = (
            run.is_settled or judgement.after_correction(error, False, self._config) == "finish"
        )
        if not is_settled and self._correct(run, before):
            run.solution, run.claim = solution, None
        elif claim := self._claim(run, solution):
            run.claim = claim
            if legs(run.baseline.offsets, claim.offsets, self._config.limits) > self._steps_left:
                self._halt(f"{self._standing.spent} steps did not settle it; {self._visit()}")
            else:
                self._try_final(run, claim, "returned")
        else:
            self._fail("the correction could not be shown to be better")

    def _advance_confirmation(self, run: Run, claim: Claim) -> None:
        """It is judged again for as long as the commit waits."""
        step, solution = run.step, run.solution
        if not same_offsets(step.offsets, claim.offsets):
            if run.asked is None:
                self._try_final(run, claim, None)
            return
        if solution is None or step.measured.turns < _FEWEST_PROOF_TURNS:
            return
        step.error = proof.measure(solution, step.measured.cells)
        out_of_time = step.minutes >= self._settings.max_step_minutes / 2
        result = proof.shows(step.error, claim.after, claim.before, out_of_time)
        if step.measured.turns > sum(sample.batch.turns for sample in step.latest):
            latest = proof.measure(solution, Pool.of(s.batch for s in step.latest).cells)
            if latest and proof.disagrees(latest, claim.after):
                result = "fails"
        if result == "fails":
            self._fail(f"the 1P did not go with the final offsets: {_CHANGED}")
        elif result == "holds":
            if self.memory.state == "confirming":
                left = f"{self._rotor.spread(claim.after.point):.2f}°"
                left += f" ± {claim.after.uncertainty:.2f}°"
                self.memory.before_commit_deg = abs(claim.before.point)
                self._ask("proven", claim.offsets, f"measured to be better: {left} of spread left")
        elif self.memory.state == "committing":
            self._fire("outdated", "the commit waits for clearer evidence")
        elif out_of_time:
            self._abandon("the final offsets could not be shown to be better")

    # What to try.

    @property
    def _steps_left(self) -> int:
        return self._settings.max_steps - self._standing.spent

    def _probe(self, run: Run) -> None:
        size, start = self._settings.probe_deg, run.baseline.offsets
        centre = self._rotor.point(start)
        if move := judgement.direction(self._view.estimate):
            move *= min(max(abs(move), _SMALLEST_PROBE_DEG), size) / abs(move)
            reason = "a first correction from the turbine's data, which also teaches the response"
        else:
            # Along blade 1, a wrong blade order cannot spoil the response. Inwards leaves room.
            move = -size if centre.real > 0 else size
            reason = "a probe, to learn how the 1P answers to pitch"
        offsets = toward(self._rotor.offsets(centre + move), start, self._config.limits)
        self._try(run, "probe", "probe", offsets, reason)

    def _correct(self, run: Run, error: Error) -> bool:
        """False if the limits allow no closer setting, or the budget could not prove it."""
        limits, now = self._config.limits, run.step.offsets
        best = self._rotor.point(now) - error.point
        offsets = toward(self._rotor.offsets(best), now, limits)
        gain = abs(error.point) - abs(self._rotor.point(offsets) - best)
        if gain < max(limits.pitch_resolution_deg / 4, 0.02):
            return False
        if 1 + legs(run.baseline.offsets, offsets, limits) > self._steps_left:
            return False
        reason = f"to take out {self._rotor.spread(error.point):.2f}° of spread"
        self._try(run, "correct", "correction", offsets, reason)
        return True

    def _claim(self, run: Run, solution: Solution) -> Claim | None:
        """The best offsets near those that were measured, if they are surely an improvement."""
        assert run.candidate is not None
        measured, limits = run.candidate.offsets, self._config.limits
        move = -self._error(run, solution, measured).point
        move *= min(judgement.POLISH_DEG / max(abs(move), 1e-9), 1.0)
        offsets = within_range(self._rotor.offsets(self._rotor.point(measured) + move), limits)
        if legs(run.baseline.offsets, offsets, limits) > self._steps_left:
            offsets = measured
        before, after = (self._error(run, solution, at) for at in (run.baseline.offsets, offsets))
        claim = Claim(offsets, before, after)
        return claim if proof.is_improvement(claim, self._rotor) else None

    def _try_final(self, run: Run, claim: Claim, event: Event | None) -> None:
        offsets = toward(claim.offsets, run.step.offsets, self._config.limits)
        reason = "the final offsets, where the 1P must go again"
        if not same_offsets(offsets, claim.offsets):
            reason = f"on the way to {reason}"
        self._try(run, event, "correction", offsets, reason, is_final=True)

    def _try(
        self,
        run: Run,
        event: Event | None,
        purpose: Purpose,
        offsets: Offsets,
        reason: str,
        *,
        is_final: bool = False,
    ) -> None:
        self._ask(event, offsets, reason)
        number = self.memory.proposals
        run.asked = Step(purpose, offsets, self.memory.now_s, number, is_final=is_final)

    # The fit.

    def _solve(self, run: Run) -> Solution | None:
        """From this run's own batches, which its return vouches for, wherever they suffice."""
        view = self._view
        own = view.estimator.solve(run.cells, view.without)
        if own is not None and own.basis == "calibration":
            return own
        return view.estimator.solve(view.cells, view.without)

    def _mistake(self, run: Run) -> str | None:
        estimator = self._view.estimator.without_model()
        mistake = find_mistake(estimator, run.cells, self._view.without)
        return mistake and f"the 1P answers to the trim as if {mistake}"

    def _point(self, run: Run, offsets: Offsets) -> complex:
        """The offsets as the pitch signals would show them."""
        return self._rotor.point(offsets) + run.signal_zero

    def _present(self, run: Run, untrimmed: complex) -> complex:
        return untrimmed + self._point(run, run.step.offsets)

    def _error(self, run: Run, solution: Solution, offsets: Offsets) -> Error:
        return Error.of(solution, self._point(run, offsets))

    def _update_errors(self, run: Run, solution: Solution) -> tuple[Error, Error]:
        """At the present step and at the baseline."""
        run.step.error = self._error(run, solution, run.step.offsets)
        run.baseline.error = self._error(run, solution, run.baseline.offsets)
        return run.step.error, run.baseline.error

    def _mechanical_error(self, plc: PlcState) -> Offsets | None:
        estimate = self._view.estimate
        if not (any(plc.committed_deg) and estimate and estimate.is_placed):
            return None
        one, two, three = (round(x, 3) + 0.0 for x in self._rotor.offsets(estimate.pitch_error))
        return (one, two, three) if estimate.is_consistent else None

    def _visit(self) -> str:
        if self._mechanical_error_deg is None:
            return "the rotor needs a visit"
        moves = moves_text(self._mechanical_error_deg)
        return f"the rotor needs a visit: take the trim out, and move {moves}"

    # Changes of state.

    def _fire(self, event: Event, reason: str | None = None) -> None:
        """Whatever was asked for in the old state lapses."""
        self.memory.state, self._proposal = states.after(self.memory.state, event), None
        if reason is not None:
            self.memory.reason = reason
        if self._run:
            self._run.asked = None

    def _ask(self, event: Event | None, offsets: Offsets, reason: str) -> None:
        memory = self.memory
        if event is not None:
            self._fire(event)
        kind, number, memory.reason = states.COMMANDS[memory.state], 0, reason
        if kind != "revert":
            number = memory.proposals = max(memory.proposals, self._standing.last_step) + 1
        self._proposal = Proposal(number, kind, offsets, reason)

    def _abandon(self, reason: str) -> None:
        if self._run and "abandon" in states.TABLE[self.memory.state]:
            self._ask("abandon", self._run.baseline.offsets, reason)

    def _distrust(self) -> None:
        """What a failed run seemed to teach cannot be trusted."""
        if self._run and self._run.baseline.measured.cells:
            self._decided(only_trusted_trim=mean_trim(self._run.baseline.measured.cells))

    def _fail(self, reason: str) -> None:
        self._distrust()
        self._halt(reason)

    def _halt(self, reason: str) -> None:
        """The commander records it, and withdraws any trial."""
        if self.memory.state != "halted":
            self._decided(halt=reason)
            self._end("halt", reason)

    def _end(self, event: Event, reason: str | None = None) -> None:
        memory, run, proposal = self.memory, self._run, self._proposal
        if run is not None and len(run.steps) > 1:
            last = TrimStep("undo", round(memory.now_s, 1), run.baseline.offsets)
            if event == "committed" and run.claim and proposal:
                claimed = run.claim.after
                last = TrimStep(
                    "commit",
                    last.start_s,
                    run.claim.offsets,
                    spread_deg=round(self._rotor.spread(claimed.point), 3),
                    uncertainty_deg=round(claimed.uncertainty / SPREAD_PER_SIZE, 3),
                    number=proposal.number,
                )
            memory.history = [*memory.history, *map(self._described, run.steps), last][-_HISTORY:]
        self._fire(event, reason)
        self._run = None

    def _decided(self, **changes: object) -> Decision:
        self._decision = msgspec.structs.replace(self._decision, **changes)
        return self._decision

    def _described(self, step: Step) -> TrimStep:
        error = step.error
        return TrimStep(
            step.purpose,
            round(step.start_s, 1),
            step.offsets,
            round(step.minutes, 1),
            round(self._rotor.spread(error.point), 3) if error else None,
            round(HALF_WIDTH * error.deviation, 3) if error else None,
            step.number,
        )

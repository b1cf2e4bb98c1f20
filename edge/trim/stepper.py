"""Measures each setting of a run, and decides what comes after it."""

import math
from collections import deque
from collections.abc import Sequence

from edge.config import Config
from edge.findings import Findings
from edge.monitors.imbalance.estimator import Solution
from edge.monitors.imbalance.pool import Pool, mean_trim
from edge.monitors.imbalance.rotor import Rotor
from edge.monitors.imbalance.view import ImbalanceView
from edge.trim import judgement, proof
from edge.trim.gate import APPLIED_DEG
from edge.trim.judgement import Error
from edge.trim.levels import Levels, Sample
from edge.trim.machine import Machine
from edge.trim.offsets import legs, toward, within_range
from edge.trim.readings import gauge_is_suspect
from edge.trim.run import Claim, Purpose, Run, Step
from edge.trim.states import Event
from edge.trim.wiring import find_mistake, if_mirrored
from firmware_io.commands import Offsets, PlcState, distance_deg, same_offsets

SETTLE_S = 15.0  # after a ramp
_FRESH_PROOF_S = 300.0
_LONGEST_SUSPECT_S = 600.0
_LONGEST_MISSED_MINUTES = 12.0
_FEWEST_PROOF_TURNS = 24
_SMALLEST_PROBE_DEG = 0.35  # that still teaches the response
_ASIDE_DEG = 0.5  # off the line of the probe, which shows the blade order
_INCONSISTENT = "no steady pitch error explains the 1P; check the calibration and the sensors"
RETURN = "a short return to the old offsets, where the old 1P must come back"
_CHANGED = "a sensor, the encoder or the rotor has changed"


class Stepper:
    """`at_rest` is the rebalancer's record of the rotor at its committed offsets."""

    def __init__(self, config: Config, machine: Machine, at_rest: deque[Sample]) -> None:
        self._config, self._settings = config, config.rebalancing
        self._rotor, self._machine, self._at_rest = Rotor(config.conventions), machine, at_rest
        self.view: ImbalanceView

    def advance(
        self, run: Run, samples: Sequence[Sample], findings: Findings, plc: PlcState
    ) -> None:
        """A run that is past its baseline."""
        is_new = self._measure(run, samples, plc)
        if is_new and self._sensors_hold(run) and not self._is_held(run, findings):
            self._judge(run)
        elif run.step.missed_minutes > max(_LONGEST_MISSED_MINUTES, 3 * run.step.minutes):
            self._give_up_offsets(run.step, samples)
        is_old = self._machine.memory.now_s - run.step.measured_until_s > _FRESH_PROOF_S
        if self._machine.memory.state == "committing" and (is_old or gauge_is_suspect(findings)):
            self._machine.fire("outdated", "the commit waits for newer evidence")

    def cut_short(self, run: Run, samples: Sequence[Sample], plc: PlcState, reason: str) -> None:
        """A correction the wrong way can itself pass for a mass, or for a change of the rotor."""
        if self._machine.memory.state == "correcting" and run.step.trial is not None:
            self._measure(run, samples, plc)
            self._made_worse(run)
        self._machine.abandon(reason)

    def _measure(self, run: Run, samples: Sequence[Sample], plc: PlcState) -> bool:
        """Takes the batches in which the blades really had the step's offsets."""
        step, is_new = run.step, False
        ramp_s = distance_deg(step.offsets, run.steps[-2].offsets) / max(plc.ramp_deg_s, 1e-3)
        wanted = self._point(run, step.offsets)
        slack = 0.03 + 0.1 * abs(wanted - self._point(run, run.baseline.offsets))
        for sample in samples:
            batch = sample.batch
            if batch.start_s < step.start_s + ramp_s + SETTLE_S:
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
            self._machine.fail("the pitch signals do not show the offsets that the PLC reports")
        elif samples:
            pitch_deg = samples[-1].batch.conditions.pitch_deg
            self._machine.memory.clipped_below_deg = pitch_deg - min(step.offsets)
            self._machine.distrust()
            self._machine.abandon(
                "the minimum pitch clips the offsets; the trim waits for more wind"
            )

    def _sensors_hold(self, run: Run) -> bool:
        baseline, step = run.baseline.levels, run.step
        change = step.levels.change_since(baseline) or Levels(step.latest).change_since(baseline)
        if change and change.may_be_weather:
            self._machine.distrust()
            self._at_rest.clear()
            self._machine.abandon(f"{change.reason}; the rotor is measured again")
        elif change:
            self._machine.fail(f"{change.reason}; check the sensor, its cable and its mounting")
        return change is None

    def _is_held(self, run: Run, findings: Findings) -> bool:
        """A suspect gauge pauses the run, but no trial waits long for a verdict."""
        if not gauge_is_suspect(findings):
            run.gauge_suspect_since_s = None
            return False
        if run.gauge_suspect_since_s is None:
            run.gauge_suspect_since_s = self._machine.memory.now_s
        if self._machine.memory.now_s - run.gauge_suspect_since_s > _LONGEST_SUSPECT_S:
            self._machine.fail(f"a gauge may be failing: {findings.load_sensor.reason}")
        return True

    def _judge(self, run: Run) -> None:
        if run.step.trial is None:
            self._advance_return(run)
        elif run.claim and run.step.is_final:
            self._advance_confirmation(run, run.claim)
        elif run.asked is None and self._machine.memory.state == "probing":
            self._advance_probe(run)
        elif run.asked is None:
            self._advance_correction(run)

    def advance_baseline(self, run: Run) -> None:
        """It moves on with the rotor for as long as the first trial waits."""
        estimate, offsets = self.view.estimate, run.baseline.offsets
        if not self._at_rest:
            self._machine.abandon("")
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
            self._machine.memory.reason = _INCONSISTENT
        else:
            run.solution = self.view.estimator.solve(self.view.cells, self.view.without)
            if not self._correct(run, step.error):
                limit = "the error is beyond the trim's limits or its steps"
                self._machine.halt(f"{limit}; {self._machine.visit()}")

    def _advance_probe(self, run: Run) -> None:
        settings, step = self._settings, run.step
        # A probe much longer than its baseline teaches little more.
        longest = min(settings.max_step_minutes, 3 * run.baseline.minutes)
        if step.minutes < max(settings.min_step_minutes, step.next_look_minutes):
            return
        step.next_look_minutes = min(1.3 * step.minutes, longest)
        run.solution = solution = self.solve(run)
        if solution is None or solution.basis != "calibration":
            self._machine.abandon("the wind changed; the rotor is measured again in it")
            return
        estimate = solution.estimate(self._point(run, run.baseline.offsets))
        error, before = self._update_errors(run, solution)
        verdict = judgement.after_probe(
            before, estimate.pitch_evidence, step.minutes >= longest, self._config
        )
        if verdict == "measure":
            return
        self._machine.memory.has_probed = True
        if not estimate.is_consistent:
            self._machine.fail(self._mistake(run) or _INCONSISTENT)
        elif verdict == "finish":
            reason = "the probe shows no pitch error clearly beyond the tolerance"
            self._machine.ask("within_tolerance", run.baseline.offsets, reason)
        elif not self._correct(run, error, self._aside(run, error, before)):
            self._machine.fire("correct", "the probe is as good a correction as can be made")

    def _advance_correction(self, run: Run) -> None:
        settings, step = self._settings, run.step
        # A noisy site gets one short setting more, once one has had all its time.
        is_extra = any(s.minutes >= settings.max_step_minutes for s in run.steps[1:-1])
        longest = settings.max_step_minutes / (3 if is_extra else 1)
        out_of_time = step.minutes >= longest
        if step.minutes < step.next_look_minutes:
            return
        step.next_look_minutes = min(2 * step.minutes, settings.min_step_minutes)
        if self._made_worse(run):
            return
        if step.minutes < settings.min_step_minutes:
            return
        run.solution = solution = self.solve(run)
        if solution is None:
            step.next_look_minutes = min(1.5 * step.minutes, longest)
            if out_of_time:
                self._machine.abandon("the correction could not be measured")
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
            self._machine.fail(mistake)
        elif not solution.fit.is_consistent:
            self._machine.fail(_INCONSISTENT)
        elif wants_more and self._correct(run, error):
            return
        elif self._claim(run, solution):
            run.is_settled = True
            self._machine.ask("settled", run.baseline.offsets, RETURN)
        elif out_of_time:
            self._machine.fail("the correction could not be shown to be better")

    def _made_worse(self, run: Run) -> bool:
        """Judges a correction by what was known before it, and halts if it is so."""
        step, before = run.step, run.baseline.error
        if step.error is not None or run.solution is None or before is None:
            return False
        measured = proof.measure(run.solution, step.measured.cells)
        if measured is None or not judgement.is_worse(measured, before):
            return False
        worse = "the correction made the 1P worse; check the sensors and [conventions]"
        self._machine.fail(self._mistake(run) or worse)
        return True

    def _advance_return(self, run: Run) -> None:
        """It is judged again for as long as the next trial waits."""
        step, candidate = run.step, run.candidate
        if run.solution is None or candidate is None:
            self._machine.abandon("the correction could not be measured")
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
            self._machine.fail(
                f"the old 1P did not come back{where} with the old offsets: {_CHANGED}"
            )
        elif run.asked:
            return
        elif result == "holds":
            self._go_on(run, candidate)
        elif out_of_time:
            self._machine.abandon("the return did not show the old 1P clearly enough")

    def _go_on(self, run: Run, candidate: Step) -> None:
        solution = self.solve(run)
        if solution is None or not solution.fit.is_consistent:
            self._machine.fail(_INCONSISTENT)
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
            if (
                legs(run.baseline.offsets, claim.offsets, self._config.limits)
                > self._machine.steps_left
            ):
                self._machine.halt_for_budget()
            else:
                self._try_final(run, claim, "returned")
        else:
            self._machine.fail("the correction could not be shown to be better")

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
            self._machine.fail(f"the 1P did not go with the final offsets: {_CHANGED}")
        elif result == "holds":
            if self._machine.memory.state == "confirming":
                left = f"{self._rotor.spread(claim.after.point):.2f}°"
                left += f" ± {claim.uncertainty_deg:.2f}°"
                self._machine.memory.before_commit_deg = abs(claim.before.point)
                self._machine.ask(
                    "proven", claim.offsets, f"measured to be better: {left} of spread left"
                )
        elif self._machine.memory.state == "committing":
            self._machine.fire("outdated", "the commit waits for clearer evidence")
        elif out_of_time:
            self._machine.abandon("the final offsets could not be shown to be better")

    # What to try.

    def _probe(self, run: Run) -> None:
        size, start = self._settings.probe_deg, run.baseline.offsets
        centre = self._rotor.point(start)
        if move := judgement.direction(self.view.estimate):
            move *= min(max(abs(move), _SMALLEST_PROBE_DEG), size) / abs(move)
            reason = "a first correction from the turbine's data, which also teaches the response"
        else:
            # Along blade 1, a wrong blade order cannot spoil the response. Inwards leaves room.
            move = -size if centre.real > 0 else size
            reason = "a probe, to learn how the 1P answers to pitch"
        offsets = toward(self._rotor.offsets(centre + move), start, self._config.limits)
        self._try(run, "probe", "probe", offsets, reason)

    def _aside(self, run: Run, error: Error, before: Error) -> complex:
        """A probe that made it worse may mean a wrong blade order, which no step in line shows."""
        if not judgement.is_worse(error, before):
            return 0j
        along = (error.point - before.point) / abs(error.point - before.point)
        across = (-error.point / along).imag
        lacking = max(min(_ASIDE_DEG, abs(before.point) / 2) - abs(across), 0.0)
        return 1j * along * math.copysign(lacking, across)

    def _correct(self, run: Run, error: Error, aside: complex = 0j) -> bool:
        """False if the limits allow no closer setting, or the budget could not prove it."""
        limits, now = self._config.limits, run.step.offsets
        best = self._rotor.point(now) - error.point
        offsets = toward(self._rotor.offsets(best + aside), now, limits)
        gain = abs(error.point) - abs(self._rotor.point(offsets) - best)
        if gain < max(limits.pitch_resolution_deg / 4, 0.02):
            return False
        if 1 + legs(run.baseline.offsets, offsets, limits) > self._machine.steps_left:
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
        if legs(run.baseline.offsets, offsets, limits) > self._machine.steps_left:
            offsets = measured
        before, after = (self._error(run, solution, at) for at in (run.baseline.offsets, offsets))
        mirror_deg = 0.0
        if other := if_mirrored(self.view.estimator, solution, self.view.without):
            left = Error.of(other, self._point(run, offsets).conjugate())
            mirror_deg = max(self._rotor.spread(left.point) - self._rotor.spread(after.point), 0.0)
        claim = Claim(offsets, before, after, mirror_deg, run.drift_deg)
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
        self._machine.ask(event, offsets, reason)
        number = self._machine.memory.proposals
        run.asked = Step(purpose, offsets, self._machine.memory.now_s, number, is_final=is_final)

    # The fit.

    def solve(self, run: Run) -> Solution | None:
        """From this run's own batches, which its return vouches for, wherever they suffice."""
        view = self.view
        own = view.estimator.solve(run.cells, view.without)
        if own is not None and own.basis == "calibration":
            return own
        return view.estimator.solve(view.cells, view.without)

    def _mistake(self, run: Run) -> str | None:
        estimator = self.view.estimator.without_model()
        mistake = find_mistake(estimator, run.cells, self.view.without)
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

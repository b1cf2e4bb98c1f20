"""Starts and ends the runs of a trim, and watches over what they commit.

It only proposes. What was carried out, it learns from the audit trail and the PLC's state; what
the blades really had, from the signals.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from edge.config import Config
from edge.findings import Findings
from edge.memory import Migration, added, removed, renamed
from edge.monitors.imbalance.rotor import Rotor
from edge.monitors.imbalance.view import ImbalanceView
from edge.operating_state import OperatingState
from edge.trim import judgement, states
from edge.trim.gate import APPLIED_DEG
from edge.trim.levels import LevelMeter, Sample
from edge.trim.machine import Machine, Memory
from edge.trim.proposal import Decision, Standing, TrimProgress
from edge.trim.readings import gauge_is_suspect, open_faults, pitch_is_negative, was_spoiled
from edge.trim.run import Run, Step
from edge.trim.stepper import RETURN, SETTLE_S, Stepper
from firmware_io.block import Block
from firmware_io.commands import Offsets, PlcState, distance_deg, same_offsets

_REVERSED = "the pitch sign is reversed (conventions.pitch_positive)"
_STOP_S = 120.0  # without production, in which a crew may have touched the rotor
_BASELINE_BATCHES = 48
_QUIET_BATCHES = 300  # without an alarm, after which a new fault gets its steps afresh


class Rebalancer:
    migrations: ClassVar[Sequence[Migration]] = (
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
        self._config, self._rotor = config, Rotor(config.conventions)
        self._machine = Machine(config)
        self._at_rest: deque[Sample] = deque(maxlen=_BASELINE_BATCHES)  # at the committed offsets
        self._steps = Stepper(config, self._machine, self._at_rest)
        self._view: ImbalanceView
        self.forget_run()

    def forget_run(self) -> None:
        """Nothing is proposed or proven from memory."""
        self._machine.run = self._machine.proposal = None
        self._meter = LevelMeter()
        self._at_rest.clear()
        self._rest_since_s = -math.inf
        self._rest_key: tuple[Offsets | None, int] = (None, 0)
        self._produced_s = self.memory.now_s
        self._take_out: str | None = None

    @property
    def memory(self) -> Memory:
        return self._machine.memory

    @memory.setter
    def memory(self, memory: Memory) -> None:
        self._machine.memory = memory

    @property
    def progress(self) -> TrimProgress:
        return self._machine.progress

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
        self._view = self._steps.view = view
        self._machine.standing, self._machine.decision = standing, Decision()
        memory.steps_used = standing.spent
        if len(block):
            memory.now_s = float(block.time[-1])
        self._obey_halt(standing.halted)
        if plc is not None:
            self._machine.mechanical_error_deg = self._mechanical_error(plc)
        if not standing.may_trim:
            return self._machine.decision
        samples = self._meter.take(state.revolutions, view.fresh)
        if self._has_stopped(block, state):
            self._at_rest.clear()
            self._machine.abandon("the turbine stopped; the rotor is measured again")
        if pitch_is_negative(block, state):
            self._machine.fail(_REVERSED)
        if plc is None:
            return self._machine.decision

        self._keep_at_rest(samples, plc)
        if self._machine.run:
            self._follow(self._machine.run, plc)
        if samples and plc.trial_deg is None and memory.state not in states.COMMANDS:
            self._watch_commit(findings, state, plc)
        if self._machine.run:
            self._advance(self._machine.run, samples, findings, state, plc)
        elif samples and plc.trial_deg is None and memory.state != "halted":
            self._consider(findings, state, plc)
        if self._machine.run and plc.trial_deg is None and memory.state in ("undoing", "closing"):
            self._machine.end("reverted")
        if not any(plc.committed_deg):
            self._take_out = None
        return self._machine.decided(proposal=self._machine.proposal, take_out=self._take_out)

    # Events that come from outside.

    def _obey_halt(self, halted: str | None) -> None:
        memory = self.memory
        if halted is not None:
            if memory.state != "halted":
                self._machine.end("halt")
            memory.reason = halted
        elif memory.state == "halted":
            self._machine.end("resume", "")
            memory.has_probed, memory.clipped_below_deg, self._take_out = False, None, None
        elif self._machine.run is None and memory.state not in ("watching", "done"):
            if "abandon" in states.TABLE[memory.state]:
                self._machine.fire(
                    "abandon", "a restart ended the run; the rotor is measured again"
                )
            self._machine.end("reverted")

    def _has_stopped(self, block: Block, state: OperatingState) -> bool:
        times = np.concatenate([[self._produced_s], block.time[state.producing]])
        self._produced_s = float(times[-1])
        return bool(np.diff(times, append=self.memory.now_s).max() > _STOP_S)

    def _keep_at_rest(self, samples: Sequence[Sample], plc: PlcState) -> None:
        """The next baseline: one rotor, at the committed offsets, since the last run or stop."""
        key = (plc.committed_deg, self._view.rotor_changes)
        if plc.trial_deg is not None or key != self._rest_key:
            is_first = self._rest_key[0] is None and plc.trial_deg is None
            self._rest_since_s = -math.inf if is_first else self.memory.now_s + SETTLE_S
            self._rest_key = key
            self._at_rest.clear()
        if distance_deg(plc.applied_deg, plc.committed_deg) <= APPLIED_DEG:
            self._at_rest.extend(s for s in samples if s.batch.start_s >= self._rest_since_s)

    def _follow(self, run: Run, plc: PlcState) -> None:
        """Brings the run into line with the PLC, whose state is the truth."""
        memory = self.memory
        if not same_offsets(plc.committed_deg, run.baseline.offsets):
            is_ours = (
                self._machine.proposal
                and self._machine.standing.carried_out == self._machine.proposal.number
            )
            if memory.state == "committing" and is_ours:
                self._machine.end("committed")
            else:
                self._machine.abandon("the committed offsets changed")
            return
        if run.asked and self._machine.standing.carried_out == run.asked.number:
            run.asked.start_s = memory.now_s
            run.steps.append(run.asked)
            run.asked = self._machine.proposal = None
        if plc.trial_deg is not None:
            if not same_offsets(plc.trial_deg, run.step.trial):
                self._machine.abandon("the PLC holds a trial that this run did not ask for")
        elif run.step.trial is not None:
            if "interrupted" in states.TABLE[memory.state] and run.candidate:
                self._machine.fire("interrupted", "the trial was interrupted; " + RETURN)
                run.solution = self._steps.solve(run)
            if memory.state == "returning":
                run.steps.append(Step("baseline", run.baseline.offsets, memory.now_s))
                self._machine.proposal = None
            else:
                self._machine.abandon("the trial was interrupted; what it measured is kept")

    # Between runs.

    def _watch_commit(self, findings: Findings, state: OperatingState, plc: PlcState) -> None:
        estimate = self._view.estimate
        is_ours = self._machine.standing.is_own_commit and any(plc.committed_deg)
        if not is_ours or open_faults(findings, state):
            return
        if estimate is None or findings.pitch_misalignment.state != "fault":
            return
        if estimate.is_placed and judgement.does_harm(estimate, self.memory.before_commit_deg):
            self._take_out = reason = (
                "the rotor is now worse with the committed trim, so it is taken out; "
                "if a blade was set, run `rotorwatch revert --void`"
            )
            self._machine.halt(reason)

    def _consider(self, findings: Findings, state: OperatingState, plc: PlcState) -> None:
        memory, view = self.memory, self._view
        if not self._is_called_for(findings, state):
            is_long = view.batches_at_setting > _QUIET_BATCHES
            if is_long and findings.rotor_imbalance.level != "alarm":
                self._machine.decided(is_quiet=True)
                memory.has_probed &= findings.rotor_imbalance.state == "fault"
        elif view.pitch_is_reversed:
            self._machine.halt(_REVERSED)
        elif self._machine.steps_left < 2:  # a trial, and the one that proves it
            self._machine.halt_for_budget()
        elif self._at_rest:
            self._machine.fire("alarm", "measuring the rotor as it is")
            self._machine.run = Run(
                [Step("baseline", plc.committed_deg, memory.now_s)], view.rotor_changes
            )
            self._steps.advance_baseline(self._machine.run)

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
        if self._machine.proposal and self._machine.proposal.kind == "revert":
            return
        if faults := open_faults(findings, state) or was_spoiled(state, run.baseline.start_s):
            self._at_rest.clear()
            self._steps.cut_short(run, samples, plc, faults[0])
        elif self._view.rotor_changes != run.rotor_changes:
            self._steps.cut_short(run, samples, plc, "the rotor changed during the run")
        elif len(run.steps) == 1:
            if samples and not self._is_called_for(findings, state):
                self._machine.abandon("")
            elif samples:
                self._steps.advance_baseline(run)
        else:
            self._steps.advance(run, samples, findings, plc)

    def _mechanical_error(self, plc: PlcState) -> Offsets | None:
        estimate = self._view.estimate
        if not (any(plc.committed_deg) and estimate and estimate.is_placed):
            return None
        one, two, three = (round(x, 3) + 0.0 for x in self._rotor.offsets(estimate.pitch_error))
        return (one, two, three) if estimate.is_consistent else None

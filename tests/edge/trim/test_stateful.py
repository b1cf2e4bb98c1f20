"""Any story of mishaps, told to the real rebalancer, commander and gate and the reference PLC.

Only the rotor and its fit are stand-ins: one signal, whose 1P is the pitch error times a gain.
"""

import math
import random
from types import SimpleNamespace

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from msgspec.structs import replace

from edge.config import Config
from edge.config.service import ServiceSettings
from edge.config.trim import Rebalancing
from edge.findings import Findings
from edge.monitors.imbalance.batches import Batch, Conditions
from edge.monitors.imbalance.finding import PitchMisalignment
from edge.monitors.imbalance.pool import Pool, mean_trim
from edge.monitors.imbalance.rotor import Rotor
from edge.trim.audit import OUTCOMES, MemoryTrail
from edge.trim.commander import Commander
from edge.trim.gate import Readings
from edge.trim.rebalancer import Rebalancer
from firmware_io.block import Block
from firmware_io.commands import same_offsets
from sim_harness.loop import breaches
from sim_harness.mishaps import Gateway
from sim_harness.plc import PlcLimits, VirtualPlc

SIGNAL, STEP_S, BUDGET = "shaft_tilt_moment", 80.0, 5
ROTOR = Rotor(Config().conventions)
WAVE = np.random.default_rng(0).normal(size=(16, 32))
FINE = Readings(
    data_age_s=0.1, producing=True, rotor_hz=0.2, tower_hz=0.5, wind=10.0, vibration=0.1,
    service_mode=0.0, curtailed=0.0, iced=0.0,
)  # fmt: skip


class Fit:
    """It believes the sensor and calls any data consistent, so only the proof stands in the way."""

    basis, is_consistent, is_placed, pitch_deviation = "calibration", True, True, 0.02

    def __init__(self, cells):
        self.present = self.check(cells[-1:])[0]
        self.pitch_error = self.present - cells[-1].trim
        self.rotor = SimpleNamespace(mean=[self.pitch_error], deviation=lambda _: 0.02)
        self.fit, self.cells = self, cells
        self.cost = 1e3 * np.var([cell.phasors[0] - cell.trim for cell in cells])

    def check(self, cells):
        errors = [cell.phasors[0] - cell.trim for cell in cells]
        return complex(np.mean(errors)) + mean_trim(cells), 0.03


ESTIMATOR = SimpleNamespace(
    solve=lambda cells, _: Fit(cells), without_model=lambda: ESTIMATOR, covers=lambda _: False
)


class Story(RuleBasedStateMachine):
    @initialize(mode=st.sampled_from(["auto", "auto", "advise"]), angle=st.integers(0, 11))
    def begin(self, mode, angle):
        self.config = Config(
            service=ServiceSettings(mode=mode),
            rebalancing=Rebalancing(min_step_minutes=2, max_steps=BUDGET),
        )
        self.plc = VirtualPlc(limits=PlcLimits(heartbeat_s=STEP_S + 4))
        self.gateway, self.trail = Gateway(self.plc), MemoryTrail()
        self.error, self.gain, self.has_failed = 1.2 * 1j ** (angle / 3), 1.0, False
        self.approved, self.offers, self.trials = set(), {}, 0
        self.kill()

    @rule(steps=st.integers(1, 14), approves=st.booleans())
    def run(self, steps, approves):
        for _ in range(steps):
            self.step(FINE)
            if approves and (step := self.commander.pending) and step.needs_approval:
                self.commander.approve("ann", step.number)
                self.approved.add(step.number)

    @rule(change=st.sampled_from([{"iced": 1.0}, {"data_age_s": 9.0}, {"wind": 30.0}]))
    def shut_the_gate(self, change):
        sent = self.step(replace(FINE, **change))
        assert all(command.kind == "revert" for command in sent)
        assert "wind" in change or not self.commander.beating

    @rule()
    def kill(self):
        self.rebalancer = Rebalancer(self.config)
        self.commander = Commander(self.config, self.gateway, self.trail)
        self.began_s = self.plc.time_s

    @rule(what=st.sampled_from(["restart", "download", "clear", "interlock"]))
    def upset_the_plc(self, what):
        if what == "clear":
            self.plc.clear()
        elif what == "interlock":
            self.plc.logic.trial = None
        else:
            self.plc.restart(retained=what == "restart")
        self.step(FINE)

    @rule(seed=st.integers(0, 5))
    def spoil_the_line(self, seed):
        dice = random.Random(seed)
        self.gateway.delay_s = lambda _: seed and dice.choice([0, 0, 10, 200, math.inf])

    @precondition(lambda self: not self.has_failed)
    @rule(gain=st.sampled_from([0.0, 0.2, -1.0, 1j, 0.5 + 0.87j]))
    def fail_the_sensor(self, gain):
        self.gain, self.has_failed = gain, True

    @rule(keeps=st.booleans())
    def revert(self, keeps):
        self.commander.revert(self.plc.time_s - self.began_s, "ann", "", keep_committed=keeps)
        assert self.commander.halted

    @precondition(lambda self: self.commander.halted)
    @rule()
    def resume(self):
        self.commander.resume("ann")
        self.trials = 0

    def step(self, readings):
        self.plc.advance(STEP_S)
        self.gateway.deliver()
        now_s, sent = self.plc.time_s - self.began_s, len(self.gateway.sent)
        plc = self.commander.look(now_s)
        halted = self.commander.halted
        decision = self.rebalancer.decide(*self.seen(now_s, plc), plc, self.commander.standing)
        self.commander.act(now_s, decision, readings)
        assert self.commander.halted or not halted
        for command in self.gateway.sent[sent:]:
            if command.kind != "revert":
                assert not self.commander.halted
                self.check_command(command, plc)
        if step := self.commander.pending:
            vector = (step.kind, step.offsets_deg)
            assert self.offers.setdefault(step.number, vector) == vector
        known = [entry.plc for entry in self.trail.entries if entry.plc] or [plc]
        assert same_offsets(known[-1].committed_deg, self.plc.read().committed_deg)
        return self.gateway.sent[sent:]

    def check_command(self, command, plc):
        intent = next(e for e in self.trail.entries if e.sequence == command.sequence)
        assert (intent.event, intent.offsets_deg) == ("intent", command.offsets_deg)
        assert self.config.service.mode == "auto" or intent.step in self.approved
        self.trials += command.kind == "trial"
        assert self.trials <= BUDGET
        if command.kind == "commit":
            after, before = (
                ROTOR.spread(self.error + ROTOR.point(offsets))
                for offsets in (command.offsets_deg, plc.committed_deg)
            )
            assert after < before

    def seen(self, now_s, plc):
        trim = ROTOR.point(plc.applied_deg)
        phasor = self.gain * (self.error + trim)
        batch = Batch(
            now_s - STEP_S, now_s, 16, Conditions(1.26, 8.0, 14.0, 1.2, math.nan), trim, 0.0,
            (SIGNAL,), np.array([phasor]), np.full((8, 1), 0.02 + 0j), np.zeros(1),
        )  # fmt: skip
        cells = Pool.of([batch]).cells
        view = SimpleNamespace(
            estimate=Fit(cells), estimator=ESTIMATOR, without=(), cells=cells, fresh=[batch],
            batches_at_setting=0, rotor_changes=0, pitch_is_reversed=False,
        )  # fmt: skip
        pitch = {"state": "fault", "level": "alarm"} if abs(phasor) > 0.3 else {"state": "ok"}
        time = now_s - 5.0 * np.arange(16)[::-1]
        turns = type("Turns", (), {"__len__": lambda _: 16, "end_s": time})()
        turns.samples = {SIGNAL: abs(self.gain) * WAVE}
        state = SimpleNamespace(revolutions=turns, producing=time > 0, set_aside={}, bad_signals=())
        findings = Findings(pitch_misalignment=PitchMisalignment(**pitch))
        return findings, view, Block(time, {}), state

    @invariant()
    def the_record_is_true(self):
        assert not breaches(self.plc.log, self.config.limits)
        applied = {command.sequence for command in self.plc.applied}
        outcomes = [entry for entry in self.trail.entries if entry.event in OUTCOMES]
        assert {entry.sequence for entry in outcomes if entry.event == "applied"} <= applied


TestStory = Story.TestCase
TestStory.settings = settings(
    max_examples=40, stateful_step_count=25, deadline=None, derandomize=True, phases=["generate"]
)


def test_a_story_without_mishaps_ends_in_a_proven_commit():
    story = Story()
    story.begin("auto", 1)
    story.run(20, approves=False)
    assert [c.kind for c in story.plc.applied] == ["trial", "revert", "trial", "commit"]
    assert abs(story.error + ROTOR.point(story.plc.read().committed_deg)) < 0.01


def test_a_commit_that_waits_for_approval_is_judged_again():
    story = Story()
    story.begin("advise", 1)
    while not (story.commander.pending and story.commander.pending.kind == "commit"):
        story.run(1, approves=story.rebalancer.memory.state != "confirming")
        if story.rebalancer.memory.state == "confirming" and story.commander.pending:
            story.approved.add(story.commander.approve("ann").number)
    story.error = 0
    story.run(3, approves=False)
    assert (story.commander.pending, story.plc.read().trial_deg) == (None, None)
    assert "did not go with the final offsets" in story.commander.halted


def test_a_committed_trim_that_does_harm_is_taken_out():
    story = Story()
    story.begin("auto", 1)
    story.run(20, approves=False)
    story.error = 0
    story.run(2, approves=False)
    assert story.plc.read().committed_deg == (0, 0, 0)
    assert "worse with the committed trim" in story.commander.halted

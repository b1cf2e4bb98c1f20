"""From samples to the gate, with a pipeline that only does as it is told."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from edge.config import Config
from edge.config.service import ServiceSettings
from edge.config.trim import Limits
from edge.config.turbine import Turbine
from edge.findings import BearingFault, Findings, LoadSensor, PitchSystem, YawMisalignment
from edge.monitors.imbalance.finding import MassImbalance
from edge.service.supervisor import Supervisor
from edge.trim.audit import MemoryTrail
from edge.trim.proposal import Decision, Proposal
from firmware_io.block import Block
from sim_harness.plc import VirtualPlc

A = (1.0, -0.5, -0.5)
NOTHING = Block(np.empty(0), {})


class Rig:
    def __init__(self, mode="auto", signals=()):
        config = Config(
            turbine=Turbine(tower_frequency_hz=0.32),
            service=ServiceSettings(mode=mode),
            limits=Limits(unmeasured=("service_mode", "curtailed", "iced")),
        )
        self.plc, self.findings, self.silence_s = VirtualPlc(), Findings(), 0.0
        self.stall_s, self.swallows, self.ages_s, self.set_back_s = 0.0, False, {}, 0.0
        self.supervisor = Supervisor(
            config,
            self,
            self.plc,
            MemoryTrail(),
            signals=signals,
            silence=lambda: self.silence_s,
            sample_ages=lambda: self.ages_s,
        )

    def step(self, block, plc, standing):
        self.given, self.silence_s = standing, self.silence_s + self.stall_s
        block = NOTHING if self.swallows else block
        ones = np.ones(len(block))
        state = SimpleNamespace(producing=ones > 0, speed_rad_s=1.2 * ones, azimuth_rad=ones)
        state.set_aside = {}
        number = standing.carried_out + (plc.trial_deg is None)
        decision = Decision(Proposal(number, "trial", A, ""))
        return SimpleNamespace(block=block, state=state, findings=self.findings, decision=decision)

    def run(self, seconds, shaking=0.1, without=(), **constants):
        for _ in range(seconds):
            time = self.plc.time_s + np.arange(20) / 20
            signals = {
                "wind_speed": np.full(20, 10.0),
                "fore_aft_acceleration": 9.81 + 0.1 * np.sin(2 * time),
                "side_side_acceleration": shaking * math.sqrt(2) * np.sin(math.tau * time),
            } | {name: np.full(20, value) for name, value in constants.items()}
            for name in without:
                del signals[name]
            self.plc.advance(1.0)
            self.silence_s = 0.0
            self.supervisor.step(Block(time - self.set_back_s, signals))

    def wait(self, seconds):
        for _ in range(seconds):
            self.plc.advance(1.0)
            self.silence_s += 1.0
            self.supervisor.step(NOTHING)

    @property
    def trial(self):
        return self.plc.read().trial_deg

    @property
    def closed_by(self):
        return [o.reason for o in self.supervisor.commander.objections if not o.passing]


@pytest.fixture
def rig():
    rig = Rig()
    rig.run(70, iced=0.0)
    assert rig.trial == A
    return rig


def test_vibration_is_the_rms_of_the_worst_sensor_without_its_offset(rig):
    rig.run(60, shaking=0.3, iced=0.0)
    assert rig.supervisor.readings.vibration == pytest.approx(0.3, rel=0.02)
    assert rig.trial == A
    rig.run(1, shaking=2.0, iced=0.0)
    assert rig.trial is None


@pytest.mark.parametrize(
    "findings",
    [
        Findings(load_sensor=LoadSensor(state="fault", level="note", blade=2)),
        Findings(mass_imbalance=MassImbalance(state="fault", level="alarm")),
        Findings(pitch_system=PitchSystem(state="fault", blade=1)),
        Findings(bearing=BearingFault(suspect_signals=("side_side_acceleration",))),
    ],
)
def test_a_sensor_or_actuator_fault_ends_the_trial_at_once(rig, findings):
    rig.findings = findings
    rig.run(1, iced=0.0)
    assert rig.trial is None
    rig.run(200, iced=0.0)
    assert [command.kind for command in rig.plc.applied] == ["trial", "revert"]


def test_other_findings_do_not(rig):
    rig.findings = Findings(yaw_misalignment=YawMisalignment(state="fault", level="alarm"))
    rig.run(10, iced=0.0)
    assert rig.trial == A


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        ({"iced": 0.0, "wind_speed": math.nan}, "wind_speed"),
        ({"iced": 0.0, "without": ["side_side_acceleration"]}, "side_side_acceleration"),
        ({}, "iced"),  # waived, but it has been seen
    ],
)
def test_one_lost_signal_is_stale_data(rig, change, stale):
    rig.run(2, **change)
    assert rig.trial == A
    rig.run(2, **change)
    assert (rig.trial, rig.closed_by) == (None, [f"{stale} is stale"])


def test_a_configured_signal_that_never_came_is_not_waived():
    rig = Rig(signals=["curtailed"])
    rig.run(100)
    assert (rig.trial, rig.closed_by[0]) == (None, "curtailed is stale")


def test_silence_is_stale_data(rig):
    rig.wait(4)
    assert (rig.trial, rig.closed_by) == (None, ["every signal is stale"])


def test_a_sample_that_waited_in_a_ring_is_as_old_as_that(rig):
    rig.ages_s = {"iced": 20.0}
    rig.run(1, iced=0.0)
    assert (rig.trial, rig.closed_by) == (None, ["iced is stale"])


def test_a_clock_that_is_set_back_makes_no_signal_younger(rig):
    rig.set_back_s = 1e5
    rig.run(5)
    assert (rig.trial, rig.closed_by) == (None, ["iced is stale"])


def test_a_step_that_stalls_is_stale_data(rig):
    rig.stall_s = 4.0
    rig.run(1, iced=0.0)
    assert rig.trial is None


def test_a_pipeline_that_gives_nothing_back_is_stale_data(rig):
    rig.swallows = True
    rig.run(4, iced=0.0)
    assert rig.trial is None


def test_time_runs_on_after_a_long_wait_for_the_first_sample():
    rig = Rig()
    rig.wait(500)
    rig.run(70)
    assert rig.trial == A
    assert rig.supervisor.now_s == pytest.approx(570, abs=1)


def test_observe_asks_the_rebalancer_for_nothing():
    rig = Rig("observe")
    rig.run(100)
    assert (rig.given.may_trim, rig.plc.write_requests) == (False, 0)


def test_a_halt_reaches_the_rebalancer(rig):
    rig.supervisor.commander.revert(rig.supervisor.now_s, "ann", "", keep_committed=False)
    rig.run(5, iced=0.0)
    assert rig.given.halted == "ann reverted the trim"
    rig.supervisor.resume("ann")
    rig.run(70, iced=0.0)
    assert (rig.given.halted, rig.trial) == (None, A)

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from edge.config import Config
from edge.config.service import ServiceSettings
from edge.config.trim import Limits
from edge.config.turbine import Conventions
from edge.trim.approvals import Refused
from edge.trim.audit import AuditEntry, MemoryTrail
from edge.trim.commander import Commander
from edge.trim.gate import Readings
from edge.trim.proposal import Decision, Proposal
from firmware_io.commands import Command, LinkError
from sim_harness.loop import breaches
from sim_harness.plc import PlcLimits, VirtualPlc

ZERO, A, B = (0.0, 0.0, 0.0), (1.0, -0.5, -0.5), (-0.4, 0.8, -0.4)
FINE = Readings(
    data_age_s=0.1, producing=True, rotor_hz=0.2, tower_hz=0.5, wind=10.0, vibration=0.1,
    service_mode=0.0, curtailed=0.0, iced=0.0,
)  # fmt: skip


def trial(offsets=A, number=1):
    return Proposal(number, "trial", offsets, "a probe")


def commit(offsets=A, number=2):
    return Proposal(number, "commit", offsets, "it is better")


class Wire:
    """Loses requests or replies, and checks that each write was announced first."""

    def __init__(self, plc, trail):
        self.plc, self.trail = plc, trail
        self.down = self.lose_writes = self.lose_replies = False
        self.lost = []

    def read(self):
        if self.down:
            raise LinkError("no answer")
        return self.plc.read()

    def write(self, command):
        if self.trail.problem is None:
            last = self.trail.entries[-1]
            assert (last.event, last.sequence) == ("intent", command.sequence)
        if self.down or self.lose_writes:
            self.lost.append(command)
            raise LinkError("no answer")
        self.plc.write(command)
        if self.lose_replies:
            raise LinkError("no answer")

    def beat(self):
        if self.down:
            raise LinkError("no answer")
        self.plc.beat()


class Bench:
    def __init__(self, mode="auto", limits=None, plc=None, **config):
        self.config = Config(
            service=ServiceSettings(mode=mode), limits=Limits(**limits or {}), **config
        )
        self.plc, self.trail = plc or VirtualPlc(), MemoryTrail()
        self.wire = Wire(self.plc, self.trail)
        if any(self.plc.read().committed_deg):  # from an earlier run
            self.trail.record(AuditEntry(event="resumed", plc=self.plc.read()))
        self.restart()
        self.run(61)

    def restart(self):
        self.commander, self.now_s = Commander(self.config, self.wire, self.trail), 0.0

    def run(self, seconds, proposal=None, **readings):
        for _ in range(seconds):
            self.plc.advance(1.0)
            self.now_s += 1.0
            self.commander.look(self.now_s)
            self.commander.act(self.now_s, Decision(proposal), replace(FINE, **readings))

    @property
    def events(self):
        return [entry.event for entry in self.trail.entries if entry.event != "proposed"]

    @property
    def kinds(self):
        return [entry.command.kind for entry in self.plc.log]

    @property
    def trial(self):
        return self.plc.read().trial_deg


@pytest.fixture
def probing():
    bench = Bench()
    bench.run(20, trial())
    assert bench.trial == A
    return bench


def test_it_is_silent_at_boot_and_until_there_is_a_proposal():
    bench = Bench()
    bench.restart()
    bench.run(55, trial())
    bench.run(100)
    assert bench.plc.write_requests == 0


def test_observe_never_writes():
    bench = Bench("observe", plc=VirtualPlc(committed_deg=B))
    bench.plc.write(Command("trial", A, 1))
    for proposal in (trial(), commit(), Proposal(3, "revert", B, "")):
        bench.run(70, proposal)
        bench.run(2, proposal, vibration=9.0)
    with pytest.raises(Refused, match="never writes"):
        bench.commander.revert(bench.now_s, "ann", "", keep_committed=False)
    bench.commander.stop("")
    assert bench.plc.write_requests == 1


def test_a_repeated_proposal_is_sent_once_and_read_back(probing):
    assert probing.events == ["intent", "applied"]
    _, intent, outcome = probing.trail.entries
    assert (intent.actor, intent.reason, intent.plc.trial_deg) == ("auto mode", "a probe", None)
    assert outcome.plc.trial_deg == A


def test_a_commit_ends_the_heartbeat(probing):
    probing.run(1, commit())
    requests = probing.plc.write_requests
    probing.run(30, commit())
    assert probing.plc.write_requests == requests
    assert (probing.plc.read().committed_deg, probing.trial) == (A, None)


def test_the_next_step_waits_for_the_ramp_and_the_rate():
    bench = Bench()
    bench.run(1, trial())
    bench.run(30, trial(B, 2))
    first, second = bench.plc.log
    assert second.time_s - first.time_s == pytest.approx((1.0 + 1.4) / 0.2, abs=1)


def test_the_plc_gets_its_own_sign():
    bench = Bench(conventions=Conventions(pitch_positive="stall"))
    bench.run(10, trial())
    assert bench.trial == (-1.0, 0.5, 0.5)
    assert bench.commander.sender.plc.trial_deg == A
    assert bench.commander.sender.plc.applied_deg == pytest.approx(A)
    assert bench.events == ["intent", "applied"]


@pytest.mark.parametrize(
    "hazard",
    [
        {"faults": ("load_sensor fault",)},
        {"vibration": 0.6},
        {"data_age_s": 3.5},
        {"service_mode": 1.0},
        {"curtailed": 1.0},
        {"iced": 1.0},
    ],
    ids=lambda hazard: next(iter(hazard)),
)
def test_a_hazard_withdraws_the_trial_and_sends_no_other(probing, hazard):
    probing.run(1, **hazard)
    assert probing.trial is None
    requests = probing.plc.write_requests
    probing.run(200, trial(B, 2), **hazard)
    probing.run(58, trial(B, 2))
    assert probing.plc.write_requests == requests
    probing.run(5, trial(B, 2))
    assert probing.trial == B


def test_a_withdrawal_that_is_lost_still_ends_the_trial(probing):
    probing.wire.lose_writes = True
    probing.run(1, vibration=0.6)
    probing.run(5)
    assert (probing.trial, probing.plc.expiries) == (None, 1)


@pytest.mark.parametrize(
    "pause", [{"wind": 2.0}, {"wind": 30.0}, {"producing": False}, {"rotor_hz": 0.5}], ids=str
)
def test_a_lull_or_gust_keeps_the_trial_but_holds_the_next_step(probing, pause):
    probing.run(300, trial(B, 2), **pause)
    assert probing.trial == A
    probing.run(1, trial(B, 2))
    assert probing.trial == B


def test_a_lull_that_does_not_pass_ends_the_trial(probing):
    probing.run(1805, wind=2.0)
    assert probing.trial is None


def test_a_trial_does_not_stand_for_ever():
    bench = Bench(limits={"max_trial_s": 100.0})
    bench.run(1, trial())
    bench.run(99)
    assert bench.trial == A
    bench.run(3)
    assert bench.trial is None


def test_a_stall_lets_the_trial_expire_and_nothing_is_sent_from_memory(probing):
    probing.plc.advance(6.0)
    probing.run(200)
    assert (probing.trial, probing.kinds, probing.events[-1]) == (None, ["trial"], "ended")


def test_the_rebalancer_withdraws_through_a_closed_gate_and_without_approval():
    bench = Bench("advise", plc=VirtualPlc(committed_deg=B))
    bench.run(10, trial())
    bench.commander.approve("ann")
    bench.run(1, trial())
    assert bench.trial == A
    bench.run(3, Proposal(2, "revert", ZERO, "worse"), wind=1.0)
    assert bench.plc.applied[-1] == Command("revert", B, 2)  # it can never clear the committed


def test_repeated_vibration_halts():
    bench = Bench()
    for number in range(1, 5):
        bench.run(80, trial(number=number))
        bench.run(1, vibration=0.9)
    assert bench.kinds == ["trial", "revert"] * 3
    assert "vibration" in bench.commander.halted


def test_a_refusing_plc_is_not_hammered():
    bench = Bench(plc=VirtualPlc(limits=PlcLimits(max_offset_deg=0.5)))
    bench.run(1000, trial())
    assert bench.events == ["intent", "refused"] * 3 + ["halted"]


def test_offsets_that_read_back_wrong_halt_and_expire():
    bench = Bench()
    bench.wire.write = lambda command: bench.plc.write(replace(command, offsets_deg=B))
    bench.run(100, trial())
    assert bench.events == ["intent", "mismatch", "halted"]
    assert bench.trial is None


class TestApproval:
    @pytest.fixture
    def bench(self):
        bench = Bench("advise")
        bench.run(30, trial())
        assert bench.plc.write_requests == 0
        return bench

    def test_each_step_waits(self, bench):
        bench.commander.approve("ann", 1)
        bench.run(1, trial())
        bench.run(30, commit())
        assert (bench.kinds, bench.trial) == (["trial"], A)
        bench.commander.approve("bob")
        bench.run(1, commit())
        assert [e.actor for e in bench.trail.entries if e.event == "intent"] == ["ann", "bob"]

    @pytest.mark.parametrize("other", [trial(B), trial(number=2)])
    def test_it_covers_one_vector(self, bench, other):
        bench.commander.approve("ann")
        bench.run(30, other)
        assert bench.plc.write_requests == 0

    def test_it_covers_the_scaled_vector_only(self, bench):
        wanted = trial((3.0, -1.5, -1.5), 2)
        bench.run(1, wanted)
        assert bench.commander.approve("ann").offsets_deg == (2.0, -1.0, -1.0)
        bench.run(100, wanted)
        assert bench.trial == (2.0, -1.0, -1.0)

    @pytest.mark.parametrize(("closed_s", "sent"), [(590, ["trial"]), (601, [])])
    def test_it_expires(self, bench, closed_s, sent):
        bench.commander.approve("ann")
        bench.run(closed_s, trial(), wind=1.0)
        bench.run(5, trial())
        assert bench.kinds == sent

    def test_it_is_used_once(self, bench):
        bench.commander.approve("ann")
        bench.run(1, trial())
        bench.plc.restart()
        bench.run(200, trial())
        assert bench.kinds == ["trial"]

    def test_it_does_not_outlive_a_restart(self, bench):
        bench.commander.approve("ann")
        bench.restart()
        bench.run(200, trial())
        assert bench.kinds == []

    def test_refusals_say_why(self, bench):
        with pytest.raises(Refused, match="number 1, not 7"):
            bench.commander.approve("ann", 7)
        bench.trail.problem = "the disk is full"
        with pytest.raises(Refused, match="disk is full"):
            bench.commander.approve("ann")
        bench.run(1)
        with pytest.raises(Refused, match="no step"):
            bench.commander.approve("ann")
        with pytest.raises(Refused, match="auto mode"):
            Bench().commander.approve("ann")


class TestTimeOuts:
    def test_a_lost_reply_is_settled_by_reading(self):
        bench = Bench()
        bench.wire.lose_replies = True
        bench.run(30, trial())
        assert (bench.events, bench.kinds, bench.trial) == (["intent", "applied"], ["trial"], A)

    def test_a_lost_request_is_not_sent_again_unless_it_is_still_proposed(self):
        bench = Bench()
        bench.wire.lose_writes = True
        bench.run(1, trial())
        bench.wire.lose_writes = False
        bench.run(200)
        assert (bench.events, bench.kinds) == (["intent", "overdue"], [])
        bench.run(1, trial())
        assert bench.plc.applied == [Command("trial", A, 2)]
        outcomes = [(e.sequence, e.event) for e in bench.trail.entries[-2:]]
        assert outcomes == [(2, "applied"), (1, "unconfirmed")]

    def test_a_request_that_comes_late_is_not_kept_alive(self):
        bench = Bench()
        bench.wire.lose_writes = True
        bench.run(10, trial())
        bench.plc.write(*bench.wire.lost)
        bench.run(6)
        assert (bench.trial, bench.plc.expiries) == (None, 1)

    def test_a_brief_silence_keeps_the_trial(self, probing):
        probing.wire.down = True
        probing.run(2)
        probing.wire.down = False
        probing.run(20)
        assert probing.trial == A


class TestRestart:
    def test_a_trial_of_the_last_run_expires(self, probing):
        probing.restart()
        requests = probing.plc.write_requests
        probing.run(30, commit())
        assert (probing.trial, probing.plc.write_requests) == (None, requests)

    @pytest.mark.parametrize(("arrived", "outcome"), [(True, "applied"), (False, "unconfirmed")])
    def test_an_open_intent_is_settled_and_not_sent(self, arrived, outcome):
        bench = Bench()
        bench.trail.record(AuditEntry(event="intent", kind="trial", offsets_deg=A, sequence=7))
        if arrived:
            bench.plc.write(Command("trial", A, 7))
        bench.restart()
        bench.run(100)
        assert bench.events == ["intent", outcome]
        assert (bench.trial, bench.plc.write_requests) == (None, int(arrived))
        bench.run(1, trial(B, 2))
        assert bench.plc.applied[-1].sequence == 8

    def test_a_trial_that_another_master_keeps_alive_is_not_built_on(self):
        bench = Bench()
        bench.plc.write(Command("trial", A, 50))
        for _ in range(100):
            bench.plc.beat()
            bench.run(1, commit())
        assert (bench.kinds, bench.events) == (["trial"], ["unexpected"])


class TestStoreTrouble:
    def test_it_stops_commands_and_the_heartbeat(self, probing):
        probing.trail.problem = "the disk is full"
        probing.run(200, trial(B, 2))
        assert (probing.kinds, probing.trial) == (["trial"], None)

    def test_a_halt_holds_though_the_trail_could_not_be_read_at_the_start(self):
        bench = Bench()
        bench.commander.halt("blade work")
        entries, bench.trail.entries, bench.trail.problem = bench.trail.entries, [], "it is full"
        bench.restart()
        bench.run(5, trial())
        bench.trail.entries, bench.trail.problem = entries, None
        bench.run(200, trial())
        assert (bench.commander.halted, bench.plc.write_requests) == ("blade work", 0)

    def test_no_write_without_its_intent(self):
        bench = Bench()
        bench.trail.record = lambda entry: False
        bench.run(5, trial())
        assert bench.plc.write_requests == 0

    def test_no_write_if_storing_the_intent_took_too_long(self):
        bench = Bench()
        bench.commander.act(bench.now_s, Decision(trial()), FINE, still_fresh=lambda: False)
        assert (bench.events, bench.plc.write_requests) == (["intent", "withheld"], 0)


class TestRevert:
    @pytest.mark.parametrize(("keep", "left"), [(True, B), (False, ZERO)])
    def test_it_works_whatever_is_wrong(self, keep, left):
        bench = Bench(plc=VirtualPlc(committed_deg=B))
        bench.run(10, trial())
        bench.run(1, wind=0.0, producing=False)
        bench.trail.problem = "the disk is full"
        bench.commander.revert(bench.now_s, "ann", "", keep_committed=keep)
        assert (bench.plc.read().committed_deg, bench.trial) == (left, None)

    def test_it_halts_until_resumed_across_restarts(self, probing):
        probing.commander.revert(probing.now_s, "ann", "blade work", keep_committed=False)
        probing.restart()
        probing.run(200, trial(B, 2))
        assert probing.commander.halted == "ann reverted the trim: blade work"
        assert probing.trial is None
        probing.commander.resume("ann")
        probing.restart()
        probing.run(70, trial(B, 2))
        assert probing.trial == B

    def test_it_is_not_queued_for_a_silent_plc(self, probing):
        probing.wire.down = True
        with pytest.raises(Refused, match="try again"):
            probing.commander.revert(probing.now_s, "ann", "", keep_committed=False)
        probing.wire.down = False
        probing.run(10)
        assert (probing.kinds, probing.trial) == (["trial"], None)

    def test_a_clean_stop_withdraws_the_trial(self, probing):
        probing.commander.stop("the service stops")
        assert (probing.kinds, probing.trial) == (["trial", "revert"], None)


class TestBudget:
    @pytest.mark.parametrize("fate", ["ended by the PLC", "lost", "killed"])
    def test_every_command_counts(self, fate):
        bench = Bench()
        bench.wire.lose_writes = fate == "lost"
        for number in range(1, 15):
            bench.run(70, trial(number=number))
            bench.plc.logic.trial = None
            if fate == "killed":
                bench.restart()
        assert len(bench.plc.log) + len(bench.wire.lost) == 8
        assert bench.commander.halted.startswith("8 commands did not settle it")
        bench.commander.resume("ann")
        assert bench.commander.standing.spent == 0

    def test_a_long_quiet_renews_it(self, probing):
        probing.commander.act(probing.now_s, Decision(is_quiet=True), FINE)
        probing.restart()
        assert (probing.events[-1], probing.commander.standing.spent) == ("renewed", 0)


class TestReconciling:
    @pytest.fixture
    def trimmed(self, probing):
        probing.run(5, commit())
        assert probing.plc.read().committed_deg == A
        return probing

    @pytest.mark.parametrize("is_down", [False, True])
    @pytest.mark.parametrize(
        ("mishap", "words"),
        [
            (lambda plc: plc.restart(retained=False), "lost its committed offsets"),
            (lambda plc: plc.clear(), "a crew cleared"),
            (lambda plc: plc.write(Command("revert", ZERO, 90)), "not by us"),
        ],
    )
    def test_offsets_that_go_are_noted_once_and_halt(self, trimmed, mishap, words, is_down):
        mishap(trimmed.plc)
        if is_down:
            trimmed.restart()
        trimmed.run(5)
        assert words in trimmed.commander.halted
        trimmed.commander.resume("ann")
        trimmed.restart()
        trimmed.run(5)
        assert trimmed.events[-3:] == ["halted", "unexpected", "resumed"]

    def test_a_restart_that_keeps_them_does_not_halt(self, trimmed):
        trimmed.plc.restart()
        trimmed.run(5)
        assert (trimmed.events[-1], trimmed.commander.halted) == ("unexpected", None)

    @pytest.mark.parametrize("meanwhile", ["nothing", "a clean stop", "a PLC restart"])
    def test_a_late_commit_is_audited_as_applied(self, probing, meanwhile):
        probing.wire.lose_writes = True
        probing.run(10, commit())
        if meanwhile == "a clean stop":
            probing.commander.stop("")
            probing.restart()
        probing.plc.write(probing.wire.lost[0])
        if meanwhile == "a PLC restart":
            probing.plc.restart()
        probing.run(5)
        applied = [entry.kind for entry in probing.trail.entries if entry.event == "applied"]
        assert (applied, probing.commander.halted) == (["trial", "commit"], None)
        assert probing.commander.standing.is_own_commit

    def test_a_late_commit_is_ours_though_a_refused_one_hides_its_number(self, probing):
        probing.wire.lose_writes = True
        probing.run(70, commit())
        first, second = probing.wire.lost
        probing.plc.write(first)
        probing.plc.write(second)
        probing.run(5)
        outcomes = [(entry.event, entry.sequence) for entry in probing.trail.entries[-2:]]
        assert outcomes == [("applied", first.sequence), ("refused", second.sequence)]
        assert probing.commander.halted is None
        assert probing.commander.standing.is_own_commit

    def test_a_lost_store_starts_halted_and_with_new_step_numbers(self, trimmed):
        trimmed.trail.entries.clear()
        trimmed.restart()
        trimmed.run(200, trial(B, 1))
        assert (trimmed.trial, trimmed.events) == (None, ["halted", "unexpected"])
        assert trimmed.commander.standing.last_step > 2

    def test_a_store_that_is_lost_while_it_runs_is_told_of_the_halt(self):
        bench = Bench()
        bench.commander.halt("blade work")
        bench.trail.entries.clear()
        bench.run(1)
        bench.restart()
        assert bench.commander.halted == "blade work"

    def test_the_sequence_wraps(self, probing):
        probing.plc.write(Command("revert", ZERO, 2**32 - 1))
        probing.run(100, trial(B, 2))
        assert probing.trial == B
        assert probing.events.count("applied") == len(probing.plc.applied) - 1 == 2


def test_a_step_number_keeps_its_vector_through_a_kill():
    bench = Bench("advise")
    bench.run(1, trial())
    bench.restart()
    bench.run(70, trial(B))
    with pytest.raises(Refused, match="no step"):
        bench.commander.approve("ann", 1)
    assert bench.commander.standing.last_step == 1


def test_one_clear_reading_does_not_end_a_pause(probing):
    for _ in range(19):
        probing.run(95, rotor_hz=0.5)
        probing.run(1)
    assert probing.trial is None


def test_a_harmful_trim_is_taken_out_even_if_the_first_frame_is_lost():
    bench = Bench("advise", plc=VirtualPlc(committed_deg=A))
    for now_s in range(100, 200):
        bench.wire.lose_writes = now_s < 110
        bench.commander.look(now_s)
        bench.commander.act(now_s, Decision(halt="worse", take_out="worse"), FINE)
    assert (bench.plc.read().committed_deg, bench.commander.halted) == (ZERO, "worse")


offsets = st.tuples(st.floats(-5, 5), st.floats(-5, 5)).map(lambda ab: (*ab, -sum(ab)))
episodes = st.tuples(
    st.integers(1, 25),
    st.sampled_from(["trial", "trial", "commit", "revert"]),
    offsets | st.tuples(st.floats(), st.floats(), st.floats()),
    st.sampled_from(["", "", "", "down", "lose_writes", "lose_replies", "crash", "plc"]),
)


@settings(max_examples=100)
@given(st.lists(episodes, min_size=5, max_size=20))
def test_any_proposals_over_any_wire_stay_within_the_limits(story):
    lax = PlcLimits(max_offset_deg=99, max_step_deg=2.002, max_sum_deg=99)
    bench = Bench(limits={"calm_s": 2.0}, plc=VirtualPlc(limits=lax))
    for number, (seconds, kind, wanted, trouble) in enumerate(story):
        for name in ("down", "lose_writes", "lose_replies"):
            setattr(bench.wire, name, trouble == name)
        if trouble == "crash":
            bench.restart()
        elif trouble == "plc":
            bench.plc.restart()
        wanted = (bench.trial or wanted) if kind == "commit" else wanted
        bench.run(seconds, Proposal(number + 1, kind, wanted, ""))
    assert not breaches(bench.plc.log, Limits(max_offset_deg=3.00001))
    sequences = [entry.command.sequence for entry in bench.plc.log]
    assert all(a < b for a, b in itertools.pairwise(sequences))

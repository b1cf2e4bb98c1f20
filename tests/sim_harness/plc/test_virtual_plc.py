import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_io import handshake
from firmware_io.block import Block
from firmware_io.commands import Command
from firmware_io.signals import per_blade
from sim_harness.plc import PlcLimits, RecordingPlant, VirtualPlc
from sim_harness.turbine import Scenario, Sensors, Stop, Turbine, Wind

ZERO = (0.0, 0.0, 0.0)
TRIM = (1.0, -0.25, -0.75)
MORE = (2.0, -0.5, -1.5)


def send(plc, kind, offsets):
    plc.write(Command(kind, offsets, plc.read().sequence + 1))
    return plc.read()


def test_a_trial_ramps_along_a_line_and_lives_only_with_the_heartbeat():
    plc = VirtualPlc(committed_deg=TRIM)
    send(plc, "trial", MORE)
    plc.advance(2.5)
    assert plc.read().applied_deg == pytest.approx((1.5, -0.375, -1.125))
    for _ in range(10):
        plc.beat()
        plc.advance(4.9)
    assert plc.read().applied_deg == MORE
    plc.advance(0.2)
    assert (plc.read().trial_deg, plc.expiries) == (None, 1)
    plc.beat()  # too late
    plc.advance(60)
    assert plc.read().applied_deg == TRIM


def test_a_commit_survives_silence_and_a_restart_but_a_trial_does_not():
    plc = VirtualPlc()
    send(plc, "trial", TRIM)
    send(plc, "commit", TRIM)
    send(plc, "trial", MORE)
    plc.restart()
    plc.advance(60)
    state = plc.read()
    assert (state.sequence, state.trial_deg, state.applied_deg) == (0, None, TRIM)


@pytest.mark.parametrize(
    ("kind", "offsets", "why"),
    [
        ("trial", (3.1, -1.55, -1.55), "too large"),
        ("trial", (math.nan, 0, 0), "too large"),
        ("trial", (1.0, 0.0, 0.0), "sum to zero"),
        ("trial", (-0.5, 0.25, 0.25), "step"),
        ("commit", TRIM, "no trial"),
        ("revert", MORE, "committed offsets or to zero"),
    ],
)
def test_its_own_limits(kind, offsets, why):
    plc = VirtualPlc(committed_deg=TRIM)
    send(plc, "trial", MORE)
    state = send(plc, kind, offsets)
    assert why in state.refusal
    assert (state.sequence, state.trial_deg, state.committed_deg) == (2, MORE, TRIM)


def test_with_the_switch_off_only_a_retreat_is_taken():
    plc = VirtualPlc(committed_deg=(3.0, -1.5, -1.5))
    send(plc, "trial", MORE)
    plc.enabled = False
    assert plc.read().trial_deg is None
    assert "switch" in send(plc, "trial", MORE).refusal
    state = send(plc, "revert", ZERO)  # a longer step than a trial may take
    assert (state.refusal, state.committed_deg) == (None, ZERO)


def test_a_repeated_or_overtaken_command_does_nothing():
    plc = VirtualPlc()
    trial = Command("trial", TRIM, 7)
    for command in (trial, trial, Command("revert", ZERO, 8), trial):
        plc.write(command)
    assert [entry.verdict for entry in plc.log] == ["applied", "repeat", "applied", "repeat"]
    assert (plc.read().trial_deg, plc.write_requests) == (None, 4)


def test_after_a_restart_the_ramp_starts_from_zero():
    plc = VirtualPlc(committed_deg=TRIM)
    plc.restart()
    plc.advance(2.5)
    assert plc.read().applied_deg == pytest.approx((0.5, -0.125, -0.375))


def over_the_wire(plc):
    return handshake.decode_status(handshake.encode_status(plc.read(), 0))[0]


def test_a_crew_clears_the_offsets_and_the_master_learns_of_it_even_after_a_restart():
    plc = VirtualPlc(committed_deg=TRIM)
    send(plc, "trial", MORE)
    plc.clear()
    assert (plc.read().committed_deg, plc.read().trial_deg) == (ZERO, None)
    plc.restart()
    assert (over_the_wire(plc).cleared, over_the_wire(plc).memory_lost) == (True, False)
    plc.logic.clearing = True
    assert "clear input" in send(plc, "trial", TRIM).refusal
    plc.logic.clearing = False
    assert not send(plc, "trial", TRIM).cleared


@pytest.mark.parametrize(("committed", "retained"), [(TRIM, False), ((9.0, -9.0, 0.0), True)])
def test_lost_or_impossible_retained_offsets_become_zero_and_are_reported(committed, retained):
    plc = VirtualPlc(committed_deg=committed)
    plc.restart(retained=retained)
    assert (over_the_wire(plc).memory_lost, plc.read().committed_deg) == (True, ZERO)
    assert not send(plc, "revert", ZERO).memory_lost


def test_an_unknown_kind_is_refused_by_its_number():
    plc = VirtualPlc()
    plc.judge(handshake.decode_command(handshake.command_frame(4, (0, 0, 0), 9)))
    assert (plc.read().sequence, plc.read().refusal) == (9, "the kind of command is unknown")


LAST = handshake.LAST_SEQUENCE
numbers = st.sampled_from([0, 1, 2, 2**31 - 2, 2**31 - 1, 2**31, LAST - 1, LAST])


@given(numbers, numbers)
def test_a_retreat_gets_through_whatever_the_sequence_numbers_were(sent, judged):
    plc = VirtualPlc(committed_deg=TRIM)
    plc.logic.sequence = judged
    sequence = handshake.next_sequence(sent, judged)
    plc.write(Command("revert", ZERO, sequence))
    assert plc.read().committed_deg == ZERO
    assert judged != sequence <= LAST


def test_at_the_last_number_an_overtaken_frame_is_still_old():
    assert not handshake.is_newer(LAST - 1, LAST)
    assert not handshake.is_newer(LAST, LAST)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("demands", "applied"),
    [
        ((0, 0, -4.5), (1.0, -0.25, -0.5)),
        ((-7, -7, -7), (1.0, 0.0, 0.0)),  # below the minimum already: not raised, not lowered
        ((80, 80, 80), ZERO),
    ],
)
def test_the_minimum_pitch_and_feathering_in_either_sign(sign, demands, applied):
    plc = VirtualPlc(None, PlcLimits(pitch_sign=sign), committed_deg=tuple(sign * np.array(TRIM)))
    plc.logic.demands_deg = tuple(sign * np.array(demands))
    plc.advance(1)
    assert plc.read().applied_deg == pytest.approx(sign * np.array(applied))


offsets = st.one_of(
    st.tuples(st.floats(), st.floats(), st.floats()),
    st.tuples(st.floats(-4, 4), st.floats(-4, 4)).map(lambda two: (*two, -sum(two))),
)


@given(st.lists(st.tuples(st.sampled_from(["trial", "commit", "revert"]), offsets, st.booleans())))
def test_no_commands_take_it_past_its_limits(commands):
    plc = VirtualPlc()
    for kind, wanted, echo in commands:
        before = plc.read()
        send(plc, kind, before.trial_deg if echo and before.trial_deg else wanted)
        plc.advance(3)
        applied = np.array(plc.read().applied_deg)
        assert np.abs(applied).max() <= 3.001
        assert abs(applied.sum()) <= 0.051
        assert np.abs(applied - before.applied_deg).max() <= 0.2 * 3 + 1e-9


def last_trims(block):
    return [math.degrees(block.signals[name][-1]) for name in per_blade("trim")]


def test_the_offsets_reach_the_turbine_and_its_signals():
    plc = VirtualPlc(Turbine(Scenario()))
    send(plc, "trial", TRIM)
    block = plc.advance(30, beating=True)
    np.testing.assert_allclose(block.time, np.arange(300) / 10)
    assert last_trims(block) == pytest.approx(TRIM)
    assert plc.plant.truth().trim_deg == pytest.approx(TRIM)


def test_at_fine_pitch_it_reports_the_offsets_that_were_applied_not_those_sent():
    calm = Scenario(wind=Wind(speed=7, turbulence=0.02), sensors=Sensors(noise=0))
    plc = VirtualPlc(Turbine(calm), PlcLimits(min_pitch_deg=-0.5))
    send(plc, "trial", TRIM)
    block = plc.advance(30, beating=True)
    assert plc.read().trial_deg == TRIM
    assert plc.read().applied_deg == pytest.approx((1.0, -0.25, -0.5), abs=0.02)
    assert last_trims(block) == pytest.approx(plc.plant.truth().trim_deg, abs=0.01)


def test_feathering_drops_the_offsets_and_only_the_committed_come_back():
    plc = VirtualPlc(Turbine(Scenario(trim_deg=TRIM, events=(Stop(start_s=20, end_s=120),))))
    send(plc, "trial", MORE)
    plc.advance(110, beating=True)
    assert (plc.read().trial_deg, plc.read().applied_deg) == (None, ZERO)
    assert "feathered" in send(plc, "trial", TRIM).refusal
    plc.advance(400)
    assert plc.read().applied_deg == TRIM


def test_a_recording_keeps_its_samples_gaps_and_breaks():
    time = np.delete(60 + np.arange(500) / 20, [300, 301]).astype(np.float32).astype(float)
    first = Block(time, {"power": np.arange(498.0)})
    second = Block(1000 + np.arange(5) / 20, {"power": np.ones(5)}, restart=True)
    plc = VirtualPlc(
        RecordingPlant([first.cut(0, 1), first.cut(1, 400), first.cut(400, 498), second])
    )
    blocks = [plc.advance(10) for _ in range(5)]
    assert [(len(block), block.restart) for block in blocks] == [
        (200, False), (200, False), (100, False), (5, True), (0, False)
    ]  # fmt: skip
    found = np.concatenate([block.signals["power"] for block in blocks[:3]])
    np.testing.assert_array_equal(found, np.insert(np.arange(498.0), 300, [np.nan] * 2))
    assert plc.plant.ended

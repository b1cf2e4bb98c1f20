import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cext.resample import turns
from cext.resample.phasors import order_phasors

GRID = np.arange(32) * (2 * np.pi / 32)


def resample(time, angle, values, cuts=(), marked=None):
    values = np.atleast_2d(values)
    marked = np.zeros(len(time), bool) if marked is None else marked
    state, outs, facts = np.zeros(turns.state_size(len(values))), [], []
    for a, b in zip([0, *cuts], [*cuts, len(time)], strict=True):
        out, fact = np.empty((len(values), 150, 32)), np.empty((150, turns.FACT_SIZE))
        part = values[:, a:b].copy()
        count = turns.resample_turns(state, time[a:b], angle[a:b], marked[a:b], part, out, fact)
        outs.append(out[:, :count].copy())
        facts.append(fact[:count].copy())
    return np.concatenate(outs, axis=1), np.concatenate(facts)


def shaft(rate, seconds=60):
    time = np.arange(rate * seconds) / rate
    return time, 1 + 1.2 * time + np.sin(time / 6)


def test_equals_a_plain_weighted_mean():
    time, angle = shaft(50)
    values = np.random.default_rng(0).normal(size=len(time))
    ours = resample(time, angle, values)[0].ravel()
    nodes, taps = angle * (128 / (2 * np.pi)), np.pad(turns.filter_taps(), 1)
    offsets = np.arange(len(taps)) - len(taps) // 2
    weights = [np.interp(nodes - 128 - 4 * point, offsets, taps) for point in range(len(ours))]
    np.testing.assert_allclose(ours, [w @ values / w.sum() for w in weights], atol=1e-10)


@pytest.mark.parametrize(
    ("rate", "order", "tolerance"),
    [
        (1, 1, 0.025),
        (2, 1, 1e-3),
        (5, 3, 2e-3),
        (10, 3, 1e-3),
        (13, 3, 1e-3),
        (24, 3, 1e-3),
        (50, 8, 3e-3),
        (12_000, 3, 1e-3),
    ],
)
def test_an_order_keeps_its_size_and_phase_on_a_large_mean(rate, order, tolerance):
    time, angle = shaft(rate, 25 if rate > 100 else 200)
    (samples,), facts = resample(time, angle, 1e7 + np.cos(order * angle + 0.7))
    phasor = order_phasors([samples], (order,)).mean() * np.exp(-0.7j)
    assert abs(phasor) == pytest.approx(1, abs=tolerance)
    assert abs(np.angle(phasor)) < (0.003 if rate < 5 else 3e-4)
    ends = np.interp(facts[:, 0], time, angle) / (2 * np.pi)
    np.testing.assert_allclose(ends, ends.round(), atol=1e-9)
    np.testing.assert_allclose(np.diff(facts[:, 0]), facts[1:, 1])


@pytest.mark.parametrize("order", [17, 29, 31, 33, 63, 95, 127, 129, 1025])
def test_high_orders_do_not_alias(order):
    time, angle = shaft(2000, 25)
    samples, _ = resample(time, angle, np.cos(order * angle))
    assert np.abs(samples).max() < 1e-3


def test_short_holes_are_bridged_and_long_ones_stay_in_their_channel():
    time, angle = shaft(50)
    values = np.tile(np.cos(angle), (3, 1))
    values[1, 700:712] = values[1, 900] = values[2, 1500:1600] = np.nan
    samples, facts = resample(time, angle, values)
    assert np.abs(samples[:2] - np.cos(GRID)).max() < 0.015
    assert 1 <= np.isnan(samples[2]).any(axis=1).sum() <= 2
    assert (facts[1:, 2] == turns.FOLLOWS_FLAG + turns.UNMARKED_FLAG).all()


@pytest.mark.parametrize(("lost", "breaks"), [(3, 0), (15, 0), (100, 1), (262, 1)])
def test_lost_rows_are_bridged_only_if_few(lost, breaks):
    time, angle = (np.delete(row, np.s_[1000 : 1000 + lost]) for row in shaft(50))
    samples, facts = resample(time, angle, np.cos(angle))
    assert np.abs(samples - np.cos(GRID)).max() < 0.02
    assert (facts[1:, 2].astype(int) & turns.FOLLOWS_FLAG == 0).sum() == breaks


@pytest.mark.parametrize("speed", [0, -0.5, np.nan])
def test_no_turn_spans_a_standstill_a_reversal_or_an_unknown_angle(speed):
    time = np.arange(0, 80, 0.02)
    odd = (time > 30) & (time < 40)
    angle = np.cumsum(np.where(odd, np.nan_to_num(speed), 1.2)) * 0.02
    samples, facts = resample(time, np.where(odd, angle + 0 * speed, angle), np.cos(angle))
    assert len(facts) >= 10
    np.testing.assert_allclose(facts[:, 1], 2 * np.pi / 1.2)
    assert np.abs(samples - np.cos(GRID)).max() < 0.002


def test_a_marked_sample_marks_its_turn():
    time, angle = shaft(50)
    _, facts = resample(time, angle, angle, marked=np.arange(len(time)) == np.argmax(angle > 29))
    (marked,) = facts[facts[:, 2].astype(int) & turns.UNMARKED_FLAG == 0]
    assert marked[0] - marked[1] < time[np.argmax(angle > 29)] < marked[0]


@given(st.integers(0, 10**6), st.lists(st.integers(0, 1500), max_size=30))
def test_rough_input_gives_the_same_bits_however_it_is_cut(seed, cuts):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.choice([0.05, 0.1, 3], 1500, p=[0.97, 0.028, 0.002]))
    angle = 1.2 * time + rng.normal(0, 0.02, 1500) - 50
    angle[rng.integers(1500, size=3)] = [np.nan, np.inf, 1e13]
    values = rng.normal(size=(3, 1500))
    values[rng.random(values.shape) < [[0], [0.02], [0.5]]] = np.nan
    whole, cut = resample(time, angle, values), resample(time, angle, values, sorted(cuts))
    for ours, theirs in zip(whole, cut, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_refuses_too_little_room():
    with pytest.raises(ValueError, match="room"):
        resample(*shaft(2, 1000), np.zeros(2000))


@pytest.mark.parametrize("rate", [2, 10, 200])
def test_vector_instructions_change_no_bit(rate):
    if not turns.use_vector_instructions():
        pytest.skip("this processor or build has no AVX2")
    time, angle = shaft(rate)
    values = np.random.default_rng(0).normal(size=(6, len(time)))
    values[2, 70:72] = np.nan
    wide = resample(time, angle, values)[0]
    try:
        assert not turns.use_vector_instructions(False)
        np.testing.assert_array_equal(resample(time, angle, values)[0], wide)
    finally:
        turns.use_vector_instructions()

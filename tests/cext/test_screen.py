import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from cext import screen

COUNT = 2000
TIME = np.arange(COUNT) / 10


def screened(values, rule, cuts=()):
    state, parts = np.zeros((1, screen.STATE_SIZE)), []
    padded = np.concatenate((values, np.full(screen.LOOK_AHEAD, np.nan)))[None]
    for a, b in zip([0, *cuts], [*cuts, COUNT], strict=True):
        parts.append(np.zeros((1, b - a), bool))
        ahead = padded[:, a : b + screen.LOOK_AHEAD]
        screen.screen(state, np.array([rule]), TIME[a:b], np.ones(b - a, bool), ahead, parts[-1])
    out = np.where(np.hstack(parts)[0], np.nan, values)
    return out, dict(zip(screen.COUNTS, state[0], strict=False))


@pytest.mark.parametrize("cuts", [(), range(0, COUNT, 3)])
def test_marks_what_plain_tests_mark(cuts):
    rng = np.random.default_rng(0)
    values = np.sin(TIME) + rng.normal(0, 0.1, COUNT)
    values[20:1000:37] += rng.choice([-9, -5, 5, 9], 27)
    values[1200:1400], values[1500:1520] = 0.123, 99

    medians = np.median(sliding_window_view(np.pad(values, 3, "edge"), 7), axis=1)
    wild, outside = np.abs(values - medians) > 3, values > 50
    stay = np.pad(np.ptp(sliding_window_view(values, 52), axis=1) == 0, (51, 0))
    out, counts = screened(values, [-50, 50, 10, 5.05, 0, 0], cuts)
    np.testing.assert_array_equal(out, np.where(wild | outside | stay, np.nan, values))
    assert [counts[k] for k in ("samples", "wild", "frozen", "out_of_range")] == [
        COUNT,
        27,
        149,
        20,
    ]


def test_values_must_reach_past_the_samples_judged():
    row = np.zeros((1, COUNT))
    state, rules = np.zeros((1, screen.STATE_SIZE)), np.zeros((1, screen.RULE_SIZE))
    with pytest.raises(ValueError, match="match"):
        screen.screen(state, rules, TIME, np.ones(COUNT, bool), row, row > 0)


@pytest.mark.parametrize("channels", [1, 4, 7])
def test_vector_instructions_change_no_bit(channels):
    if not screen.use_vector_instructions():
        pytest.skip("this processor has no AVX2")
    rng = np.random.default_rng(channels)
    values = rng.normal(0, 1, (channels, COUNT + screen.LOOK_AHEAD))
    values[:, 200:202] = 5, -5  # so that most samples set no record
    for row in values:
        row[rng.integers(300, COUNT, 4)] = np.nan, 40, 99, 6
        row[(at := rng.integers(300, COUNT)) : at + 80] = 0.5
    rules = np.array([[-50, 50, 10, 5, 0, np.inf]] * channels)
    rules[2:3, 2:] = np.inf, np.inf, 0, 0

    def results(vectors):
        screen.use_vector_instructions(vectors)
        state, out = np.zeros((channels, screen.STATE_SIZE)), np.zeros((channels, COUNT), bool)
        screen.screen(state, rules, TIME, np.ones(COUNT, bool), values, out)
        return state.tobytes(), out.tobytes()

    assert results(False) == results(True)

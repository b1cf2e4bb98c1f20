import numpy as np
import pytest

from cext import bins

EMPTY = [np.inf, -np.inf, 0, np.inf, -np.inf]


def test_accepted_samples_are_summed_and_rejected_ones_tallied():
    accepted = np.array([9, 1, 2, np.nan, 4, np.nan])
    raw = np.array([9, 1, 2, -999, 4, np.nan])
    sums, counts, tallies = np.zeros((1, 3)), np.zeros((1, 3)), np.array([[EMPTY]] * 3)
    bins.add_to_bins([accepted], 1, np.array([0, 0, 1, 2, 2]), sums, counts)
    assert (sums.tolist(), counts.tolist()) == ([[3, 0, 4]], [[2, 0, 1]])
    bins.add_to_tallies([accepted], [raw], np.array([0, 1, 1, 6]), tallies)
    assert tallies[:, 0].tolist() == [[9, 9, *EMPTY[2:]], EMPTY, [1, 4, 1, -999, -999]]


@pytest.mark.parametrize(("start", "places"), [(0, [3]), (0, [-1]), (2, [0]), (-1, [0])])
def test_no_bin_is_read_or_written_outside_the_arrays(start, places):
    with pytest.raises(ValueError, match=r"outside|short|match"):
        bins.add_to_bins([np.ones(2)], start, np.array(places), *np.zeros((2, 1, 3)))


@pytest.mark.parametrize("edges", [[0, 3], [-1, 1], [2, 1], [0, 1, 2]])
def test_no_tally_is_read_or_written_outside_the_arrays(edges):
    with pytest.raises(ValueError, match=r"rise|short|match"):
        bins.add_to_tallies([np.ones(2)], [np.ones(2)], np.array(edges), np.array([[EMPTY]]))


def test_unwrapping_carries_on_across_calls_and_holes():
    angle = 0.7 * np.arange(50)
    angle[20] = np.nan
    state, out = np.zeros(2), np.empty(50)
    for part in (slice(0, 21), slice(21, 50)):
        bins.unwrap(state, angle[part] % (2 * np.pi), out[part])
    np.testing.assert_allclose(out, angle)


def test_vector_instructions_change_no_bit():
    if not bins.use_vector_instructions():
        pytest.skip("this processor has no AVX2")
    raw = np.random.default_rng(0).normal(0, 1, (9, 100))
    accepted = raw.copy()
    accepted[5, 40:45] = np.nan

    def results(vectors):
        bins.use_vector_instructions(vectors)
        sums, tallies = np.zeros((2, 9, 15)), np.array([[EMPTY] * 9] * 2)
        bins.add_to_bins(list(accepted), 2, np.arange(98) // 7, *sums)
        bins.add_to_tallies(list(accepted), list(raw), np.array([1, 22, 100]), tallies)
        return sums.tobytes(), tallies.tobytes()

    assert results(False) == results(True)


@pytest.mark.parametrize("count", [8, 13, 256])
def test_a_description_equals_numpy(count):
    series = np.random.default_rng(0).normal(1e6, 1, (3, count))
    means, deviations, courses = bins.describe(series, 8)
    part = np.arange(count) * 8 // count
    np.testing.assert_allclose([means, deviations], [series.mean(axis=1), series.std(axis=1)])
    np.testing.assert_allclose(
        np.transpose(courses), [series[:, part == k].mean(1) for k in range(8)], rtol=1e-13
    )
    with pytest.raises(ValueError, match="each part"):
        bins.describe(series, count + 1)

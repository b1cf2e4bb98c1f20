import numpy as np
import pytest
from scipy import optimize, signal, stats

from cext.glrt.student import SHIFTS, student_glrt, whiten


def glrt(samples, shape, length, cuts=()):
    window, sums, seen, outs = np.zeros(length), np.zeros(len(SHIFTS)), 0, []
    for part in np.split(samples, cuts):
        outs.append(np.empty(len(part)))
        seen = student_glrt(part, shape, window, sums, seen, outs[-1])
    return np.concatenate(outs)


def plain_glrt(window, shape):
    def cost(shift):
        return -stats.t.logpdf(window, shape, loc=shift).sum()

    return cost(0) - optimize.minimize_scalar(cost, bounds=(-8, 8), method="bounded").fun


@pytest.mark.parametrize(("shift", "error"), [(0, 0.01), (0.07, 0.01), (-0.4, 0.02), (1.5, 0.1)])
def test_equals_the_maximized_likelihood_ratio(shift, error):
    samples = np.random.default_rng(1).standard_t(5, 1500) + shift
    found = glrt(samples, 5.0, 400)
    for last in (99, 399, 400, 1499):
        exact = plain_glrt(samples[max(last - 399, 0) : last + 1], 5.0)
        assert found[last] == pytest.approx(exact, rel=error, abs=0.01)


def test_a_wild_sample_hardly_counts_and_leaves_no_trace():
    samples = np.random.default_rng(2).standard_t(4, 900)
    wild = samples.copy()
    wild[100] = 1e12
    clean, found = glrt(samples, 4.0, 300), glrt(wild, 4.0, 300)
    assert abs(found - clean).max() < 1
    np.testing.assert_allclose(found[400:], clean[400:], atol=1e-9)


def test_gaps_and_block_ends_change_nothing():
    samples = np.random.default_rng(3).standard_t(6, 500)
    gappy = np.insert(samples, [5, 5, 300], [np.nan, np.inf, 1e200])
    found = glrt(gappy, 6.0, 64, cuts=[0, 1, 6, 200])
    np.testing.assert_array_equal(found[~np.isnan(found)], glrt(samples, 6.0, 64))


@pytest.mark.parametrize(("ar", "ma"), [([1.2, -0.5], [0.4, 0.2]), ([0.9], []), ([], [0.5])])
def test_whitening_recovers_the_innovations(ar, ma):
    errors = np.random.default_rng(4).standard_normal(300)
    ar, ma = np.array(ar, float), np.array(ma, float)
    series = signal.lfilter(np.append(1, ma), np.append(1, -ar), errors)
    inputs, outputs, out = np.zeros(len(ar)), np.zeros(len(ma)), np.empty(300)
    for part in (slice(0, 1), slice(1, 120), slice(120, 300)):
        whiten(series[part], ar, ma, inputs, outputs, out[part])
    np.testing.assert_allclose(out, errors, atol=1e-10)


def test_wrong_shapes_are_refused():
    three, sums = np.zeros(3), np.zeros(len(SHIFTS))
    for arguments in (
        (three, 4.0, three, sums, 0, np.zeros(2)),
        (three, 4.0, np.zeros(0), sums, 0, three),
        (three, 4.0, three, three, 0, three),
        (three, 4.0, three, sums, -1, three),
        (three, np.nan, three, sums, 0, three),
    ):
        with pytest.raises(ValueError, match="must"):
            student_glrt(*arguments)
    with pytest.raises(ValueError, match="must"):
        whiten(three, three, three, np.zeros(2), three, three)

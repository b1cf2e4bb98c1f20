import numpy as np

from cext import smooth


def test_equals_a_plain_weighted_mean_and_forgets_after_a_long_hole():
    rng = np.random.default_rng(0)
    time, values = np.arange(300) / 10, rng.normal(size=300)
    values[100:200] = np.nan
    state, out = np.zeros(smooth.STATE_SIZE), np.empty(300)
    for part in (slice(0, 7), slice(7, 150), slice(150, 300)):
        smooth.smooth(state, time[part], values[part], 2.0, 3.05, out[part])
    for start in (0, 200):
        for count in (1, 2, 50, 100):
            weights = (2 / 2.1) ** np.arange(count)[::-1]
            expected = np.average(values[start : start + count], weights=weights)
            np.testing.assert_allclose(out[start + count - 1], expected)
    assert (out[100:130] == out[99]).all()
    assert np.isnan(out[130:200]).all()

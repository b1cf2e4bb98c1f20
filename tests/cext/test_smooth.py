import numpy as np
import pytest

from cext import smooth


def test_equals_a_plain_weighted_mean_and_forgets_after_a_long_hole():
    rng = np.random.default_rng(0)
    time, values = np.arange(300) / 10, rng.normal(size=300)
    values[100:200] = np.nan
    state, out = np.zeros(smooth.STATE_SIZE), np.empty(300)
    for part in (slice(0, 7), slice(7, 150), slice(150, 300)):
        (out[part],) = smooth.smooth([(state, values[part], 2.0)], time[part], 3.05)
    for start in (0, 200):
        for count in (1, 2, 50, 100):
            weights = (2 / 2.1) ** np.arange(count)[::-1]
            expected = np.average(values[start : start + count], weights=weights)
            np.testing.assert_allclose(out[start + count - 1], expected)
    assert (out[100:130] == out[99]).all()
    assert np.isnan(out[130:200]).all()


@pytest.mark.parametrize("vectors", [False, True])
@pytest.mark.parametrize("count", [2, smooth.MOST_SIGNALS])
def test_signals_side_by_side_give_the_bits_of_each_alone(count, vectors):
    rng = np.random.default_rng(count)
    time, values = np.cumsum(rng.uniform(0.05, 0.15, 900)), rng.normal(size=(count, 900))
    time[400:] += 9
    values[0, 100:200], values[1, 250], values[1, 500:] = np.nan, np.inf, 0
    constants = [1.0, 0.001, 10.0, 0.2][:count]

    def filters():
        return list(zip(np.zeros((count, smooth.STATE_SIZE)), values, constants, strict=True))

    smooth.use_vector_instructions(False)
    alone = [smooth.smooth([each], time, 3.0)[0] for each in filters()]
    smooth.use_vector_instructions(vectors)
    np.testing.assert_array_equal(smooth.smooth(filters(), time, 3.0), alone)
    assert alone[1][-1] == 0


def test_arrays_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="match"):
        smooth.smooth([(np.zeros(smooth.STATE_SIZE), np.ones(2), 1.0)], np.ones(3), 1.0)

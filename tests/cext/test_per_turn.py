import numpy as np
import pytest

from cext import per_turn


@pytest.mark.parametrize("turns", [0, 40])
def test_equals_numpy_also_where_a_value_is_missing(turns):
    rng = np.random.default_rng(0)
    signals, weights = rng.normal(size=(3, turns, 32)), rng.normal(size=(2, 32, 2)) @ [1, 1j]
    signals[1, range(min(turns, 32)), range(min(turns, 32))] = np.nan
    sums = per_turn.weighted_sums(signals, per_turn.complex_weights(weights))
    np.testing.assert_allclose(sums.view(complex), signals @ weights.T)
    np.testing.assert_allclose(per_turn.means(signals), signals.mean(axis=2))
    np.testing.assert_array_equal(per_turn.peak_to_peak(signals), np.ptp(signals, axis=2))


@pytest.mark.parametrize("shape", [(3, 32), (2, 16)])
def test_signals_of_another_shape_are_refused(shape):
    with pytest.raises(ValueError, match="match"):
        per_turn.means([np.ones((2, 32)), np.ones(shape)])

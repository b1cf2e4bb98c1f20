import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from cext import welch

TAPER = np.hanning(18)


def test_equals_numpy_and_leaves_out_segments_with_a_hole():
    series = np.random.default_rng(0).normal(5, 1, (2, 70))
    series[1, 20] = np.nan
    pieces = sliding_window_view(series, 18, axis=1)[:, ::8]
    expected = (pieces - pieces.mean(axis=2, keepdims=True)) * TAPER
    np.testing.assert_allclose(welch.segments(series, TAPER, 8), expected, atol=1e-12)
    lines, power = np.fft.rfft(expected), np.ones((2, 5))
    welch.add_power(lines, power)
    np.testing.assert_allclose(power, 1 + np.nansum(abs(lines[..., :5]) ** 2, axis=1))


def test_a_short_series_has_no_segment():
    assert welch.segments([np.ones(15)], TAPER, 8).shape == (1, 0, 18)


def test_arrays_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="match"):
        welch.segments([np.ones(20), np.ones(19)], TAPER, 4)
    with pytest.raises(ValueError, match="match"):
        welch.add_power(np.ones((1, 1, 4), complex), np.ones((1, 5)))

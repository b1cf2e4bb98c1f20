import numpy as np
import pytest

from cext.glrt import phasor

LENGTHS = np.array([2, 5, 12], np.int64)


def complex_noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def compiled(values, noise, samples, lengths=LENGTHS, state=None):
    state = state or phasor.new_state(values.shape[1], int(lengths[-1]))
    channels, steps = range(values.shape[1]), zip(values.tolist(), noise.tolist(), strict=True)
    return np.array([phasor.update(*state, lengths, channels, *step, samples) for step in steps])


def plain(values, noise, samples):
    kept, statistics = [], []
    for value, power in zip(values, noise, strict=True):
        if np.isfinite(value) and power > 0:
            size = np.sqrt(samples * np.log1p(abs(value) ** 2 / power / samples))
            kept.append(size * value / abs(value))
        windows = [kept[-length:] for length in LENGTHS] if len(kept) >= LENGTHS[0] else []
        statistics.append(max((abs(sum(each)) ** 2 / len(each) for each in windows), default=0))
    return statistics


def test_it_equals_the_plain_version_in_any_blocks():
    rng = np.random.default_rng(1)
    values, noise = complex_noise(rng, 80, 2) + 0.5, rng.uniform(0.5, 2, (80, 2))
    values[7, 0], noise[30, 1], noise[31, 1] = np.nan, 0, np.nan
    state = phasor.new_state(2, 12)
    parts = [compiled(values[a:b], noise[a:b], 8.0, state=state) for a, b in [(0, 1), (1, 80)]]
    for channel in range(2):
        expected = plain(values[:, channel], noise[:, channel], 8.0)
        np.testing.assert_allclose(np.concatenate(parts)[:, channel], expected, atol=1e-9)


@pytest.mark.parametrize("samples", [2, 8])
def test_the_statistic_is_exponential_whatever_the_noise(samples):
    rng = np.random.default_rng(2)
    count = 200_000
    scale = 10 ** rng.uniform(-3, 3, (count, 1))
    noise = (np.abs(complex_noise(rng, count, 1, samples)) ** 2).mean(axis=2) * scale**2
    values = complex_noise(rng, count, 1) * scale
    statistic = compiled(values, noise, float(samples), np.array([2], np.int64))
    assert np.mean(statistic > 6) == pytest.approx(np.exp(-6), rel=0.2)


def test_old_values_can_be_let_go():
    state = phasor.new_state(1, 12)
    ones = np.ones((10, 1))
    before = compiled(5 * ones + 0j, ones, 8.0, state=state)
    phasor.keep_latest(state[1], 3)
    sums = phasor.window_sums(*state, 0)
    assert abs(sums[-1]) ** 2 / 3 == pytest.approx(0.3 * before[-1, 0])


def test_wrong_shapes_and_damaged_state_are_refused():
    ones = np.ones((4, 2))
    with pytest.raises(ValueError, match="shapes"):
        compiled(ones + 0j, ones, 8.0, state=phasor.new_state(1, 12))
    sums, counters = phasor.new_state(2, 12)
    counters[0] = (5, 500)
    with pytest.raises(ValueError, match="damaged"):
        compiled(ones + 0j, ones, 8.0, state=(sums, counters))

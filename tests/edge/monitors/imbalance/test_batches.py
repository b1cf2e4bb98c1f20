"""Batches of made-up turns, where the true 1P and its noise are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from edge.config import Config
from edge.monitors.imbalance.batches import Batcher, Conditions
from edge.monitors.imbalance.noise_shape import NoiseShape
from edge.operating_state import SAMPLES_PER_REVOLUTION, Revolutions


def test_gusts_that_move_the_speed_too_leave_no_steady_1p_in_the_power():
    turns = 16_000
    white = np.random.default_rng(0).normal(size=turns * SAMPLES_PER_REVOLUTION)
    gusts = lfilter([1], np.poly([0.97] * 4), white).reshape(turns, -1)
    gusts /= gusts.std()
    duration_s = 2 * np.pi / np.exp(0.08 * gusts).mean(axis=1)
    always = np.ones(turns, bool)
    samples = {"power": np.exp(0.24 * gusts)}
    revolutions = Revolutions(duration_s.cumsum(), duration_s, always, always, samples)
    phasors = np.array([batch.phasors for batch in Batcher().take(revolutions, {}, Config())])
    standard_error = phasors.std(axis=0) / np.sqrt(len(phasors))
    assert np.all(np.abs(phasors.mean(axis=0)) < 3 * standard_error)


@pytest.mark.parametrize(("near", "low", "high"), [(0.7, 0.55, 0.7), (1, 1, 1), (1.5, 1.5, 1.9)])
def test_the_noise_shape_is_learned_for_each_speed(near, low, high):
    shape, batch = NoiseShape.of(1), ([0], [near], [1.0], [0.0])
    slow, fast = (Conditions(speed, 0, 8, 1.2, 0) for speed in (0.8, 1.2))
    learned = [shape.noise(slow, *batch)[0][0] for _ in range(300)]
    assert learned[0] == 1
    assert low <= learned[-1] <= high
    assert shape.noise(fast, *batch)[0][0] == 1

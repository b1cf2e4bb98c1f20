import numpy as np
import pytest

from cext.glrt import gaussian


def plain_statistics(samples, window, sides):
    """Tries every onset since the start of the epoch before this one."""
    sums, statistics = np.concatenate(([0], np.cumsum(samples))), []
    for end in range(1, len(sums)):
        onsets = np.arange(max((end - 1) // window - 1, 0) * window, end)
        rise = sums[end] - sums[onsets]
        rise = {"both": rise, "up": rise.clip(min=0), "down": rise.clip(max=0)}[sides]
        statistics.append((rise**2 / (2 * (end - onsets))).max())
    return np.array(statistics)


@pytest.mark.parametrize("sides", ["both", "up", "down"])
@pytest.mark.parametrize("window", [1, 7, 100, 10_000])
def test_statistic_and_every_alarm_equal_the_search_over_all_onsets(window, sides):
    samples = np.random.default_rng(window).normal(size=1200) + np.repeat([0, 0.4, -0.5], 400)
    expected, statistics = plain_statistics(samples, window, sides), np.empty(1200)
    gaussian.update(gaussian.new_state(window, sides), samples, statistics=statistics)
    np.testing.assert_allclose(statistics, expected, atol=1e-9)

    state, alarms, start = gaussian.new_state(window, sides), [], 0
    while (alarm := gaussian.update(state, samples[start:], 3.0)) is not None:
        alarms.append(start + alarm)
        start += alarm + 1
    assert alarms == np.flatnonzero(expected > 3).tolist() != []


def test_gives_onset_and_size_counting_missing_samples():
    samples = np.random.default_rng(1).normal(size=3000)
    samples[2000:] -= 1.5
    samples[100:600] = np.nan
    state = gaussian.new_state(5000)
    assert gaussian.best(state) == (0, 0, 0)
    for part in np.array_split(samples, 17):
        gaussian.update(state, part)
    shift = gaussian.best(state)
    assert shift.onset == pytest.approx(2000, abs=5)
    assert shift.size == pytest.approx(-1.5, abs=0.1)


def test_a_smooth_drift_that_fills_the_hull_loses_little():
    samples, statistics = np.linspace(0, 1, 2000), np.empty(2000)
    gaussian.update(gaussian.new_state(5000), samples, statistics=statistics)
    np.testing.assert_allclose(statistics, plain_statistics(samples, 5000, "both"), rtol=0.02)


@pytest.mark.parametrize(("window", "sides"), [(1, "both"), (20, "up"), (1000, "both")])
def test_threshold_gives_the_mean_time_between_false_alarms(window, sides):
    samples = np.random.default_rng(5).normal(size=2_000_000)
    threshold, alarms = gaussian.threshold_for(5000, window, sides), 0
    while (
        at := gaussian.update(gaussian.new_state(window, sides), samples, threshold)
    ) is not None:
        samples, alarms = samples[at + 1 :], alarms + 1
    assert 0.65 < alarms / 400 < 1.2


def test_refuses_what_it_cannot_use():
    with pytest.raises(ValueError, match="window"):
        gaussian.new_state(0)
    with pytest.raises(ValueError, match="new_state"):
        gaussian.update(np.zeros(5), np.zeros(5))
    with pytest.raises(ValueError, match="as long as"):
        gaussian.update(gaussian.new_state(9), np.zeros(5), statistics=np.zeros(4))

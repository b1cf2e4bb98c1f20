import numpy as np
import pytest

from cext.resample import pulse, shaft

TURN, STEP = 2 * np.pi, 0.04
TIME = np.arange(1500) * STEP
ANGLE = 1 + 1.2 * TIME + np.sin(TIME / 8)
NOTHING = TIME * np.nan


def plain_tracker(unwrapped):
    """The same filter for readings that have no spikes, holes or repeats."""
    kinks = np.diff(unwrapped, 2) ** 2 / 6
    noise, slope = max(kinks[0], 1e-5), (unwrapped[2] - unwrapped[0]) / (2 * STEP)
    x = np.array([unwrapped[2], slope, 0])
    p = np.diag([noise, noise / STEP**2 + 1e-3 * slope**2, 1e-3])
    f = np.array([[1, STEP, STEP**2 / 2], [0, 1, STEP], [0, 0, 1]])
    q = STEP ** np.array([[5, 4, 3], [4, 3, 2], [3, 2, 1]]) / [[20, 8, 6], [8, 3, 2], [6, 2, 1]]
    states = [x]
    for count, (reading, kink) in enumerate(zip(unwrapped[3:], kinks[1:], strict=True), 2):
        x, p = f @ x, f @ p @ f.T + q * (0.025 * max(abs(x[1]), 0.5)) ** 2
        noise += (kink + 1e-10 - noise) / min(count, 200)
        gain = p[0] / (p[0, 0] + noise)
        x, p = x + gain * (reading - x[0]), p - np.outer(gain, p[0])
        states.append(x)
    return np.array(states).T


def test_tracker_equals_a_plain_kalman_filter():
    readings = ANGLE + np.random.default_rng(0).normal(0, 0.002, len(TIME))
    state, (angle, speed) = np.zeros(shaft.TRACKER_SIZE), np.empty((2, len(TIME)))
    for part in (slice(0, 1), slice(1, 700), slice(700, None)):
        wrapped = readings[part] % TURN
        shaft.track_angle(state, TIME[part], wrapped, NOTHING[part], angle[part], speed[part])
    np.testing.assert_allclose([angle[2:], speed[2:]], plain_tracker(readings)[:2], atol=1e-8)


def test_integrator_equals_the_trapezoid_rule_and_marks_a_long_hole():
    speed, angle = 1 + np.cos(TIME / 5), np.empty(len(TIME))
    expected = np.concatenate(([0], np.cumsum(speed[1:] + speed[:-1]) * STEP / 2))
    speed[1000:1200] = np.nan
    shaft.integrate_speed(np.zeros(shaft.INTEGRATOR_SIZE), TIME, speed, angle)
    np.testing.assert_allclose(angle[:1000], expected[:1000])
    assert np.isnan(angle[1051:1201]).all()
    np.testing.assert_allclose(np.diff(angle[1201:]), np.diff(expected[1201:]))


@pytest.mark.parametrize("form", ["flag", "volts", "counter"])
def test_pulse_tracker_follows_a_plain_extrapolation_of_the_last_turn(form):
    flag = 1.0 * (ANGLE % TURN < 0.4)
    signal = {"flag": flag, "volts": 24 * flag, "counter": 500 + ANGLE // TURN}[form]
    angle, speed, steps = np.empty((3, len(TIME)))
    pulse.track_pulse(np.zeros(pulse.STATE_SIZE), TIME, signal, NOTHING, angle, speed, steps)
    edges = np.flatnonzero(np.diff(flag) > 0) + 1
    assert np.flatnonzero(~np.isnan(steps)).tolist() == edges[2:].tolist()
    for before, edge, after in zip(edges[1:], edges[2:], edges[3:], strict=False):
        plain = TURN * (np.arange(after - edge) + 0.5) / (edge - before)
        assert np.abs(np.angle(np.exp(1j * (angle[edge:after] - plain)))).max() < 0.02


def test_arrays_that_do_not_match_are_refused():
    out = np.empty(3)
    with pytest.raises(ValueError, match="match"):
        shaft.track_angle(np.zeros(shaft.TRACKER_SIZE), TIME, TIME, TIME, out, out)
    with pytest.raises(ValueError, match="match"):
        shaft.integrate_speed(np.zeros(1), out, out, out)
    with pytest.raises(ValueError, match="match"):
        pulse.track_pulse(np.zeros(pulse.STATE_SIZE), TIME, TIME, TIME, out, out, out)


def test_the_tracker_gives_the_same_bits_however_rough_readings_are_cut():
    rng = np.random.default_rng(1)
    readings = (ANGLE + rng.normal(0, 0.004, len(TIME))) % TURN
    readings[[500, 700]], readings[900:905], readings[1100] = 0.0, np.nan, readings[1099]

    def tracked(size):
        state, out = np.zeros(shaft.TRACKER_SIZE), np.empty((2, len(TIME)))
        for part in (slice(at, at + size) for at in range(0, len(TIME), size)):
            shaft.track_angle(state, TIME[part], readings[part], NOTHING[part], *out[:, part])
        return out

    np.testing.assert_array_equal(tracked(1), tracked(len(TIME)))
    np.testing.assert_allclose(tracked(7)[0, 300:], ANGLE[300:], atol=0.02)

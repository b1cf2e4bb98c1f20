import numpy as np
import pytest

from cext import stays

TIME = np.arange(1200) / 10
WAVE = np.sin(TIME)


def found(values, *others, active=True, trim=0.0):
    state, flags = np.zeros(stays.STATE_SIZE), np.full(len(TIME), active)
    return stays.find_stays(state, TIME, flags, values, 2.5, *others, trim=trim)


def test_a_stay_is_found_with_its_start_and_its_end():
    values = np.where((TIME >= 30) & (TIME < 50), 7.0, WAVE)
    (now_s, since_s, value), (end_s, *_) = found(values)
    assert (now_s, since_s, value, end_s) == (pytest.approx(32.6, abs=0.11), 30, 7, 50)
    assert found(values, active=False) == []


def test_a_slow_sensor_always_stands_for_a_while():
    assert found(np.repeat(WAVE[::20], 20)) == []


def test_a_pitch_may_stand_while_the_others_do():
    level = np.full(len(TIME), 0.2)
    assert found(level, level, level) == []
    assert len(found(level, level + 0.02 * WAVE, level + 0.02 * WAVE)) == 1


def test_a_trimmed_blade_may_rest_on_its_stop():
    collective = np.radians(np.clip(TIME / 20 - 2, 0, None))
    blades = [np.maximum(collective + np.radians(trim), 0) for trim in (-2, 1, 1)]
    assert found(*blades) == []
    assert len(found(0 * TIME, collective, collective)) == 1
    assert found(0 * TIME, collective, collective, trim=np.radians(4.5)) == []


@pytest.mark.parametrize("start", range(300, 305))
def test_vector_instructions_change_no_result(start):
    values = WAVE.copy()
    values[start : start + 100], values[[100, 203]] = 7.0, (np.nan, np.inf)

    def results(vectors):
        stays.use_vector_instructions(vectors)
        return found(values)[0]

    assert results(False) == results(True)
    assert results(True)[1] == TIME[start]

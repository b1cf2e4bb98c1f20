import numpy as np
import pytest

from edge.monitors.load_sensor.balance import load_change
from edge.monitors.load_sensor.evidence import UNMEASURED
from edge.monitors.load_sensor.modulation import gust_gains
from edge.monitors.load_sensor.recent import Channel, RecentTurns
from edge.preprocessing.turns import FLAPS, Turns, blade_axes
from sim_harness.campaigns._blade_loads import simulate
from sim_harness.source import turbine_config
from sim_harness.turbine import Scenario, Sensors, Wind

CASE = Scenario(seed=2, wind=Wind(speed=17), ipc=True, sensors=Sensors(sets=("full",)))
AXES = blade_axes(turbine_config(CASE).conventions.blade_angles)


@pytest.fixture(scope="module")
def healthy():
    turns = Turns(*simulate(CASE, 900, 900)[0])
    return RecentTurns.of(turns, turns.blades(FLAPS), turns.revolutions.steady)


def changes(recent):
    recent = recent.whole()
    after = recent.end_s > 450
    earlier, later = gust_gains(recent, (~after, after), AXES)
    return later.less(earlier), load_change(recent, ~after, after)


@pytest.mark.parametrize(("gain", "offset_nm"), [(1.06, 0), (1, 3e5)])
def test_the_gusts_read_a_gain_and_no_offset_and_the_balance_reads_both(healthy, gain, offset_nm):
    faulty, after = healthy[:], healthy.end_s > 450
    faulty.samples[after, 1] = gain * faulty.samples[after, 1] + offset_nm
    (gusts, load), (still, steady) = changes(faulty), changes(healthy)
    assert max(still.z, steady.z) < 3
    assert 1.5 * (gusts.size - still.size) / AXES[1] == pytest.approx(gain - 1, abs=0.006)
    error = gain - 1 + offset_nm / healthy.samples[after, :3].mean()
    assert 3 * (load.size - steady.size) == pytest.approx(error, rel=0.15)


def test_a_spike_a_dropout_and_a_dead_signal_do_not_read_as_a_gain(healthy):
    spoiled = healthy[:]
    spoiled.samples[120, 0, 7] += 2e7
    spoiled.samples[60:63, Channel.FORE_AFT] = np.nan
    spoiled.samples[:, Channel.SIDE_SIDE] = 0.3
    spoiled.samples[:, Channel.TORQUE] = np.nan
    gusts, load = changes(spoiled)
    assert gusts.z < 3
    assert gusts.sigma < 2 * changes(healthy)[0].sigma
    assert load == UNMEASURED


def test_a_window_never_spans_a_gap(healthy):
    broken = healthy[:7] + healthy[9:14]
    windows = broken.windows(5, 2, np.ones(12, np.bool_))
    assert windows[:, 0].tolist() == [0, 2, 7]

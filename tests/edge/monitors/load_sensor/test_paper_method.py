import math

import msgspec
import numpy as np
import pytest
from scipy import signal, stats

from edge import memory
from edge.calibration import Calibration
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.monitors.load_sensor.paper.cp_table import read_cp_table
from edge.monitors.load_sensor.paper.detector import tail_quantile
from edge.monitors.load_sensor.paper.fitting import fit_arma, fit_tail
from edge.monitors.load_sensor.paper.inflow import InflowEstimator, InflowMemory
from edge.monitors.load_sensor.settings import LoadSensorSettings
from edge.offline.calibrate import calibration_run
from firmware_io.errors import InputError
from sim_harness.campaigns._blade_loads import (
    Bench,
    calibration_of,
    findings,
    recordings,
    simulate,
    with_paper_method,
)
from sim_harness.source import turbine_config, write_cp_table
from sim_harness.turbine import GaugeFault, Scenario, Sensors, Wind

HEALTHY = Scenario(seed=3, wind=Wind(speed=17), ipc=True, sensors=Sensors(sets=("full",)))
TABLE = "# pitch\n0 10\n# ratio\n4 6 8\n# wind\n11\n\n0.2 0.2\n0.4 0.2\n0.5 0.1\n"


def changed(**changes):
    return msgspec.structs.replace(HEALTHY, **changes)


def runs(config):
    return [calibration_run("healthy", lambda: recordings(HEALTHY, 1, (15, 18, 21), 900), config)]


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    table = tmp_path_factory.mktemp("paper") / "cp.txt"
    write_cp_table(HEALTHY, table)
    config = turbine_config(HEALTHY, table)
    calibration = calibration_of(LoadSensorMonitor, config, runs(config))
    return Bench(HEALTHY, with_paper_method(config), calibration)


def last(bench, scenario, seconds, block_s=120):
    monitor = LoadSensorMonitor(bench.config, bench.calibration)
    return findings(monitor, simulate(scenario, seconds, block_s))[-1]


@pytest.mark.parametrize(
    "shaft",
    [
        {},
        {
            "shaft_stiffness_nm_per_rad": 8.7e8,
            "shaft_damping_nms_per_rad": 6.2e6,
            "generator_inertia_kgm2": 534.0,
        },
    ],
    ids=["rigid", "flexible"],
)
def test_torque_and_wind_are_estimated_without_an_anemometer(bench, shaft):
    config = msgspec.structs.replace(bench.config, load_sensor=LoadSensorSettings(**shaft))
    block, state = simulate(changed(wind=Wind(speed=17, turbulence=0.0)), 120, 120)[0]
    inflow = InflowEstimator(config, 10.0).estimate(InflowMemory(), block, state)
    assert np.nanmean(inflow.wind) == pytest.approx(17, rel=0.04)
    torque = block.signals["generator_torque"].mean() * config.turbine.gear_ratio
    assert np.nanmean(inflow.torque) == pytest.approx(torque, rel=0.02)


def test_finds_a_gain_at_full_load_at_any_block_size_and_after_a_restore(bench):
    assert last(bench, HEALTHY, 900).state == "ok"
    faulty = changed(faults=(GaugeFault(blade=3, gain=0.9, start_s=300),))
    found = last(bench, faulty, 900)
    assert (found.state, found.blade) == ("fault", 3)
    assert found.first_detected_s > 300
    monitor = LoadSensorMonitor(bench.config, bench.calibration)
    for block, state in simulate(faulty, 900, 37):
        saved = memory.save({"it": monitor})
        monitor = LoadSensorMonitor(bench.config, bench.calibration)
        memory.restore({"it": monitor}, saved)
        (again,) = monitor.update(block, state)
    assert again.first_detected_s == found.first_detected_s
    assert again.statistic == pytest.approx(found.statistic)


def test_says_what_it_lacks(bench):
    assert "full load" in last(bench, changed(wind=Wind(speed=7)), 600).reason
    slow = changed(sensors=Sensors(sets=("full",), rate_hz=5))
    assert "needs at least 10.0 Hz" in last(bench, slow, 60).reason
    uncalibrated = Bench(HEALTHY, bench.config, Calibration())
    assert "calibration" in last(uncalibrated, HEALTHY, 10).reason
    no_table = Bench(HEALTHY, with_paper_method(turbine_config(HEALTHY)), bench.calibration)
    assert "cp_table" in last(no_table, HEALTHY, 10).reason


def test_a_bad_cp_table_costs_only_this_method(tmp_path):
    config = turbine_config(HEALTHY, tmp_path / "absent.txt")
    calibration = calibration_of(LoadSensorMonitor, config, runs(config))
    assert last(Bench(HEALTHY, config, calibration), HEALTHY, 300).state == "ok"
    paper = with_paper_method(config)
    assert "absent.txt" in last(Bench(HEALTHY, paper, calibration), HEALTHY, 10).reason
    with pytest.raises(InputError, match=r"absent\.txt"):
        LoadSensorMonitor.learn(paper, runs(paper))


def test_the_cp_table_is_inverted(tmp_path):
    (tmp_path / "cp.txt").write_text(TABLE)
    table = read_cp_table(tmp_path / "cp.txt")
    pitches = np.radians([[5.0, 5, 5], [0, 0, np.nan], [10, 10, 10]])
    ratios = table.tip_speed_ratio(np.array([0.3 / 6**3, 1.0, 0.3 / 6**3]), pitches)
    np.testing.assert_allclose(ratios, [6, np.nan, np.nan])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.4 0.2", "0.4 x", "line 9"),
        ("0.4 0.2", "0.4 nan", "line 9"),
        ("0.4 0.2", "0.4", "line 9"),
        ("4 6 8", "4 8 6", "line 4"),
        ("0.5 0.1\n", "", "ends early"),
        (TABLE, "", "ends early"),
    ],
)
def test_a_damaged_cp_table_is_refused_with_the_place(tmp_path, old, new, message):
    (tmp_path / "cp.txt").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_cp_table(tmp_path / "cp.txt")


def test_the_arma_fit_whitens():
    errors = np.random.default_rng(0).standard_normal(20_000)
    series = signal.lfilter([1, 0.6], [1, -1.5, 0.7], errors)
    ar, ma = fit_arma(np.insert(series, 9000, np.nan))
    white = signal.lfilter(np.append(1, -ar), np.append(1, ma), series)
    assert np.std(white - errors) < 0.05


def test_the_tail_fit_recovers_a_far_quantile():
    law = stats.genextreme(-0.05, 2.0, 0.5)
    tail = fit_tail(law.rvs(20_000, random_state=1))
    assert tail_quantile(tail, 1e-6) == pytest.approx(law.isf(1e-6), rel=0.1)
    assert tail_quantile((0, 0, 1), 1e-6) == pytest.approx(-math.log(1e-6))

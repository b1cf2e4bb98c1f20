import pytest

from edge.monitors.yaw.monitor import YawMonitor
from sim_harness.campaigns._blade_loads import findings, without
from sim_harness.campaigns.blade_loads_openfast import Records


@pytest.fixture(scope="module")
def records(shared):
    return Records(shared / "openfast")


@pytest.fixture(scope="module")
def runs(records):
    return records.known_run("calibration_healthy"), records.known_run("calibration_probe", "probe")


def watch(records, calibration, run):
    return findings(YawMonitor(records.config, calibration), run)[-1]


def test_the_yaw_cases_show_yaw_and_no_other_does(records, runs):
    plain = records.calibration(YawMonitor, *runs)
    ipc = records.calibration(YawMonitor, records.known_run("ipc_calibration_healthy"))
    for case in records.cases:
        run = records.read(case, (1.03, 0.97, 1.03))
        expected = {"yaw": "fault", "ipc": "unknown"}.get(case[:3], "ok")
        for each in (run, without(run, "flap")):
            found = watch(records, plain, each)
            assert (found.state, found.level, found.angle_deg) == (expected, None, None), case
        assert watch(records, ipc, run).state != "fault", case
        nacelle = watch(records, plain, without(run, "moment"))
        assert (nacelle.state, nacelle.reason) == ("unknown", "needs blade loads or shaft moments")


@pytest.mark.parametrize("angle", [5, 15])
def test_a_yawed_run_gives_degrees(records, runs, angle):
    sizing = records.calibration(YawMonitor, *runs, records.known_run("yaw_10", "yawed", -10))
    found = watch(records, sizing, records.read(f"yaw_{angle}"))
    assert found.level == "alarm"
    assert abs(found.angle_deg - angle) < min(found.uncertainty_deg, 2.5)

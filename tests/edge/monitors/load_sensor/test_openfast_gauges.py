import numpy as np
import pytest

from edge.calibration import Calibration
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from sim_harness.campaigns._blade_loads import SENSOR_SETS, findings, without
from sim_harness.campaigns.blade_loads_openfast import Records


@pytest.fixture(scope="module")
def records(shared):
    return Records(shared / "openfast")


@pytest.fixture(scope="module")
def calibrations(records):
    names = {"plain": "calibration_healthy", "ipc": "ipc_calibration_healthy"}
    learned = {
        k: records.calibration(LoadSensorMonitor, records.known_run(n)) for k, n in names.items()
    }
    return learned | {"none": Calibration()}


def watch(records, calibration, run):
    return findings(LoadSensorMonitor(records.config, calibration), run)[-1]


@pytest.mark.parametrize(
    ("sensors", "fewest", "mean_s"),
    [("with shaft moments", 6, 150), ("no shaft moments", 6, 220), ("the paper's signals", 5, 320)],
)
def test_gains_under_individual_pitch_control(records, calibrations, sensors, fewest, mean_s):
    delays = []
    for gain, blade in ((0.95, 1), (1.05, 3)):
        for wind in (16, 19, 22):
            run = records.read(f"ipc_gain_{gain}/u{wind}.0.outb")
            found = watch(records, calibrations["ipc"], without(run, *SENSOR_SETS[sensors]))
            if found.state == "unknown":
                assert f"blade {blade}" in found.reason
                continue
            assert found.suspect_signals == (f"blade{blade}_flap_moment",)
            assert (found.blade, found.gain) == (blade, pytest.approx(gain, abs=0.02))
            delays.append(found.first_detected_s - 300)
    assert min(delays) > 0
    assert len(delays) >= fewest
    assert np.mean(delays) < mean_s


@pytest.mark.parametrize("case", ["ipc_healthy", "ipc_pitch_0.5"])
def test_no_gauge_is_blamed_under_individual_pitch_control(records, calibrations, case):
    for wind in (16, 19, 22):
        run = records.read(f"{case}/u{wind}.0.outb")
        for words in SENSOR_SETS.values():
            assert watch(records, calibrations["ipc"], without(run, *words)).state != "fault"


@pytest.mark.parametrize("onset_s", [0, 200])
@pytest.mark.parametrize("record", ["healthy_a/u08.0.outb", "healthy_b/u10.0.outb"])
def test_a_gain_in_partial_load(records, calibrations, record, onset_s):
    found = watch(records, calibrations["plain"], records.read(record, (1, 1, 0.95), onset_s))
    assert (found.blade, found.gain) == (3, pytest.approx(0.95, abs=0.02))
    assert onset_s < found.first_detected_s < onset_s + 300


def test_a_step_too_early_to_be_settled_counts_as_a_standing_gain(records, calibrations):
    run = records.read("healthy_b/u20.0.outb", (1, 1.05, 1), 60)
    found = watch(records, calibrations["plain"], run)
    assert (found.blade, found.gain) == (2, pytest.approx(1.05, abs=0.02))


def test_no_other_case_shows_a_gauge_fault(records, calibrations):
    for case in records.cases:
        if not case.startswith("ipc_gain"):
            run = records.read(case, (0.97, 1.03, 1.03))
            for calibration in calibrations.values():
                assert watch(records, calibration, run).state == "ok", case
            assert watch(records, calibrations["plain"], without(run, "shaft")).state != "fault"

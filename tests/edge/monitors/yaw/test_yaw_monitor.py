import math
from dataclasses import replace
from functools import cache, partial

import msgspec
import pytest

from edge import memory
from edge.calibration import Calibration
from edge.config.detection import Tolerances
from edge.monitors.yaw.monitor import YawMonitor
from edge.offline.calibrate import calibration_run
from edge.preprocessing.front_end import prepared
from firmware_io.errors import InputError
from sim_harness.campaigns._blade_loads import (
    calibration_of,
    findings,
    recordings,
    simulate,
    without,
)
from sim_harness.source import turbine_config
from sim_harness.turbine import Curtailment, Scenario, Sensors, Wind, YawError

HOUR = 3600
SMALL = Scenario(model="2.3MW", blade2="behind", sensors=Sensors(sets=("full",), rate_hz=5))
CONFIG = turbine_config(SMALL)


def scenario(*faults, speed=9.0, shear=0.2, **others):
    wind = Wind(speed=speed, shear=shear)
    return msgspec.structs.replace(SMALL, seed=7, wind=wind, faults=faults, **others)


@cache
def calibration(ipc=False):
    winds = (11, 12, 13, 14) if ipc else (7, 8, 9, 10)
    healthy = partial(recordings, SMALL, 1, winds, HOUR, ipc=ipc)
    yawed = partial(
        recordings, SMALL, 2, winds[1:3], HOUR, ipc=ipc, faults=(YawError(angle_deg=-20),)
    )
    runs = (
        calibration_run("healthy", healthy, CONFIG),
        calibration_run("yawed", yawed, CONFIG, yaw_deg=-20),
    )
    return calibration_of(YawMonitor, CONFIG, runs)


@cache
def yawed_run():
    return simulate(
        scenario(YawError(angle_deg=15, start_s=2 * HOUR, end_s=4 * HOUR)), 6 * HOUR, 600
    )


def watch(run, learned=None, config=CONFIG):
    return findings(YawMonitor(config, learned or calibration()), run)


def test_periods_in_a_row_count_for_less_than_separate_recordings():
    monitor = YawMonitor(CONFIG, calibration())
    findings(monitor, yawed_run()[:10])
    track, model = monitor.memory.tracks["blades"], monitor.learned.sources["blades"]
    apart = msgspec.structs.replace(track, is_running=False)
    assert track.windows(model).since(0).sigma > 1.15 * apart.windows(model).since(0).sigma


@pytest.mark.parametrize("dropped", [(), ("flap",)], ids=["blades", "shaft"])
def test_an_error_is_found_with_its_onset_size_and_cost_and_clears(dropped):
    timeline = watch(without(yawed_run(), *dropped))
    assert "fault" not in {found.state for found in timeline[:12]}
    found = timeline[23]
    assert (found.state, found.level) == ("fault", "alarm")
    assert abs(found.angle_deg - 15) < found.uncertainty_deg < 10
    assert found.onset_s == pytest.approx(2 * HOUR, abs=1300)
    kept = math.cos(math.radians(found.angle_deg)) ** 2
    assert found.energy_loss_percent == pytest.approx(100 * (1 - kept))
    assert "fault" not in {found.state for found in timeline[32:]}


def test_an_error_inside_the_tolerance_is_a_note():
    lenient = msgspec.structs.replace(CONFIG, tolerances=Tolerances(yaw_deg=25))
    assert watch(yawed_run()[:24], config=lenient)[-1].level == "note"


def test_is_found_under_individual_pitch_control_even_from_the_pitch_alone():
    run = simulate(scenario(YawError(angle_deg=18), speed=13, ipc=True), 3 * HOUR, 600)
    for each in (run, without(run, "moment")):
        found = watch(each, calibration(ipc=True))[-1]
        assert found.state == "fault"
        assert abs(found.angle_deg - 18) < found.uncertainty_deg
    assert "calibration was made without it" in watch(run)[-1].reason


def test_winds_with_and_without_individual_pitch_control_are_pooled():
    healthy = partial(recordings, SMALL, 3, (7, 8, 9, 10, 11, 12, 13) * 2, 600, ipc=True)
    learned = calibration_of(YawMonitor, CONFIG, [calibration_run("healthy", healthy, CONFIG)])
    monitor = YawMonitor(CONFIG, learned)
    yawed = recordings(SMALL, 4, (8, 9, 11, 12), 600, ipc=True, faults=(YawError(angle_deg=20),))
    assert findings(monitor, prepared(yawed, CONFIG))[-1].state == "fault"
    assert [len(track.history) for track in monitor.memory.tracks.values()] == [4]
    off = watch(simulate(scenario(speed=14), 600, 600), learned)[-1]
    assert off.state == "unknown"
    assert "outside the range" in off.reason  # of the winds that were calibrated without it


@pytest.mark.parametrize("shear", [0.0, 0.45])
def test_shear_is_not_yaw(shear):
    timeline = watch(simulate(scenario(shear=shear), 3 * HOUR, 600))
    assert "fault" not in {found.state for found in timeline}


@pytest.mark.parametrize(
    ("case", "dropped", "words"),
    [
        (scenario(speed=22), (), "yaw and shear"),
        (scenario(speed=4.5), (), "outside the range"),
        (scenario(speed=11, events=(Curtailment(power_share=0.3),)), (), "curtailed"),
        (scenario(), ("moment",), "needs blade loads or shaft moments"),
        (scenario(), ("blade2_pitch",), "needs blade2_pitch"),
        (scenario(), ("power",), "needs power"),
        (scenario(sensors=Sensors(sets=("full",), drop=("azimuth",))), (), "azimuth"),
        (scenario(sensors=Sensors(sets=("full",), rate_hz=1.5)), (), "needs at least"),
    ],
)
def test_what_cannot_be_seen_is_unknown_with_the_reason(case, dropped, words):
    found = watch(without(simulate(case, 600, 600), *dropped))[-1]
    assert found.state == "unknown"
    assert words in found.reason


def test_needs_a_calibration():
    assert "calibration" in watch(yawed_run()[:2], Calibration())[-1].reason


def test_a_distrusted_gauge_gives_way_to_the_shaft():
    suspects = {"blade1_flap_moment": 0.0}
    found = watch([(block, replace(state, suspects=suspects)) for block, state in yawed_run()[:24]])
    assert found[-1].state == "fault"
    assert "shaft" in found[-1].reason


def test_block_size_and_a_restore_change_nothing():
    case = scenario(YawError(angle_deg=-20))
    expected = watch(simulate(case, HOUR, HOUR))[-1]
    monitor = YawMonitor(CONFIG, calibration())
    for block, state in simulate(case, HOUR, 47):
        saved, monitor = memory.save({"it": monitor}), YawMonitor(CONFIG, calibration())
        memory.restore({"it": monitor}, saved)
        monitor.update(block, state)
    (found,) = monitor.finish()
    assert found.state == "fault"
    assert found.first_detected_s == expected.first_detected_s
    assert found.angle_deg == pytest.approx(expected.angle_deg)


def test_a_damaged_calibration_is_refused():
    section = msgspec.json.decode(msgspec.json.encode(calibration().sections["yaw"]))
    section["sources"]["blades"]["covariance"].pop()
    with pytest.raises(InputError, match="yaw"):
        YawMonitor(CONFIG, Calibration(sections={"yaw": section}))

from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest

from edge import memory
from edge.calibration import Calibration
from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.monitors.load_sensor.settings import LoadSensorSettings
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from firmware_io.errors import InputError
from sim_harness.campaigns._blade_loads import SENSOR_SETS, bench_for, findings, simulate, without
from sim_harness.source import next_block, simulated_blocks, turbine_config
from sim_harness.turbine import (
    GaugeFault,
    Icing,
    MassImbalance,
    PitchMisalignment,
    Scenario,
    Sensors,
    Stop,
    Turbine,
    Wind,
    YawError,
)

FLAP2 = "blade2_flap_moment"
BARE = SENSOR_SETS["the paper's signals"]


def scenario(*faults, speed=9.0, gains=(1.02, 0.99, 1.0), rate_hz=10, noise=1, **others):
    sensors = Sensors(sets=("full",), flap_gains=gains, rate_hz=rate_hz, noise=noise)
    return Scenario(seed=5, wind=Wind(speed=speed), faults=faults, sensors=sensors, **others)


@cache
def calibration(gains=(1.02, 0.99, 1.0)):
    return bench_for(scenario(gains=gains), LoadSensorMonitor, 1, 1200).calibration


def watch(case, seconds, learned=None, drop=(), **settings):
    config = msgspec.structs.replace(
        turbine_config(case), load_sensor=LoadSensorSettings(**settings)
    )
    run = without(simulate(case, seconds, 60), *drop)
    return findings(LoadSensorMonitor(config, learned or Calibration()), run)


def edited(case, seconds, edit):
    blocks = list(simulated_blocks(case, seconds, 60))
    blocks = [replace(b, signals={**b.signals, **edit(b.time, b.signals)}) for b in blocks]
    config = turbine_config(case)
    return findings(LoadSensorMonitor(config, Calibration()), prepared(blocks, config))


@pytest.mark.parametrize(
    "turbine",
    [{}, {"speed": 18, "ipc": True}, {"model": "2.3MW", "blade2": "behind", "speed": 14}],
    ids=str,
)
@pytest.mark.parametrize(("blade", "gain"), [(2, 0.95), (3, 1.05), (1, 0.5)])
def test_a_gain_is_found_named_and_sized_with_no_calibration(turbine, blade, gain):
    found = watch(scenario(GaugeFault(blade=blade, gain=gain, start_s=400), **turbine), 900)[-1]
    assert (found.state, found.blade, found.fault) == ("fault", blade, "gain")
    assert found.gain == pytest.approx(gain, abs=0.01)
    assert 400 < found.first_detected_s < 600
    assert found.onset_s == pytest.approx(400, abs=35)
    assert found.suspect_signals == (f"blade{blade}_flap_moment",)


def test_a_gain_is_sized_by_the_load_of_its_own_blade_when_that_is_misaligned():
    faults = PitchMisalignment(offsets_deg=(0, 2, 0)), GaugeFault(blade=2, gain=0.95, start_s=400)
    found = watch(scenario(*faults, speed=18), 900)[-1]
    assert (found.blade, found.gain) == (2, pytest.approx(0.95, abs=0.006))


@pytest.mark.parametrize("turbine", [{}, {"speed": 19, "ipc": True}], ids=str)
def test_offset_and_drift_are_told_from_gain(turbine):
    offset = watch(scenario(GaugeFault(blade=1, offset_nm=-4e5, start_s=600), **turbine), 1200)[-1]
    assert (offset.blade, offset.fault, offset.gain) == (1, "offset", None)
    assert offset.offset_nm == pytest.approx(-4e5, rel=0.05)
    drifting = GaugeFault(blade=3, drift_nm_per_s=200, start_s=600)
    drift = watch(scenario(drifting, **turbine), 3000)[-1]
    assert (drift.blade, drift.fault) == (3, "drift")
    assert drift.drift_nm_per_hour == pytest.approx(200 * 3600, rel=0.1)
    assert drift.onset_s == pytest.approx(600, abs=200)


@pytest.mark.parametrize(
    "fault",
    [
        GaugeFault(blade=2, frozen=True, start_s=400, end_s=900),
        GaugeFault(blade=2, gain=1.06, start_s=400, end_s=900),
        GaugeFault(blade=2, offset_nm=5e5, start_s=400, end_s=900),
        GaugeFault(blade=2, drift_nm_per_s=1500, start_s=400, end_s=900),
        GaugeFault(blade=2, gain=0.88, end_s=900),
        GaugeFault(blade=2, gain=2.0, end_s=900),
    ],
    ids=["frozen", "gain", "offset", "drift", "from the start", "gross"],
)
def test_a_fault_clears_after_its_repair(fault):
    timeline = watch(scenario(fault), 1500)
    assert (timeline[14].state, timeline[14].blade) == ("fault", 2)
    assert (timeline[14].fault == "frozen") == fault.frozen
    assert {found.state for found in timeline[20:]} == {"ok"}


def test_a_second_faulty_gauge_makes_all_suspect():
    faults = (
        GaugeFault(blade=1, gain=0.93, start_s=300),
        GaugeFault(blade=3, gain=1.07, start_s=700),
    )
    timeline = watch(scenario(*faults), 1200)
    assert timeline[10].suspect_signals == ("blade1_flap_moment",)
    assert len(timeline[-1].suspect_signals) == 3
    assert timeline[-1].first_detected_s == timeline[10].first_detected_s


def test_a_fault_after_a_long_healthy_time_is_found_as_fast_in_the_same_memory():
    case = scenario(GaugeFault(blade=1, gain=0.95, start_s=30_000), rate_hz=4)
    monitor = LoadSensorMonitor(turbine_config(case), Calibration())
    found = findings(monitor, simulate(case, 30_300, 600))
    assert {each.state for each in found[:50]} == {"ok"}
    assert found[-1].first_detected_s < 30_150
    assert found[-1].onset_s == pytest.approx(30_000, abs=35)
    assert len(memory.save({"monitor": monitor})) < 40_000


@pytest.mark.parametrize("turbine", [{}, {"speed": 17, "ipc": True}], ids=str)
@pytest.mark.parametrize(
    "fault",
    [
        PitchMisalignment(offsets_deg=(4, 0, 0)),
        PitchMisalignment(offsets_deg=(0, 0.4, 0), start_s=600),
        PitchMisalignment(offsets_deg=(0, 0, -3), start_s=600),
        MassImbalance(blade=2, percent=8, start_s=600),
        Icing(mass_percent=(6, 0, 0), start_s=300, growth_s=600, end_s=1200),
        YawError(angle_deg=25, start_s=600),
    ],
    ids=lambda fault: type(fault).__name__,
)
def test_a_true_asymmetry_is_never_blamed_on_a_gauge(turbine, fault):
    case = scenario(fault, gains=(0.97, 1.03, 1.0), **turbine)
    run = simulate(case, 1800)
    for dropped in ((), ("shaft",), BARE):
        monitor = LoadSensorMonitor(turbine_config(case), calibration())
        assert "fault" not in {found.state for found in findings(monitor, without(run, *dropped))}


def test_a_probe_is_no_fault_and_hides_none():
    case = scenario(PitchMisalignment(offsets_deg=(1, -0.2, -0.8)), speed=16)
    turbine, config = Turbine(case), turbine_config(case)
    blocks = [next_block(turbine, 600)]
    turbine.set_trim((1, -0.5, -0.5))
    blocks.append(next_block(turbine, 100))
    turbine.add(GaugeFault(blade=1, gain=0.95))
    blocks.append(next_block(turbine, 200))
    timeline = findings(LoadSensorMonitor(config, Calibration()), prepared(blocks, config))
    assert [found.state for found in timeline[:3]] == ["ok", "ok", "fault"]
    assert timeline[2].blade == 1


def test_a_faulty_shaft_sensor_is_not_blamed_on_a_gauge():
    def zero_shifts(time, signals):
        error = 5e5 * (time > 500) * np.exp(1j * signals["azimuth"])
        return {
            "shaft_tilt_moment": signals["shaft_tilt_moment"] + error.real,
            "shaft_yaw_moment": signals["shaft_yaw_moment"] + error.imag,
        }

    def goes_deaf(time, signals):
        noise = np.random.default_rng(int(time[0])).normal(0, 1e4, len(time))
        return {n: np.where(time > 500, noise, v) for n, v in signals.items() if "shaft" in n}

    slipped = scenario(PitchMisalignment(offsets_deg=(0, 1, 0), start_s=800))
    for timeline in edited(scenario(), 1500, zero_shifts), edited(slipped, 1500, goes_deaf):
        assert "fault" not in {found.state for found in timeline}


def test_the_nacelle_is_reference_enough_once_calibrated():
    case = scenario(GaugeFault(blade=3, offset_nm=-5e5, start_s=1200), speed=8)
    found = watch(case, 2700, calibration(), drop=["shaft"])[-1]
    assert (found.state, found.blade) == ("fault", 3)
    alone = watch(case, 2700, drop=["shaft"])[-1]
    assert alone.state == "unknown"
    assert "blade 3" in alone.reason
    assert "shaft" in alone.advice


@pytest.mark.parametrize(
    ("turbine", "drop"),
    [
        ({"speed": 12, "ipc": True}, ["shaft"]),  # the control comes and goes, which is no trim
        ({"model": "2.3MW", "blade2": "behind", "speed": 17, "ipc": True}, BARE),
    ],
    ids=["near rated", "bare"],
)
def test_the_gusts_tell_a_gain_from_a_pitch_slip_of_the_same_size(turbine, drop):
    found = watch(scenario(GaugeFault(blade=2, gain=0.95, start_s=600), **turbine), 1500, drop=drop)
    assert (found[-1].blade, found[-1].fault) == (2, "gain")
    assert found[-1].gain == pytest.approx(0.95, abs=0.01)
    assert found[-1].first_detected_s > 600
    slip = PitchMisalignment(offsets_deg=(0, 0.5, 0), start_s=600)
    timeline = watch(scenario(slip, **turbine), 1500, drop=drop)
    assert "fault" not in {found.state for found in timeline}
    assert "blade 2" in timeline[-1].reason


def test_a_gain_that_the_gusts_showed_clears_after_its_repair():
    case = scenario(GaugeFault(blade=1, gain=1.06, start_s=600, end_s=1200), speed=16, ipc=True)
    timeline = watch(case, 1800, drop=["shaft"])
    assert (timeline[19].blade, timeline[-1].state) == (1, "ok")


def test_a_gain_from_the_start_needs_the_turbines_own_calibration_or_a_larger_size():
    case = scenario(GaugeFault(blade=2, gain=0.95))
    found = watch(case, 300, calibration())[-1]
    assert (found.blade, found.gain, found.onset_s) == (2, pytest.approx(0.95, abs=0.01), None)
    assert watch(scenario(gains=(1, 0.95, 1)), 300)[-1].state == "ok"
    assert watch(scenario(gains=(1, 0.91, 1)), 300)[-1].blade == 2


@pytest.mark.parametrize("onset_s", range(0, 121, 15))
def test_a_gain_in_the_first_minutes_is_found_through_noise(onset_s):
    case = scenario(GaugeFault(blade=2, gain=0.95, start_s=onset_s), noise=3)
    found = watch(case, onset_s + 300, calibration())[-1]
    assert (found.blade, found.gain) == (2, pytest.approx(0.95, abs=0.02))


def test_the_calibration_says_which_of_two_outlying_gauges_has_changed():
    gains = (0.97, 1.03, 1.03)
    case = scenario(GaugeFault(blade=2, gain=1.05), gains=gains)
    found = watch(case, 300, calibration(gains))[-1]
    assert (found.suspect_signals, found.gain) == ((FLAP2,), pytest.approx(1.05, abs=0.01))


def test_a_gauge_that_left_the_calibration_but_not_the_tolerance_is_mentioned():
    found = watch(scenario(GaugeFault(blade=1, gain=0.955)), 300, calibration())[-1]
    assert found.state == "ok"
    assert "blade 1's reads 0.95" in found.reason
    assert "own_calibration" in found.advice


def test_ice_that_the_fore_aft_signal_misses_is_not_blamed_on_a_gauge():
    healthy = scenario(model="2.3MW", speed=6.3)
    learned = bench_for(healthy, LoadSensorMonitor, 1, 1200).calibration
    ice = Icing(mass_percent=(6, 0.5, 0.5), start_s=600, growth_s=1200, end_s=2700)
    iced = msgspec.structs.replace(healthy, faults=(ice,))
    assert "fault" not in {found.state for found in watch(iced, 3600, learned, ["shaft"])}


@pytest.mark.parametrize("gains", [(0.97, 1.03, 1.03), (0.97, 0.99, 1.0), (1.03, 0.97, 0.97)])
def test_a_sister_turbines_gauges_are_healthy_unless_declared_the_same(gains):
    assert watch(scenario(gains=gains), 400, calibration())[-1].state == "ok"
    if gains[0] < 1:
        assert watch(scenario(gains=gains), 400, calibration(), own_calibration=True)[-1].blade == 1


def test_what_cannot_be_seen_is_unknown_with_the_reason():
    assert "flap moments" in watch(scenario(), 120, drop=["flap"])[-1].reason
    assert watch(scenario(), 120, drop=[FLAP2])[-1].reason == f"needs {FLAP2}"
    assert "blade3" in watch(scenario(), 120, drop=[FLAP2, "blade3_flap"])[-1].reason
    assert "production" in watch(scenario(events=(Stop(),)), 300)[-1].reason
    slow = watch(scenario(rate_hz=1, speed=15), 300)[-1]
    assert slow.state == "unknown"
    assert "needs at least" in slow.reason

    lost = edited(scenario(), 900, lambda t, s: {FLAP2: np.where(t > 600, np.nan, s[FLAP2])})
    assert (lost[9].state, lost[-1].state) == ("ok", "unknown")
    assert "missing" in lost[-1].reason


def test_an_upsampled_gauge_and_a_distrusted_pitch_signal_are_honoured():
    case = scenario()
    config, run = turbine_config(case), simulate(case, 400)
    slow = [(replace(block, slow_rates_hz={FLAP2: 0.5}), state) for block, state in run]
    doubted = [(block, replace(state, suspects={"blade1_pitch": 0.0})) for block, state in run]
    for each, word in ((slow, "0.5 Hz"), (without(doubted, "shaft"), "blade1_pitch")):
        found = findings(LoadSensorMonitor(config, Calibration()), each)[-1]
        assert found.state == "unknown"
        assert word in found.reason
    assert findings(LoadSensorMonitor(config, Calibration()), doubted)[-1].state == "ok"


def test_gauges_that_all_read_zero_are_frozen():
    found = edited(scenario(), 200, lambda t, s: {n: 0 * t for n in s if "flap" in n})[-1]
    assert (found.fault, found.blade, len(found.suspect_signals)) == ("frozen", None, 3)


@pytest.mark.parametrize("dropped", [(), ("shaft",)])
def test_block_size_and_a_restore_change_nothing(dropped):
    case = scenario(GaugeFault(blade=2, gain=0.85, start_s=900), speed=8)
    config, whole = turbine_config(case), next_block(Turbine(case), 2000)
    expected = findings(
        LoadSensorMonitor(config, calibration()), without(list(prepared([whole], config)), *dropped)
    )[-1]
    edges = np.unique([0, *np.random.default_rng(0).integers(0, len(whole), 150), len(whole)])
    blocks = [*map(whole.cut, edges, edges[1:]), Block(np.empty(0), {})]
    monitor = LoadSensorMonitor(config, calibration())
    for block, state in without(list(prepared(blocks, config)), *dropped):
        saved, monitor = memory.save({"it": monitor}), LoadSensorMonitor(config, calibration())
        memory.restore({"it": monitor}, saved)
        (found,) = monitor.update(block, state)
    assert expected.state == "fault"
    assert (found.reason, found.onset_s) == (expected.reason, expected.onset_s)
    assert found.first_detected_s == expected.first_detected_s


def test_a_damaged_calibration_is_refused():
    damaged = Calibration(sections={"load_sensor": {"gauges": {"gains": [0.0]}}})
    with pytest.raises(InputError, match="load_sensor"):
        LoadSensorMonitor(turbine_config(scenario()), damaged)

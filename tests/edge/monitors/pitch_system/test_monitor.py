import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from edge import memory
from edge.calibration import Calibration
from edge.config import Config
from edge.config.detection import Detection
from edge.config.turbine import Conventions
from edge.monitors.pitch_system.monitor import PitchSystemMonitor
from edge.offline.calibrate import calibration_run
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.recordings import read_recordings
from sim_harness.turbine.actuator_settings import ActuatorFault

SIZES = {
    "sensor_bias": -1.0,
    "sensor_fixed": 0.0,
    "valve_friction": 0.1,
    "slit_lock": 0.002,
    "wrong_voltage": 0.15,
    "short_circuit": 0.05,
}


def fault(kind, size=None, blade=2, start_s=50, end_s=None):
    size = SIZES[kind] if size is None else size
    return ActuatorFault(kind=kind, size=size, blade=blade, start_s=start_s, end_s=end_s)


def changed(block, **signals):
    return replace(block, signals={**block.signals, **signals})


def states(findings):
    return {finding.state for finding in findings}


def calibrated(block):
    section = PitchSystemMonitor.learn(
        Config(), [calibration_run("healthy", lambda: [block], Config())]
    )
    return section, Calibration(sections={"pitch_system": msgspec.to_builtins(section)})


def test_health_is_ok_once_the_actuator_is_learned(bench, watch):
    findings = watch(bench())
    assert findings[0].state == "unknown"
    assert states(findings[3:]) == {"ok"}
    assert "every valve" in findings[-1].reason


@pytest.mark.parametrize("kind", SIZES)
def test_each_fault_is_found_named_and_answered(bench, watch, kind):
    found = watch(bench(fault(kind)))[-1]
    assert (found.state, found.level, found.blade, found.fault) == ("fault", "alarm", 2, kind)
    assert 50 < found.first_detected_s < 53
    assert found.first_detected_s < found.first_named_s < 60
    sensor = kind.startswith("sensor")
    assert found.stop_advised != sensor
    assert (found.virtual_pitch_deg is not None) == sensor
    assert found.suspect_signals == ("blade2_pitch" if sensor else "blade2_pitch_demand",)


def test_the_virtual_pitch_undoes_a_bias_inside_the_loop(bench, watch):
    block = bench(fault("sensor_bias", 2.0))
    true = np.degrees(block.signals["blade2_pitch"][-23]) - 2
    assert watch(block)[-1].virtual_pitch_deg == pytest.approx(true, abs=0.15)


def test_the_virtual_pitch_follows_a_blade_that_a_frozen_sensor_drives_away(bench, watch):
    assert watch(bench(fault("sensor_fixed", -6.0)))[-1].virtual_pitch_deg > 85


@pytest.mark.parametrize("without", [(), ("valve",)])
def test_a_sensor_outside_the_loop(bench, watch, without):
    block = bench(without=without)
    pitch, late = block.signals["blade3_pitch"], block.time > 50
    for name, reading in (
        ("sensor_bias", pitch + np.radians(1.5) * late),
        ("sensor_fixed", np.where(late, pitch[2500], pitch)),
    ):
        found = watch(changed(block, blade3_pitch=reading))[-1]
        assert (found.blade, found.fault) == (3, name)
        assert found.virtual_pitch_deg == pytest.approx(np.degrees(pitch[-23]), abs=0.15)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("sensor_bias",) * 2, ("sensor_fixed",) * 2, ("slit_lock", "unknown")],
)
def test_an_electric_drive_is_judged_from_demand_and_pitch(bench, watch, kind, name):
    found = watch(bench(fault(kind), drive="electric", without=("valve",)))[-1]
    assert (found.state, found.blade, found.fault) == ("fault", 2, name)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, t: 1.8 * x,
        lambda x, t: -x,
        lambda x, t: x + 0.1 * np.sin(9 * t),
        lambda x, t: x + np.random.default_rng(0).normal(0, 0.15, len(x)),
    ],
    ids=["too strong", "reversed", "hunting", "noisy"],
)
def test_a_valve_that_fits_no_fault_is_unknown(bench, watch, spoil):
    block = bench()
    position = block.signals["blade1_valve_position"]
    position = np.where(block.time > 50, spoil(position, block.time), position)
    found = watch(changed(block, blade1_valve_position=position))[-1]
    assert (found.state, found.blade, found.fault) == ("fault", 1, "unknown")
    assert found.stop_advised


def test_a_loss_of_pressure_is_not_blamed_on_a_sound_valve(bench, watch):
    found = watch(bench(fault("power_loss", 0.1)))[-1]
    assert (found.blade, found.fault) == (2, "unknown")


@pytest.mark.parametrize(
    ("leads", "votes", "name"),
    [([0.95], 1, "slit_lock"), ([0.6, 0.1, 0.1], 3, "short_circuit"), ([0.5] * 3, 3, "unknown")],
)
def test_close_scores_call_for_two_more_votes(bench, leads, votes, name):
    asked = []

    def score(_):
        lead = leads[len(asked)]
        asked.append(lead)
        return np.array([0, 0, 0, lead, 0, 1 - lead, 0])

    monitor = PitchSystemMonitor(Config(), Calibration(), score)
    for block, state in prepared([bench(fault("slit_lock"), seconds=69)], Config()):
        (found,) = monitor.update(block, state)
    assert (len(asked), found.fault) == (votes, name)


@pytest.mark.parametrize("kind", ["sensor_fixed", "wrong_voltage", "valve_friction"])
def test_a_fault_from_the_first_sample_does_not_become_the_norm(bench, watch, kind):
    found = watch(bench(fault(kind, start_s=0)))[-1]
    assert (found.state, found.blade, found.fault) == ("fault", 2, kind)
    assert found.onset_s is None


@pytest.mark.parametrize("second_s", [50, 70])
def test_two_faulty_blades_are_both_reported(bench, watch, second_s):
    block = bench(fault("sensor_fixed", blade=1), fault("wrong_voltage", blade=3, start_s=second_s))
    found = watch(block)[-1]
    assert (found.blade, found.fault, found.stop_advised) == (3, "wrong_voltage", True)
    assert found.suspect_signals == ("blade1_pitch", "blade3_pitch_demand")


@pytest.mark.parametrize("kind", SIZES)
def test_a_finding_clears_after_a_repair(bench, watch, kind):
    findings = watch(bench(fault(kind, end_s=100), seconds=170))
    assert states(findings[6:11]) == {"fault"}
    assert f"({kind}), found at 5" in findings[-1].reason
    assert findings[-1].state == "ok"


def test_a_noisy_sensor_that_freezes_is_named_at_10_hz(bench, watch):
    block = bench(fault("sensor_fixed"), rate_hz=10, without=("valve",), pitch_noise_deg=0.04)
    assert watch(block)[-1].fault == "sensor_fixed"


def test_an_absorbed_bias_stays_until_the_turbine_is_serviced(bench, watch):
    block = bench(fault("sensor_bias"), seconds=200)
    assert watch(block)[-1].fault == "sensor_bias"
    findings = watch(changed(block, service_mode=(np.abs(block.time - 150) < 10) * 1.0))
    assert (findings[12].state, findings[-1].state) == ("fault", "ok")


def test_a_still_pitch_is_unknown_and_does_not_clear_a_fault(bench, watch):
    def calming(time, _):
        return 5 + np.sin(0.7 * np.minimum(time, 70))

    found = watch(bench(seconds=160, demand=calming))[-1]
    assert found.state == "unknown"
    assert "stands still" in found.reason
    assert watch(bench(fault("valve_friction", end_s=70), seconds=160, demand=calming))[-1].fault


def test_a_slow_signal_is_unknown_with_the_rate_it_needs(bench, watch):
    upsampled = replace(bench(), slow_rates_hz={"blade2_pitch": 2.0})
    for block in (bench(rate_hz=1), upsampled):
        findings = watch(block)
        assert states(findings) == {"unknown"}
        assert "needs 10 Hz" in findings[-1].reason


def test_a_missing_signal_is_named(bench, watch):
    block = bench()
    signals = {name: each for name, each in block.signals.items() if name != "blade3_pitch_demand"}
    found = watch(Block(block.time, signals))[-1]
    assert found.state == "unknown"
    assert "blade3_pitch_demand" in found.reason
    empty = watch(changed(block, blade1_pitch=np.full(len(block), np.nan)))
    assert states(empty) == {"unknown"}


def test_openfast_records_have_no_demand(shared, watch):
    config = Config()
    path = min((shared / "openfast" / "ipc_gain_0.95").iterdir())
    findings = watch(*read_recordings([path], config.signals, config.recording), step=10**6)
    assert states(findings) == {"unknown"}
    assert "demand" in findings[-1].reason


def test_a_demand_in_the_wrong_unit_blames_no_blade(bench, watch):
    block = bench()
    wrong = {name: 0.2 * each for name, each in block.signals.items() if "demand" in name}
    assert states(watch(changed(block, **wrong))) == {"unknown"}


def test_a_collective_demand_gets_the_trim_added(bench, watch):
    def trim(time, blade):
        return (1.5, -0.75, -0.75)[blade - 1] * np.clip((time - 50) / 8, 0, 1)

    block = bench(demand=lambda time, blade: 10 + np.sin(0.6 * time) + trim(time, blade))
    signals = {}
    for blade in (1, 2, 3):
        signals[f"blade{blade}_pitch_demand"] = np.radians(10 + np.sin(0.6 * block.time))
        signals[f"blade{blade}_trim"] = np.radians(trim(block.time, blade))
    assert states(watch(changed(block, **signals))[3:]) == {"ok"}


def test_one_blade_on_the_fine_pitch_stop_is_no_fault(bench, watch):
    def asked(time, blade):
        return 3 + 3 * np.cos(np.pi * np.minimum(time, 45) / 5) - 2 * (blade == 1)

    block = bench(demand=lambda time, blade: np.maximum(asked(time, blade), 0))
    assert "fault" not in states(
        watch(changed(block, blade1_pitch_demand=np.radians(asked(block.time, 1))))
    )


def test_a_blade_that_fails_to_feather_is_found(bench, watch):
    def feather(time, _):
        return np.where(time > 55, 90, 10 + np.sin(0.6 * time))

    jam = fault("slit_lock", start_s=55)
    found = watch(bench(jam, demand=feather, drive="electric", without=("valve",)))[-1]
    assert (found.state, found.blade, found.stop_advised) == ("fault", 2, True)


def test_restarts_at_another_pitch_and_rate_raise_nothing(bench, watch):
    blocks = [
        replace(bench(rate_hz=rate, demand=lambda t, _, p=pitch: p + np.sin(0.6 * t)), restart=True)
        for rate, pitch in ((50, 5), (10, 25), (200, 12), (12.5, 3))
    ]
    findings = watch(*blocks)
    assert "fault" not in states(findings)
    assert findings[-1].state == "ok"


@pytest.mark.parametrize(("rate_hz", "size_deg"), [(10, 0.9), (50, 0.4)])
def test_a_wild_sample_on_a_blade_that_turns_round_is_no_jump(bench, watch, rate_hz, size_deg):
    def swinging(time, blade):
        return 12 + 3.5 * np.sin(1.27 * time + 2 * blade)

    block = bench(seconds=240, rate_hz=rate_hz, demand=swinging)
    wild = np.zeros(len(block))
    wild[40 * rate_hz :: round(3.1 * rate_hz)] = np.radians(size_deg)
    findings = watch(changed(block, blade1_pitch=block.signals["blade1_pitch"] + wild))
    assert "fault" not in states(findings)


def test_two_wild_samples_do_not_echo_into_a_fault(bench, watch):
    block = bench(rate_hz=10)
    shared = np.radians(0.25) * np.clip((block.time - 50) / 10, 0, 1)
    pitches = {f"blade{b}_pitch": block.signals[f"blade{b}_pitch"] + shared for b in (1, 2, 3)}
    pitches["blade2_pitch"][[620, 624, 700, 705]] += np.radians(4)
    assert "fault" not in states(watch(changed(block, **pitches)))


def one_blade_swings(time, blade):
    """All three move for a minute, and then only blade 2."""
    calm = np.clip((70 - time) / 10, blade == 2, 1)
    return 10 + 2.5 * calm * np.sin(1.27 * time + 2 * blade)


@pytest.mark.parametrize("rate_hz", [10, 50])
@pytest.mark.parametrize("delay_s", [-0.25, 0.2, 0.7])
def test_a_leap_of_the_bus_delay_blames_no_blade(bench, watch, rate_hz, delay_s):
    block = bench(seconds=120, rate_hz=rate_hz, demand=one_blade_swings)
    then = block.time - delay_s * (block.time > 90.8)
    late = {
        name: np.interp(then, block.time, values)
        for name, values in block.signals.items()
        if "demand" not in name
    }
    assert "fault" not in states(watch(changed(block, **late).cut(0, -rate_hz)))


@pytest.mark.parametrize("start_s", [90.0, 90.8, 91.6])
@pytest.mark.parametrize("kind", ["sensor_bias", "sensor_fixed", "slit_lock"])
def test_no_delay_explains_a_fault_of_the_only_blade_that_moves(bench, watch, kind, start_s):
    broken = fault(kind, start_s=start_s)
    found = watch(bench(broken, seconds=110, demand=one_blade_swings, without=["valve"]))[-1]
    assert (found.state, found.blade) == ("fault", 2)
    assert start_s < found.first_detected_s < start_s + 5


@pytest.mark.parametrize("start_s", [50, 58, 66, 74])
def test_feathering_behind_the_demands_back_teaches_nothing(bench, start_s):
    def wanted(time, blade):
        return 12 + 2 * np.sin(0.67 * time) + 0.5 * np.sin(1.27 * time + 2 * blade)

    def overridden(time, blade):
        begins_s = start_s + 0.1 * blade
        return np.where((time > begins_s) & (time < start_s + 40), 90, wanted(time, blade))

    block = bench(seconds=220, demand=overridden)
    asked = {f"blade{b}_pitch_demand": np.radians(wanted(block.time, b)) for b in (1, 2, 3)}
    block = changed(block, **asked)
    monitor = PitchSystemMonitor(Config(), Calibration())
    for start in range(0, len(block), 250):
        (found,) = monitor.update(
            block.cut(start, start + 250), SimpleNamespace(rate_hz=50.0, as_read={})
        )
        assert found.state != "fault"
        assert not (np.abs(monitor.memory.offsets[0]) > 0.1).any()
    assert found.state == "ok"


def test_an_ideal_servo_with_steps_is_healthy(watch):
    time = np.arange(0, 120, 0.1)
    signals = {}
    for blade in (1, 2, 3):
        pitch = np.radians(8 + np.sin(0.5 * time) + (blade == 1) * (time // 11 % 2))
        signals |= {f"blade{blade}_pitch": pitch, f"blade{blade}_pitch_demand": pitch}
    findings = watch(Block(time, signals), step=100)
    assert "fault" not in states(findings)
    assert findings[-1].state == "ok"


def test_a_pitch_that_is_positive_towards_stall(bench, watch):
    block = bench(fault("sensor_bias", 2.0))
    turned = Block(block.time, {name: -each for name, each in block.signals.items()})
    config = Config(conventions=Conventions(pitch_positive="stall"))
    assert watch(turned, config=config)[-1] == watch(block)[-1]


def test_the_threshold_follows_the_false_alarm_rate(bench, watch):
    config = Config(detection=Detection(probability_per_test=6 * 0.0027))
    assert watch(bench(), config=config)[-1].threshold == pytest.approx(3**2, abs=0.01)


@pytest.mark.parametrize("kind", SIZES)
def test_blocks_and_restores_change_nothing(bench, watch, kind):
    block = bench(fault(kind), fault("wrong_voltage", blade=1, start_s=30, end_s=40), seconds=95)
    block.signals["blade3_pitch"][2000:2040] = np.nan
    whole = watch(block, step=len(block))[-1]
    assert (whole.fault, whole.blade) == (kind, 2)
    cuts = np.unique([0, *np.random.default_rng(1).integers(len(block), size=60), len(block)])
    monitor = PitchSystemMonitor(Config(), Calibration())
    for piece, state in prepared(map(block.cut, cuts, cuts[1:]), Config()):
        saved = memory.save({"it": monitor})
        monitor = PitchSystemMonitor(Config(), Calibration())
        memory.restore({"it": monitor}, saved)
        (found,) = monitor.update(piece, state)
    assert found == whole
    assert len(saved) < 50_000


def test_learn_recovers_a_second_order_actuator():
    from scipy.signal import lsim

    time = np.arange(0, 300, 0.02)
    rng = np.random.default_rng(2)
    signals = {}
    for blade in (1, 2, 3):
        demand = sum(0.4 * np.sin(w * time + rng.uniform(0, 6)) for w in (0.2, 0.9, 2.1, 4.3))
        pitch = lsim(([25], [1, 2 * 0.7 * 5, 25]), demand, time)[1]
        late = np.interp(time - 0.2, time, pitch) + rng.normal(0, 0.005, len(time))
        signals[f"blade{blade}_pitch_demand"] = np.radians(10 + demand)
        signals[f"blade{blade}_pitch"] = np.radians(10 + late)
    model, _ = calibrated(Block(time, signals))
    assert model.pitch.frequency_rad_s == pytest.approx(5, rel=0.1)
    assert model.pitch.damping == pytest.approx(0.7, abs=0.11)
    assert model.pitch.lag_s == pytest.approx(0.48, abs=0.02)
    assert model.valve is None


def test_a_calibration_catches_a_fault_before_the_stream_could_teach(bench, watch):
    _, calibration = calibrated(bench())
    block = bench(fault("wrong_voltage", start_s=5), seconds=15)
    assert watch(block)[-1].state == "unknown"
    assert watch(block, calibration=calibration)[-1].fault == "wrong_voltage"


def test_learn_needs_movement_and_a_demand(bench):
    assert calibrated(bench(without=("demand",)))[0] is None
    assert calibrated(bench(demand=lambda time, _: 0 * time))[0] is None


def test_a_damaged_calibration_is_refused():
    section = {"pitch": {"frequency_rad_s": -1, "damping": 0.6}}
    with pytest.raises(InputError, match="frequency_rad_s"):
        PitchSystemMonitor(Config(), Calibration(sections={"pitch_system": section}))


def test_no_training_library_is_imported():
    code = (
        "import sys; from edge.monitors.pitch_system.monitor import *; "
        "PitchSystemMonitor(Config(), Calibration()); "
        "sys.exit(any(name in sys.modules for name in ('sklearn', 'torch', 'scipy')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_bias_that_is_gone_within_seconds_does_not_latch(bench, watch):
    findings = watch(bench(fault("sensor_bias", 2.0, end_s=53.5), seconds=120))
    assert (findings[5].state, findings[-1].state) == ("fault", "ok")


def test_a_bias_that_returns_after_its_repair_is_held_again(bench, watch):
    first = bench(fault("sensor_bias", end_s=70), seconds=160)
    second = bench(fault("sensor_bias", start_s=85), seconds=160)
    joined = {
        name: np.where(first.time < 80, each, second.signals[name])
        for name, each in first.signals.items()
    }
    assert watch(Block(first.time, joined))[-1].fault == "sensor_bias"


@pytest.mark.parametrize("seed", range(12))
def test_garbage_breaks_nothing_and_can_be_saved(bench, seed):
    rng = np.random.default_rng(seed)
    rate_hz = float(rng.choice((10, 50, 200)))
    block = bench(rate_hz=rate_hz, seconds=70)
    for name in rng.choice(list(block.signals), 6):
        values = block.signals[name][rng.choice((0, rng.integers(len(block)))) :]
        noise = rng.normal(0, 10.0 ** rng.integers(-9, 4), len(values))
        wild = np.where(rng.random(len(values)) < 0.1, rng.choice((np.nan, np.inf, 1e300)), values)
        values[:] = (noise, wild, values[0], 0, -values, values[::-1].copy())[rng.integers(6)]
    monitor = PitchSystemMonitor(Config(), Calibration())
    for start in range(0, len(block), 977):
        (found,) = monitor.update(
            block.cut(start, start + 977), SimpleNamespace(rate_hz=rate_hz, as_read={})
        )
        memory.restore({"it": monitor}, memory.save({"it": monitor}))
        assert msgspec.json.decode(msgspec.json.encode(found), type=type(found)) == found
    monitor.finish()

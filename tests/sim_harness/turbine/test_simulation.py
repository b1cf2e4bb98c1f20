"""Streaming, faults, sensors and truth."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from firmware_io.signals import SI_UNITS
from sim_harness.turbine import (
    GaugeFault,
    Icing,
    MassImbalance,
    PitchMisalignment,
    Scenario,
    ScenarioError,
    Sensors,
    Stop,
    Turbine,
    Waves,
    Weather,
    Wind,
    WindChange,
    YawError,
)
from sim_harness.turbine.actuator_settings import ActuatorFault, ActuatorParameters
from sim_harness.turbine.sensors import SENSOR_SETS, SIGNALS

IDEAL = Sensors(sets=("full", "status"), add=("true_azimuth", "blade1_true_pitch"), noise=0)
BUSY = Scenario(
    seed=3,
    wind=Wind(speed=19),
    weather=Weather(),
    waves=Waves(),
    ipc=True,
    actuator=ActuatorParameters(),
    faults=(
        Icing(start_s=33.33, growth_s=200, end_s=500),
        GaugeFault(blade=2, drift_nm_per_s=500, start_s=100.05),
        GaugeFault(blade=1, frozen=True, start_s=400, end_s=410),
    ),
    events=(Stop(start_s=600, end_s=620),),
    sensors=Sensors(sets=tuple(SENSOR_SETS), rate_hz=7, encoder_eccentricity_deg=0.3),
)


def run(seconds=60, **fields):
    return Turbine(Scenario(**{"sensors": IDEAL, **fields})).advance(seconds)


@settings(max_examples=8)
@given(st.lists(st.floats(0, 800), max_size=12))
def test_samples_do_not_depend_on_the_cuts(cuts):
    whole, turbine = Turbine(BUSY).advance(800), Turbine(pickle.loads(pickle.dumps(BUSY)))
    parts = [turbine.advance(seconds) for seconds in np.diff([0, *sorted(cuts), 800])]
    for name, values in whole.items():
        assert np.array_equal(np.concatenate([part[name] for part in parts]), values), name


def test_parts_of_a_sample_carry_over():
    turbine = Turbine(Scenario())
    times = [turbine.advance(1 / 30)["time"] for _ in range(300)]
    assert len(times[0]) == 0
    assert np.concatenate(times).tolist() == (np.arange(100) / 10).tolist()


def test_seeds_differ_and_sensors_do_not_touch_the_turbine():
    assert not np.allclose(run(seed=1)["wind_speed"], run(seed=2)["wind_speed"])
    assert np.array_equal(run()["power"], run(sensors=Sensors(noise=0))["power"])


def test_it_offers_every_signal_of_the_product_as_contiguous_doubles():
    assert set(SI_UNITS) == {name for name in SIGNALS if "true_" not in name}
    signals = run(5, actuator=ActuatorParameters(), sensors=Sensors(add=SIGNALS, drop=("power",)))
    assert set(signals) == {"time", *SIGNALS} - {"power"}
    assert all(x.dtype == np.float64 and x.flags.c_contiguous for x in signals.values())


@pytest.mark.parametrize("actuator", [None, ActuatorParameters(drive="electric")])
def test_only_hydraulics_have_valves(actuator):
    signals = run(1, actuator=actuator, sensors=Sensors(sets=("pitch_system",)))
    assert "blade1_pitch_demand" in signals
    assert "blade1_valve_command" not in signals


def test_a_misalignment_holds_from_onset_to_end():
    signals = run(faults=(PitchMisalignment(offsets_deg=(1, 0, 0), start_s=10, end_s=20.05),))
    hidden = np.degrees(signals["blade1_true_pitch"] - signals["blade1_pitch"])
    assert np.flatnonzero(hidden > 0.999).tolist() == list(range(100, 201))


def test_the_fine_pitch_limit_clips_a_negative_trim():
    scenario = Scenario(wind=Wind(speed=6), min_pitch_deg=-0.2, sensors=IDEAL)
    turbine = Turbine(scenario)
    turbine.set_trim((1, -0.5, -0.1))
    signals = turbine.advance(5)
    for name in ("trim", "pitch"):
        applied = [math.degrees(signals[f"blade{blade}_{name}"][-1]) for blade in (1, 2, 3)]
        assert applied == pytest.approx([1, -0.2, -0.1])
    assert turbine.truth().trim_deg == (1, -0.2, -0.1)


def test_gauge_faults_change_only_their_gauge():
    faults = (
        GaugeFault(blade=1, gain=0.9, offset_nm=1e5, start_s=10),
        GaugeFault(blade=2, drift_nm_per_s=1e3, start_s=20, end_s=50),
    )
    true, read = run(), run(faults=faults)
    time, first, second = true["time"], "blade1_flap_moment", "blade2_flap_moment"
    assert read[first] == pytest.approx(np.where(time < 10, true[first], 0.9 * true[first] + 1e5))
    drift = np.where((time >= 20) & (time < 50), 1e3 * (time - 20), 0)
    assert read[second] - true[second] == pytest.approx(drift, abs=1e-6)
    assert np.array_equal(read["shaft_tilt_moment"], true["shaft_tilt_moment"])


def test_a_frozen_gauge_has_no_noise_either():
    fault = GaugeFault(blade=3, frozen=True, start_s=10, end_s=20)
    flap = run(faults=(fault,), sensors=Sensors(sets=("full",)))["blade3_flap_moment"]
    assert np.flatnonzero(np.diff(flap) == 0).tolist() == list(range(100, 199))


def test_a_gauge_fault_feeds_back_through_individual_pitch():
    fault = GaugeFault(blade=1, gain=0.9, start_s=30)
    healthy, faulty = (run(wind=Wind(speed=18), ipc=True, faults=each) for each in ((), (fault,)))
    change = np.degrees(np.abs(faulty["blade2_pitch"] - healthy["blade2_pitch"]))
    assert change[:300].max() == 0
    assert change.max() > 0.03


def test_ice_grows_costs_power_and_is_shed():
    ice = Icing(start_s=100, growth_s=200, end_s=500, mass_percent=(3, 0, 0), flagged=True)
    turbine = Turbine(Scenario(wind=Wind(speed=8, turbulence=0), faults=(ice,), sensors=IDEAL))
    seen = [(turbine.advance(100), turbine.truth().imbalance_kgm) for _ in range(6)]
    full = 0.03 * turbine.design.blade_moment_about_shaft
    assert [kgm for _, kgm in seen] == pytest.approx([0, full / 2, full, full, 0, 0])
    assert [signals["iced"].mean() for signals, _ in seen] == [0, 1, 1, 1, 1, 0]
    assert 0.9 < seen[4][0]["power"].mean() / seen[0][0]["power"].mean() < 0.99


def test_truth_follows_changes_made_while_it_runs():
    turbine = Turbine(Scenario(blade2="behind", wind=Wind(yaw_deg=2)))
    turbine.advance(10)
    turbine.add(PitchMisalignment(offsets_deg=(0, 1, 0)))
    turbine.add(MassImbalance(blade=2, kgm=1000))
    turbine.add(YawError(angle_deg=5, start_s=15))
    turbine.set_trim((0, -0.4, 0))
    turbine.advance(1)
    truth = turbine.truth()
    assert truth.offsets_deg == pytest.approx((-0.2, 0.4, -0.2))
    assert (truth.spread_deg, truth.imbalance_kgm, truth.imbalance_angle_deg) == (0.6, 1000, 240)
    assert (truth.yaw_deg, len(truth.faults)) == (2, 2)
    turbine.advance(5)
    turbine.clear(MassImbalance)
    assert (turbine.truth().yaw_deg, turbine.truth().imbalance_kgm) == (7, 0)


def test_setting_the_wind_equals_planning_it():
    calm = Wind(speed=7, turbulence=0.05, air_density=1.1)
    planned = run(100, wind_changes=(WindChange(at_s=20, wind=calm, ramp_s=40),))
    turbine = Turbine(Scenario(sensors=IDEAL))
    turbine.advance(20)
    turbine.set_wind(calm, ramp_s=40)
    steered = turbine.advance(80)
    assert np.array_equal(steered["power"], planned["power"][200:])
    assert steered["air_density"][[0, 200, -1]] == pytest.approx([1.225, 1.1625, 1.1])


def test_a_pitch_fault_can_be_set_and_repaired():
    turbine = Turbine(Scenario(actuator=ActuatorParameters(), sensors=IDEAL))
    for fault, error in ((ActuatorFault(kind="sensor_bias", size=2), 2), (None, 0)):
        turbine.set_pitch_fault(fault)
        signals = turbine.advance(5)
        difference = signals["blade1_pitch"][-1] - signals["blade1_true_pitch"][-1]
        assert math.degrees(difference) == pytest.approx(error, abs=0.03)
        assert turbine.truth().actuator_faults == ((fault,) if fault else ())


def test_noise_by_level_and_by_ratio():
    clean = run(600)
    sensors = replace(IDEAL, snr_db=20, noise_levels={"power": 1e4}, offsets={"power": 5e4})
    noisy = run(600, sensors=sensors)
    error = noisy["power"] - clean["power"]
    assert (error.mean(), error.std()) == pytest.approx((5e4, 1e4), rel=0.03)
    for name in ("side_side_acceleration", "shaft_yaw_moment"):
        assert np.std(noisy[name] - clean[name]) == pytest.approx(0.1 * clean[name].std(), rel=0.03)


def test_instrument_errors():
    sensors = replace(
        IDEAL,
        anemometer_gain=1.2,
        flap_gains=(1.03, 1, 1),
        edge_gains=(1, 0.98, 1),
        encoder_eccentricity_deg=0.5,
        encoder_phase_deg=0,
    )
    true, read = run(), run(sensors=sensors)
    gains = {"wind_speed": 1.2, "blade1_flap_moment": 1.03, "blade2_edge_moment": 0.98}
    for name, gain in gains.items():
        assert read[name] == pytest.approx(gain * true[name])
    size, angle = math.radians(0.5), true["azimuth"]
    assert np.sin(read["azimuth"] - angle) == pytest.approx(size * np.sin(angle), abs=1e-6)
    assert read["rotor_speed"] / true["rotor_speed"] == pytest.approx(1 + size * np.cos(angle))


def test_counts_and_pulses_follow_the_azimuth():
    signals = run(sensors=Sensors(add=("azimuth_counts", "azimuth_pulse"), noise=0))
    turn = signals["azimuth"] / (2 * math.pi)
    assert np.abs(signals["azimuth_counts"] + 0.5 - 4096 * turn).max() <= 0.5
    assert np.array_equal(np.diff(signals["azimuth_pulse"]) > 0, np.diff(turn) < 0)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda turbine: turbine.advance(-1),
        lambda turbine: turbine.advance(math.nan),
        lambda turbine: turbine.set_trim((math.nan, 0, 0)),
        lambda turbine: turbine.set_trim((1, -1)),
        lambda turbine: turbine.set_wind(Wind(), math.inf),
        lambda turbine: turbine.set_pitch_fault(None),
    ],
)
def test_misuse_is_refused(misuse):
    with pytest.raises(ScenarioError):
        misuse(Turbine(Scenario()))

"""The turbine against closed forms, and against what any turbine must do."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from sim_harness.turbine import (
    DESIGNS,
    Curtailment,
    MassImbalance,
    PitchMisalignment,
    Scenario,
    Sensors,
    Stop,
    Turbine,
    Waves,
    Weather,
    Wind,
    WindChange,
)
from sim_harness.turbine.actuator_settings import ActuatorFault, ActuatorParameters
from sim_harness.turbine.rotor import performance, steady_loads

IDEAL = Sensors(sets=("full", "pair", "gearbox", "status"), noise=0)
FIXED_FRAME = ("fore_aft_acceleration", "side_side_acceleration", "shaft_tilt_moment")


def steady(speed=16.0, seconds=300, shear=0.2, yaw_deg=0.0, **changes):
    wind = Wind(speed=speed, turbulence=0, shear=shear, yaw_deg=yaw_deg)
    turbine = Turbine(Scenario(wind=wind, **{"sensors": IDEAL, **changes}))
    turbine.advance(100)
    return turbine.advance(seconds)


def phasor(signals, name, order=1):
    window = np.hanning(len(signals[name]))
    values = signals[name] - np.average(signals[name], weights=window)
    return 2 * np.average(values * np.exp(-1j * order * signals["azimuth"]), weights=window)


def degrees(ratio):
    return np.angle(ratio, deg=True)


@pytest.mark.parametrize("model", DESIGNS)
def test_power_coefficient_is_plausible_and_under_betz(model):
    table = performance(DESIGNS[model], np.arange(2, 15, 0.5), np.arange(-5.0, 31))
    ratio, pitch = np.unravel_index(table.power.argmax(), table.power.shape)
    assert 0.44 < table.power.max() < 0.52
    assert 7 <= table.tip_speed_ratios[ratio] <= 9
    assert abs(table.pitches_deg[pitch]) <= 1


def test_the_core_settles_on_the_loads_of_plain_blade_element_theory():
    design, signals = DESIGNS["5MW"], steady(8, shear=0)
    speed, axial = signals["rotor_speed"].mean(), 8 * math.cos(math.radians(design.tilt_deg))
    _, torque = steady_loads(design, axial, speed, 0.0)
    measured = signals["generator_torque"].mean() * design.gear_ratio
    assert measured == pytest.approx(torque, rel=0.02)


@pytest.mark.parametrize("model", DESIGNS)
@pytest.mark.parametrize("speed", [14, 22])
def test_rated_speed_and_power_are_held(model, speed):
    signals = Turbine(Scenario(model=model, wind=Wind(speed=speed))).advance(600)
    assert signals["power"].mean() == pytest.approx(DESIGNS[model].rated_power, rel=0.03)
    assert signals["rotor_speed"].mean() == pytest.approx(DESIGNS[model].rated_speed, rel=0.01)
    assert signals["rotor_speed"].max() < 1.12 * DESIGNS[model].rated_speed


def test_a_balanced_rotor_leaves_no_1p_in_the_fixed_frame_even_in_yaw():
    signals = steady(yaw_deg=15)
    for name in FIXED_FRAME:
        assert abs(phasor(signals, name)) < 0.01 * abs(phasor(signals, name, 3))


@pytest.mark.parametrize(("blade2", "lead"), [("ahead", 120), ("behind", -120)])
def test_the_1p_turns_with_the_faulty_blade(blade2, lead):
    first, second = (
        steady(blade2=blade2, faults=(PitchMisalignment(offsets_deg=offsets),))
        for offsets in ((1, 0, 0), (0, 1, 0))
    )
    assert abs(degrees(-phasor(first, "shaft_tilt_moment"))) < 5  # less thrust with blade 1 up
    assert degrees(phasor(first, "shaft_yaw_moment")) == pytest.approx(90, abs=5)
    for name in FIXED_FRAME:
        assert degrees(phasor(second, name) / phasor(first, name)) == pytest.approx(lead, abs=2)


def test_a_trim_cancels_a_hidden_misalignment():
    fault = (PitchMisalignment(offsets_deg=(2, 0.5, -1.5)),)
    before, after = steady(faults=fault), steady(faults=fault, trim_deg=(-2, -0.5, 1.5))
    assert np.array_equal(before["blade1_pitch"], before["blade3_pitch"])
    assert np.degrees(after["blade3_pitch"] - after["blade1_pitch"]) == pytest.approx(3.5)
    for name in FIXED_FRAME:
        assert abs(phasor(after, name)) < 0.002 * abs(phasor(before, name))


@pytest.mark.parametrize("model", DESIGNS)
def test_mass_imbalance_shakes_the_tower_as_a_forced_oscillator(model):
    design, signals = (
        DESIGNS[model],
        steady(8, model=model, faults=(MassImbalance(blade=1, kgm=4e3),)),
    )
    speed = signals["rotor_speed"].mean()
    ratio = (speed / (2 * math.pi * design.side_side_hz)) ** 2
    expected = -1j * 4e3 * speed**2 / design.tower_mass * ratio / (1 - ratio)
    expected *= 1 + 9.81 * design.tower_slope / speed**2  # the sensor tilts into gravity
    assert phasor(signals, "side_side_acceleration") == pytest.approx(expected, rel=0.2)


def test_a_tilted_accelerometer_reads_gravity():
    design, ideal = DESIGNS["5MW"], steady(8, sensors=Sensors(noise=0, gravity=False))
    thrust, _ = steady_loads(design, 8.0, ideal["rotor_speed"].mean(), 0.0)
    tilt = (
        design.tower_slope * thrust / (design.tower_mass * (2 * math.pi * design.fore_aft_hz) ** 2)
    )
    assert abs(ideal["fore_aft_acceleration"].mean()) < 1e-3
    assert steady(8)["fore_aft_acceleration"].mean() == pytest.approx(-9.81 * tilt, rel=0.2)


@pytest.mark.parametrize("variant", [1, 4])
def test_a_drawn_turbine_holds_its_ratings(variant):
    design, signals = Scenario(variant=variant).design, steady(17, 60, variant=variant)
    assert signals["power"].mean() == pytest.approx(design.rated_power, rel=0.03)
    assert signals["rotor_speed"].mean() == pytest.approx(design.rated_speed, rel=0.01)


def test_a_spread_sea_moves_the_floater_in_two_independent_directions():
    def coherence(spread_deg):
        signals = steady(waves=Waves(spread_deg=spread_deg))
        return np.corrcoef(signals["fore_aft_acceleration"], signals["side_side_acceleration"])[
            0, 1
        ]

    assert coherence(30) < 0.7 < 0.9 < coherence(0)


def test_gravity_bends_each_blade_edgewise():
    expected = -9.81 * DESIGNS["5MW"].blade_moment
    assert phasor(steady(8), "blade1_edge_moment").imag == pytest.approx(expected, rel=0.02)


def test_shear_loads_the_top_and_yaw_unloads_the_downwind_side():
    level, sheared, yawed = (
        phasor(steady(8, shear=shear, yaw_deg=yaw), "blade1_flap_moment")
        for shear, yaw in ((0, 0), (0.2, 0), (0, 10))
    )
    assert abs(degrees(sheared - level)) < 20
    assert degrees(yawed - level) == pytest.approx(120, abs=25)


def test_the_pair_differs_by_yaw_acceleration_and_the_housing_follows_the_shaft():
    signals = steady(faults=(PitchMisalignment(offsets_deg=(1, 0, 0)),))
    difference = signals["fore_aft_acceleration_right"] - signals["fore_aft_acceleration_left"]
    assert difference == pytest.approx(3 * signals["yaw_acceleration"], abs=1e-12)
    lead = phasor(signals, "gearbox_lateral_velocity") / phasor(signals, "shaft_yaw_moment")
    assert degrees(lead) == pytest.approx(90, abs=12)


def test_the_sample_rate_does_not_change_the_turbine():
    fault = (PitchMisalignment(offsets_deg=(1, 0, 0)),)
    slow, fast = (
        steady(seconds=100, faults=fault, sensors=replace(IDEAL, rate_hz=rate))
        for rate in (10, 200)
    )
    for name in FIXED_FRAME:
        assert phasor(slow, name) == pytest.approx(phasor(fast, name), rel=0.04)


def test_thin_air_gives_less_power():
    powers = [
        Turbine(Scenario(wind=Wind(speed=8, turbulence=0, air_density=density))).advance(300)
        for density in (1.1, 1.225)
    ]
    ratio = powers[0]["power"][-1000:].mean() / powers[1]["power"][-1000:].mean()
    assert ratio == pytest.approx(1.1 / 1.225, abs=0.01)


def test_turbulence_has_its_intensity_and_the_kaimal_spectrum():
    scenario = Scenario(wind=Wind(speed=15, turbulence=0.1), sensors=Sensors(noise=0))
    wind = Turbine(scenario).advance(4 * 3600)["wind_speed"]
    assert wind.std() == pytest.approx(1.5, rel=0.07)
    variance = 2 * np.abs(np.fft.rfft(wind) / len(wind)) ** 2
    hertz = np.fft.rfftfreq(len(wind), 0.1)
    for band in ((0.01, 0.04), (0.1, 0.3), (0.5, 1.0)):
        low, high = (1 + 6 * np.array(band) * 340.2 / 15) ** (-2 / 3)
        inside = variance[(hertz > band[0]) & (hertz < band[1])].sum()
        assert inside == pytest.approx(1.5**2 * (low - high), rel=0.15)


def test_blades_meet_the_same_gusts_one_after_another():
    scenario = Scenario(wind=Wind(speed=16, shear=0), sensors=IDEAL)
    signals = Turbine(scenario).advance(1200)
    flaps = np.array([signals[f"blade{blade}_flap_moment"] for blade in (1, 2, 3)])
    first, second, _ = flaps - flaps.mean(axis=0)
    third_of_turn = round(10 * 60 / 12.1 / 3)
    follows = np.corrcoef(first[third_of_turn:], second[:-third_of_turn])[0, 1]
    leads = np.corrcoef(second[third_of_turn:], first[:-third_of_turn])[0, 1]
    assert follows > 0.5 > 0 > leads


def test_individual_pitch_moves_the_1p_from_the_loads_to_the_pitch():
    plain, controlled = steady(18), steady(18, ipc=True)
    flap = "blade1_flap_moment"
    assert abs(phasor(controlled, flap)) < 0.02 * abs(phasor(plain, flap))
    assert 1 < math.degrees(abs(phasor(controlled, "blade1_pitch"))) < 2.5


def test_waves_bring_energy_near_1p_but_no_steady_line():
    wind = Wind(speed=8)
    onshore, floating = (
        Turbine(Scenario(wind=wind, waves=waves, sensors=IDEAL)).advance(3600)
        for waves in (None, Waves())
    )
    name, near = "side_side_acceleration", slice(500, 650)  # 0.14 to 0.18 Hz
    calm, rough = (np.abs(np.fft.rfft(each[name])[near]) for each in (onshore, floating))
    assert rough.mean() > 20 * calm.mean()
    assert abs(phasor(floating, name)) < 0.25 * floating[name].std()


def modes(turbine, seconds):
    seen = []
    for _ in range(seconds // 5):
        assert turbine.advance(5)["rotor_speed"].max() < 1.2 * turbine.design.rated_speed
        if seen[-1:] != [mode := turbine.truth().mode]:
            seen.append(mode)
    return seen


@pytest.mark.parametrize("model", DESIGNS)
@pytest.mark.parametrize("extreme", [1, 33])
def test_it_stops_in_a_lull_or_a_storm_and_starts_again(model, extreme):
    changes = (
        WindChange(at_s=60, wind=Wind(speed=extreme), ramp_s=120),
        WindChange(at_s=900, wind=Wind(speed=9), ramp_s=120),
    )
    turbine = Turbine(Scenario(model=model, wind_changes=changes))
    assert modes(turbine, 2000) == ["producing", "stopping", "parked", "starting", "producing"]


def test_a_service_stop_feathers_drops_the_trim_and_raises_its_flag():
    stop = Stop(start_s=10, end_s=200, reason="service")
    signals = Turbine(Scenario(events=(stop,), trim_deg=(1, 0, -1), sensors=IDEAL)).advance(500)
    assert np.flatnonzero(signals["service_mode"]).tolist() == list(range(100, 2000))
    assert signals["blade1_pitch"][1500] > math.radians(85)
    assert signals["power"][1500] == signals["blade1_trim"][1500] == 0
    assert signals["blade1_trim"][-1] == pytest.approx(math.radians(1))
    assert signals["power"][-600:].mean() > 3e6


def test_curtailment_holds_the_power_down():
    signals = steady(events=(Curtailment(power_share=0.4),))
    assert signals["power"].mean() == pytest.approx(2e6, rel=0.01)
    assert signals["curtailed"].all()


def test_weather_brings_every_mode_and_stays_sane():
    weather = Weather(persistence_h=1, hours_between_storms=2, hours_between_stops=3)
    turbine = Turbine(Scenario(weather=weather, sensors=Sensors(rate_hz=2)))
    signals = turbine.advance(12 * 3600)
    assert all(np.isfinite(values).all() for values in signals.values())
    assert signals["wind_speed"].max() > 30
    assert 0.2 < np.mean(signals["power"] > 1e5) < 0.95
    assert signals["rotor_speed"].max() < 1.25 * turbine.design.rated_speed


@pytest.mark.parametrize("size", [-0.4, 0.4])
def test_a_blade_that_runs_to_its_end_stop_leaves_all_finite(size):
    scenario = Scenario(
        wind=Wind(speed=20),
        actuator=ActuatorParameters(),
        actuator_faults=(ActuatorFault(kind="sensor_fixed", size=50 * size, blade=2, start_s=5),),
        sensors=Sensors(sets=("full", "pitch_system"), add=("blade2_true_pitch",)),
    )
    signals = Turbine(scenario).advance(300)
    assert np.ptp(np.degrees(signals["blade2_true_pitch"])) > 20
    assert all(np.isfinite(values).all() for values in signals.values())
    assert np.abs(signals["fore_aft_acceleration"]).max() < 20


@pytest.mark.parametrize("model", DESIGNS)
@pytest.mark.parametrize("speed", [0, 3, 24, 45])
def test_the_corners_of_the_wind_range_stay_finite(model, speed):
    wind = Wind(speed=speed, turbulence=0.5, shear=0.7, yaw_deg=45, upflow_deg=20, air_density=1.6)
    scenario = Scenario(model=model, wind=wind, waves=Waves(height_m=12), ipc=True, sensors=IDEAL)
    signals = Turbine(scenario).advance(600)
    assert all(np.isfinite(values).all() for values in signals.values())
    assert np.abs(signals["side_side_acceleration"]).max() < 100

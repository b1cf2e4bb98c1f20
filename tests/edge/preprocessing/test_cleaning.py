import msgspec
import numpy as np
import pytest

from edge.config import Config
from firmware_io.block import Block, Burst

TIME = np.arange(3000) / 25
NACELLE, LOAD = "side_side_acceleration", "blade1_flap_moment"


@pytest.fixture
def lively(rng):
    return np.sin(2 * TIME) + rng.normal(0, 0.03, len(TIME))


def marked(run, name):
    return np.flatnonzero(np.isnan(run.signal(name))).tolist()


@pytest.mark.parametrize("name", [NACELLE, LOAD, "wind_speed", "power", "rotor_speed"])
def test_wild_samples_go_and_nothing_else_changes(front_end, lively, name):
    wild = [0, 50, 700, 701, 1500, 1501, 1502, 1510, 2999]
    lively[wild] += [40, 3, -9, -9, 5, -7, 20, 3, 40]
    run = front_end(Block(TIME, {name: lively}))
    assert marked(run, name) == wild
    np.testing.assert_array_equal(np.delete(run.signal(name), wild), np.delete(lively, wild))
    assert run.quality(name).wild == len(wild)
    assert run.quality(name).usable == len(TIME) - len(wild)


@pytest.mark.parametrize("shape", ["noise", "heavy", "step", "ring", "coarse", "held", "flicker"])
def test_genuine_signals_pass_untouched(front_end, rng, lively, shape):
    late = (TIME - 60).clip(0)
    values = {
        "noise": rng.normal(size=3000),
        "heavy": rng.laplace(size=3000),
        "step": lively + 50 * (late > 0),
        "ring": lively + 50 * np.exp(-late) * np.sin(15 * late),
        "coarse": np.sin(2 * TIME).round(2),
        "held": np.repeat(lively[::25], 25),
        "flicker": (1 + rng.normal(0, 0.03, 3000)).round(1),
    }[shape]
    assert marked(front_end(Block(TIME, {NACELLE: values})), NACELLE) == []


@pytest.mark.parametrize(
    ("name", "rate"),
    [("blade2_pitch", 25), ("blade1_valve_position", 25), ("DE", 25), (NACELLE, 12_000)],
)
def test_evidence_of_other_faults_is_kept(front_end, lively, name, rate):
    lively[500] += 5
    lively[1000:] = 0.3
    assert marked(front_end(Block(np.arange(3000) / rate, {name: lively})), name) == []


@pytest.mark.parametrize(("name", "patience_s"), [(NACELLE, 5), ("wind_speed", 30)])
def test_a_frozen_signal_is_marked_until_it_moves(front_end, lively, name, patience_s):
    lively[1000:2500] = lively[1000]
    run = front_end(Block(TIME, {name: lively, "rotor_speed": np.ones(3000)}))
    assert marked(run, name) == list(range(1001 + 25 * patience_s, 2500))
    assert run.quality(name).frozen == len(marked(run, name))


def test_a_dead_accelerometer_is_marked_but_not_at_standstill(front_end):
    speed = np.where(TIME < 60, 0.0, 1.0)
    run = front_end(Block(TIME, {NACELLE: np.zeros(3000), "rotor_speed": speed}))
    assert marked(run, NACELLE)[0] == pytest.approx(65 * 25, abs=1)
    assert marked(run, NACELLE)[-1] == 2999


@pytest.mark.parametrize("name", ["power", "generator_torque", "blade1_pitch", "iced"])
def test_regulated_signals_may_sit_at_a_limit(front_end, lively, name):
    values = np.where(TIME < 40, lively.clip(max=0.5), 0.5)
    assert marked(front_end(Block(TIME, {name: values})), name) == []


def test_a_steady_simulated_wind_is_not_frozen(front_end):
    wind = np.interp(TIME, [20, 40], [8, 12])
    assert marked(front_end(Block(TIME, {"wind_speed": wind})), "wind_speed") == []


def test_a_stuck_blade_load_is_left_for_its_monitor(front_end, lively):
    lively += 5
    lively[1000:] = 0
    assert (front_end(Block(TIME, {LOAD: lively})).signal(LOAD)[1200:] == 0).all()


@pytest.mark.parametrize("name", [NACELLE, LOAD])
def test_clipping_is_found_with_no_config(front_end, lively, name):
    values = (lively * TIME / 60).clip(-1.2, 1)
    run = front_end(Block(TIME, {name: values}))
    clipped = np.flatnonzero((values == 1) | (values == -1.2))
    assert set(marked(run, name)) <= set(clipped)
    assert run.quality(name).saturated > 0.97 * len(clipped)


def test_ranges(front_end, lively):
    wind, power = 8 + lively, 1e6 + lively
    wind[100:200], power[7] = -999, np.inf
    signals = {NACELLE: lively.clip(max=0.9), "wind_speed": wind, "power": power, "DE": lively}
    ranges = {NACELLE: [-0.8, 0.9], "DE": [-1, 1]}
    run = front_end(Block(TIME, signals), cleaning={"ranges": ranges})
    assert run.quality(NACELLE).saturated == (lively >= 0.9).sum()
    assert run.quality(NACELLE).out_of_range == (lively < -0.8).sum()
    assert run.quality("DE").out_of_range == (np.abs(lively) > 1).sum()
    assert marked(run, "wind_speed") == list(range(100, 200))
    assert marked(run, "power") == [7]


@pytest.mark.parametrize("size", [None, 1, 7])
def test_time_counts_from_the_first_sample_and_always_rises(front_end, size):
    time = 1000 + np.arange(200) / 10
    time[50], time[60], time[70] = time[49], time[55], np.nan
    time[100:] -= 500
    run = front_end(Block(time, {"x": np.arange(200.0)}), size)
    assert run.time[0] == 0
    assert np.diff(run.time).min() > 0.09
    assert run.signal("x").tolist() == [k for k in range(200) if k not in (50, 60, 70)]
    assert run.stages["cleaner"].dropped_samples == 3


@pytest.mark.parametrize("size", [None, 7])
def test_a_wild_time_stamp_costs_at_most_its_sample(front_end, size):
    time = TIME.copy()
    time[100], time[200] = 1e300, 1e12
    run = front_end(Block(time, {"x": TIME}), size)
    assert len(run.time) >= len(time) - 2
    assert run.time[-1] < 250


def test_the_generator_stands_in_where_rotor_speed_is_missing(front_end):
    signals = {"rotor_speed": np.where(TIME < 60, 1.0, np.nan), "generator_speed": 0 * TIME + 101}
    run = front_end(Block(TIME, signals), turbine={"gear_ratio": 100})
    np.testing.assert_array_equal(run.signal("rotor_speed"), np.where(TIME < 60, 1, 1.01))


def test_bursts_pass_on_the_same_clock_even_with_no_samples(front_end):
    burst = Burst(130.0, 12e3, {"DE": np.ones(9)})
    run = front_end([Block(100 + TIME[:50], {}), Block(TIME[:0], {}, bursts=(burst,))])
    assert [b.time_s for block in run.blocks for b in block.bursts] == [30]


def test_quality_adds_up_over_recordings(front_end, lively):
    lively[5:9] = np.nan
    run = front_end([Block(TIME, {NACELLE: lively}, restart=True)] * 2)
    assert run.quality(NACELLE).missing == 8
    assert [block.restart for block in run.blocks] == [True, True, False]
    assert np.diff(run.time).min() > 0


@pytest.mark.parametrize(
    ("conventions", "flipped"),
    [
        ({}, ""),
        ({"pitch_positive": "stall"}, "blade1_pitch blade2_pitch_demand blade3_trim"),
        ({"side_side_positive": "right"}, NACELLE),
        ({"rotation": "anticlockwise"}, f"{NACELLE} shaft_yaw_moment"),
        ({"rotation": "anticlockwise", "side_side_positive": "right"}, "shaft_yaw_moment"),
    ],
)
def test_signs(front_end, lively, conventions, flipped):
    names = [NACELLE, "shaft_yaw_moment", "shaft_tilt_moment"]
    names += ["blade1_pitch", "blade2_pitch_demand", "blade3_trim"]
    signals = dict.fromkeys([*names, "fore_aft_acceleration_left"], lively)
    run = front_end(Block(TIME, signals), conventions=conventions)
    for name in names:
        np.testing.assert_array_equal(run.signal(name), -lively if name in flipped else lively)
    assert ("fore_aft_acceleration_right" in run.blocks[0].signals) == ("rotation" in conventions)


def test_azimuth_zero_and_direction(front_end):
    reading = (np.radians(90) - TIME) % (2 * np.pi)
    conventions = {"blade1_up_deg": 90, "azimuth_direction": "falling"}
    run = front_end(Block(TIME, {"azimuth": reading}), conventions=conventions)
    assert np.abs(run.azimuth_error_deg(TIME)[2:]).max() < 1e-6


@pytest.mark.parametrize(
    "tables",
    [
        {"cleaning": {"ranges": {"power": [5, 1]}}},
        {"azimuth": {"source": "counts"}},
        {"azimuth": {"counts_per_revolution": 7, "counts_wrap_at": 8, "counts_are_absolute": True}},
    ],
)
def test_settings_that_cannot_work_are_refused(tables):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert(tables, Config)

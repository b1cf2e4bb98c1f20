"""The stage, on the simulated turbine with one signal spoiled."""

import math
from functools import cache

import msgspec
import numpy as np
import pytest

from edge import memory
from edge.config import Config
from edge.config.operating import CleaningSettings
from edge.preprocessing.front_end import FrontEnd, joined
from firmware_io.block import Block
from sim_harness.campaigns.signal_checks import bad_signals_in
from sim_harness.source import turbine_config
from sim_harness.spoiling import AXES, FORE_AFT, PITCHES, SIDE_SIDE, Spoiling, spoilings
from sim_harness.turbine import Scenario, Sensors, Stop, Turbine, Waves, Wind, WindChange

SCENARIO = Scenario(seed=3, wind=Wind(speed=16), sensors=Sensors(sets=("full",)))
CONFIG = turbine_config(SCENARIO)
SPOILINGS = {str(spoiling): spoiling for spoiling in spoilings()}


@cache
def clean():
    return Turbine(SCENARIO).advance(640)


def block_of(signals):
    return Block(signals["time"], {name: x for name, x in signals.items() if name != "time"})


def spoiled(name, *, keep=None):
    spoiling = SPOILINGS[name]
    signals = spoiling.applied(clean(), 200, minutes=3)
    has_moments = "moment" in name if keep is None else keep
    return block_of({n: x for n, x in signals.items() if has_moments or "moment" not in n})


def run(block, config=CONFIG, *, hindsight=True, size=None, restore=False):
    front, pieces = FrontEnd(config, hindsight=hindsight), []
    for start in range(0, len(block), size or len(block)):
        if restore:
            saved, front = memory.save(front.stages()), FrontEnd(config, hindsight=hindsight)
            memory.restore(front.stages(), saved)
        pieces += front.step(block.cut(start, start + (size or len(block))))
    return joined([*pieces, *front.flush()])


@pytest.mark.parametrize(
    ("name", "kind", "fix"),
    [
        ("azimuth stuck", "stuck", "cable"),
        ("azimuth wrong unit × 57.3", "unit", "degrees and radians"),
        ("azimuth wrong unit × 0.0175", "unit", "degrees and radians"),
        ("azimuth wrong sign", "sign", 'azimuth_direction = "falling"'),
        ("azimuth interpolated across the wrap", "wrap", "unwrap"),
        ("rotor_speed wrong unit × 9.55", "unit", "rpm and rad/s"),
        ("generator_speed dead for minutes", "dead", "cable"),
        ("generator_torque wrong unit × 0.001", "unit", "kilo"),
        ("power wrong sign", "sign", "negative scale"),
        ("power sentinel", "sentinel", "cable"),
        ("wind_speed wrong unit × 3.6", "unit", "unit"),
        ("blade3_pitch wrong sign", "sign", "negative scale"),
        ("+".join(PITCHES) + " wrong sign", "sign", 'pitch_positive = "stall"'),
        ("+".join(PITCHES) + " wrong zero from feather", "zero", "from feather"),
        ("+".join(PITCHES) + " wrong unit × 0.0175", "unit", "radians"),
        (f"{FORE_AFT} wrong unit × 0.102", "unit", "g and m/s²"),
        (f"{SIDE_SIDE} wrong unit × 0.102", "unit", "g and m/s²"),
        (f"{FORE_AFT} wrong sign", "sign", "downwind"),
        (f"{SIDE_SIDE} wrong sign", "sign", 'side_side_positive = "right"'),
        (f"{SIDE_SIDE} only noise", "dead", "mounting"),
        (f"{SIDE_SIDE} rotating", "rotating", "fixed to the nacelle"),
        (f"{FORE_AFT} rectified or RMS magnitude", "rectified", "signed"),
        (f"{FORE_AFT} rectified or RMS over 10 s", "rectified", "signed"),
        ("+".join(AXES) + " swapped or turned swapped", "axes", "swap"),
        ("+".join(AXES) + " swapped or turned by 45°", "axes", "mounted"),
        ("shaft_yaw_moment wrong sign", "sign", "negative scale"),
        ("blade2_flap_moment wrong unit × 0.001", "unit", "kilo"),
    ],
)
def test_the_spoiled_signals_are_named_with_their_fix_and_no_other(name, kind, fix):
    _, state = run(spoiled(name))
    assert {bad.signal for bad in state.bad_signals} == set(SPOILINGS[name].signals)
    assert {bad.kind for bad in state.bad_signals} == {kind}
    assert all(fix in bad.advice for bad in state.bad_signals)


@pytest.mark.parametrize("angle", ["45°", "-90°"])
def test_shaft_moments_that_are_turned_together_show_against_the_yaw_acceleration(angle):
    block = spoiled(f"shaft_tilt_moment+shaft_yaw_moment swapped or turned by {angle}")
    _, state = run(Block(block.time, {n: x for n, x in block.signals.items() if "flap" not in n}))
    found = {(bad.signal, bad.kind) for bad in state.bad_signals}
    assert found == {("shaft_tilt_moment", "axes"), ("shaft_yaw_moment", "axes")}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model": "2.3MW", "blade2": "behind", "ipc": True},
        {"waves": Waves(), "wind": Wind(speed=7)},
        {"wind": Wind(speed=6), "trim_deg": (-2, 1, 1), "min_pitch_deg": 0},
        {"wind": Wind(speed=13, turbulence=0)},
        {"events": (Stop(start_s=150, end_s=350),)},
        {"wind_changes": (WindChange(at_s=100, wind=Wind(speed=32), ramp_s=120),)},
    ],
    ids=["plain", "small", "afloat", "on the stop", "steady wind", "stop", "storm"],
)
@pytest.mark.parametrize("noise", [0, 1])
def test_a_healthy_turbine_has_no_bad_signal(changes, noise):
    sensors = Sensors(sets=("full",), noise=noise, offsets={FORE_AFT: 0.5, SIDE_SIDE: 0.2})
    scenario = msgspec.structs.replace(SCENARIO, sensors=sensors, **changes)
    blocks = [block_of(Turbine(scenario).advance(640))]
    assert bad_signals_in(blocks, turbine_config(scenario)) == ()
    assert bad_signals_in(blocks, Config(conventions=turbine_config(scenario).conventions)) == ()


def test_the_nodding_of_a_small_stiff_floater_is_not_a_swapped_axis():
    scenario = Scenario(variant=345457881797827, seed=3, waves=Waves(), wind=Wind(speed=8))
    blocks = [block_of(Turbine(scenario).advance(1500))]
    assert bad_signals_in(blocks, turbine_config(scenario)) == ()


@pytest.mark.parametrize("trim_deg", [(2, -1, -1), (-0.12, -1.06, 1.18), (0.02, 1.5, -1.52)])
def test_a_trim_that_ramps_at_fine_pitch_is_no_bad_signal(trim_deg):
    signals = Turbine(msgspec.structs.replace(SCENARIO, wind=Wind(speed=7))).advance(320)
    share = np.interp(signals["time"], [30, 40, 190, 200, 245, 255], [0, 1, 1, 0, 0, 1])
    for name, offset_deg in zip(PITCHES, trim_deg, strict=True):
        signals[name] = signals[name] + share * math.radians(offset_deg)
    assert bad_signals_in([block_of(signals)], CONFIG) == ()


@pytest.mark.parametrize(("hindsight", "first_s"), [(True, 200), (False, 202.6)])
def test_a_signal_is_set_aside_for_as_long_as_it_is_bad(hindsight, first_s):
    block, state = run(spoiled("blade2_flap_moment stuck for minutes"), hindsight=hindsight)
    (bad,) = state.bad_signals
    assert (bad.start_s, bad.end_s) == (200, 380)
    aside_s = block.time[np.isnan(block.signals[bad.signal])]
    assert (aside_s[0], aside_s[-1]) == pytest.approx((first_s, 379.9), abs=0.11)


def test_two_pitches_stand_in_for_the_third_with_its_trim():
    signals = dict(clean())
    signals[PITCHES[2]] = signals[PITCHES[2]] + math.radians(1)
    dropout = SPOILINGS["blade3_pitch dead for minutes"].applied(signals, 200)
    block, state = run(block_of(dropout))
    assert state.bad_signals[0].signal == PITCHES[2]
    assert np.degrees(block.signals[PITCHES[2]] - signals[PITCHES[2]]) == pytest.approx(0, abs=0.05)


def test_the_speed_stands_in_for_an_azimuth_that_fails_midway():
    stuck = Spoiling("stuck", ("azimuth",), SPOILINGS["azimuth stuck"].change, for_minutes=True)
    _, state = run(block_of(stuck.applied(clean(), 200, minutes=60)))
    assert not state.azimuth_is_absolute
    assert state.revolutions.steady.sum() > 0.95 * 640 * 12.1 / 60


def test_production_is_seen_in_spite_of_negative_power():
    assert run(spoiled("power wrong sign"))[1].steady.all()


def test_a_trusted_signal_is_left_alone():
    config = msgspec.structs.replace(CONFIG, cleaning=CleaningSettings(trusted=(FORE_AFT,)))
    assert run(spoiled(f"{FORE_AFT} wrong sign"), config)[1].bad_signals == ()
    with pytest.raises(ValueError, match="'fore_aft'"):
        CleaningSettings(trusted=("fore_aft",))


@pytest.mark.parametrize("hindsight", [False, True])
def test_block_size_and_restoring_change_nothing(hindsight):
    signals = clean()
    for name in (
        "blade3_pitch stuck for minutes",
        "power dead for minutes",
        f"{FORE_AFT} wrong sign",
    ):
        signals = SPOILINGS[name].applied(signals, 130, minutes=3)
    block, state = run(block_of(signals), hindsight=hindsight)
    assert len(state.bad_signals) == 3
    for options in ({"size": 97}, {"size": 701, "restore": True}):
        other, other_state = run(block_of(signals), hindsight=hindsight, **options)
        assert other_state.bad_signals == state.bad_signals
        for name, values in block.signals.items():
            np.testing.assert_array_equal(other.signals[name], values)


def test_a_signal_that_comes_and_goes_does_not_grow_the_memory():
    front, sizes = FrontEnd(CONFIG), []
    signals = SPOILINGS[f"{FORE_AFT} dead for minutes"].applied(clean(), 200, minutes=1)
    signals = {name: signals[name] for name in ("time", "rotor_speed", FORE_AFT)}
    for repeat in range(24):
        block = block_of(signals | {"time": signals["time"] + 640 * repeat})
        *_, (_, state) = front.step(block)
        sizes.append(len(memory.save(front.stages())))
    assert max(sizes[16:]) < 1.02 * max(sizes[8:16])
    assert (state.bad_signals[0].start_s, state.bad_signals[-1].end_s) == (200, 640 * 23 + 260)


@pytest.mark.parametrize("name", ["power wrong sign", "azimuth stuck", f"{SIDE_SIDE} only noise"])
def test_a_signal_that_fails_after_quiet_hours_is_still_caught(name):
    front, bad_from_s = FrontEnd(CONFIG, hindsight=True), 9 * 640
    good = {n: x for n, x in clean().items() if "moment" not in n}
    for repeat in range(10):
        block = spoiled(name) if repeat == 9 else block_of(good)
        list(front.step(Block(block.time + 640 * repeat, block.signals, restart=True)))
    *_, (_, state) = front.flush()
    (bad,) = state.bad_signals
    assert bad.signal in name
    assert bad_from_s - 110 < bad.start_s <= bad_from_s


@pytest.mark.parametrize("seed", range(6))
def test_nonsense_never_raises_or_warns(seed):
    rng, signals = np.random.default_rng(seed), dict(clean())
    for name in rng.choice(sorted(signals.keys() - {"time"}), 6):
        junk = rng.choice([0, np.nan, np.inf, 1e30, -1, 1e-300], 8)[np.arange(6400) // 800]
        signals[name] = (
            junk if rng.random() < 0.5 else signals[name] * np.nan_to_num(junk, posinf=3)
        )
    step = rng.choice([1, 3, 10, 20])
    block, _ = run(block_of({name: values[::step].copy() for name, values in signals.items()}))
    assert len(block) == math.ceil(6400 / step)

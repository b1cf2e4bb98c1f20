import numpy as np
import pytest

from firmware_io.block import Block

TIME = np.arange(0, 1000, 0.1)
KNOTS = [0, 200, 260, 600, 625, 1000]  # idling, a start, production, a stop, idling


def during(run, field, start, stop):
    return run.state(field)[(run.time >= start) & (run.time < stop)]


def day(rng, rated):
    speed = rated * np.interp(TIME, KNOTS, [0.12, 0.12, 1, 1, 0.12, 0.12])
    load = np.interp(TIME, [255, 275, 600, 605], [0, 1, 1, 0])
    return {
        "rotor_speed": speed * (1 + 0.04 * np.sin(TIME / 7)),
        "power": 2e6 * load + rng.normal(0, 2e3, len(TIME)),
        "generator_torque": 2e4 * load,
        "blade1_pitch": np.radians(np.interp(TIME, [190, 250, 600, 620], [85, 5, 5, 85])),
    }


@pytest.mark.parametrize("rated", [0.75, 1.3, 4.5])
@pytest.mark.parametrize("others", ["", "power", "generator_torque", "blade1_pitch"])
def test_starts_stops_and_idling_do_not_count(front_end, rng, rated, others):
    signals = {k: v for k, v in day(rng, rated).items() if k in ("rotor_speed", others)}
    run = front_end(Block(TIME, signals))
    assert during(run, "steady", 310, 600).all()
    assert not during(run, "steady", 612, 1000).any()
    assert not during(run, "producing", 635, 1000).any()
    if others or rated < 4:  # by speed alone, a small rotor idling looks like a large one at work
        assert not during(run, "steady", 2, 255).any()
        steady_ends = run.turns("end_s")[run.turns("steady")]
        assert 260 < steady_ends.min() < 320
        assert 585 < steady_ends.max() < 612


@pytest.mark.parametrize(
    "tables",
    [
        {"turbine": {"rated_speed_rpm": 43}},
        {"turbine": {"rotor_radius_m": 13.5}},
        {"operating": {"min_speed_rpm": 20}},
    ],
)
def test_config_tells_a_small_rotor_idling(front_end, rng, tables):
    run = front_end(Block(TIME, {"rotor_speed": day(rng, 4.5)["rotor_speed"]}), **tables)
    assert not during(run, "producing", 0, 200).any()
    assert during(run, "steady", 310, 600).all()


@pytest.mark.parametrize(
    ("flag", "tables", "producing", "steady"),
    [
        ("service_mode", {}, False, False),
        ("iced", {}, True, False),
        ("curtailed", {}, True, True),
        ("curtailed", {"operating": {"count_curtailed": False}}, True, False),
    ],
)
def test_flags(front_end, flag, tables, producing, steady):
    signals = {"rotor_speed": np.ones(len(TIME)), flag: 1.0 * (np.abs(TIME - 500) < 100)}
    run = front_end(Block(TIME, signals), **tables)
    assert during(run, "steady", 0, 400).all()
    assert set(during(run, "producing", 401, 600)) == {producing}
    assert set(during(run, "steady", 401, 629)) == {steady}
    assert during(run, "steady", 631, 1000).all()


def test_one_bad_signal_does_not_stop_production(front_end):
    ones = np.ones(len(TIME))
    signals = {"rotor_speed": ones, "power": np.where(TIME < 100, 1e6, np.nan)}
    signals |= {"blade1_pitch": 1.5 * ones, "blade2_pitch": 0 * ones, "blade3_pitch": 0 * ones}
    assert front_end(Block(TIME, signals)).state("steady").all()


def test_with_nothing_to_go_by_nothing_counts(front_end, rng):
    run = front_end(Block(TIME, {"side_side_acceleration": rng.normal(size=len(TIME))}))
    assert not run.state("producing").any()
    assert np.isnan(run.state("azimuth_rad")).all()
    assert run.stages["orders"].orders() == {}

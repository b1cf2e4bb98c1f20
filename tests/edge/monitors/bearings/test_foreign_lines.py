"""Lines that are no bearing's, and speeds that are stated wrongly."""

from dataclasses import replace

import numpy as np
import pytest

from edge.monitors.bearings.settings import FaultOrders

NEAR_WHOLE = FaultOrders(inner_race=4.947, outer_race=3.053, ball=3.987)


def knocks(block, hz, size, load_hz=0.0):
    since_s = block.time % (1 / hz)
    load = (1 + np.cos(2 * np.pi * load_hz * block.time)) / 2
    return size * load * np.exp(-900 * since_s) * np.sin(2 * np.pi * 2000 * since_s)


def plus(block, values, speed_factor=1.0):
    signals = block.signals
    changed = {"acc": signals["acc"] + values, "rotor_speed": signals["rotor_speed"] * speed_factor}
    return replace(block, signals=changed)


def unbalance(block):
    return sum(np.sin(2 * np.pi * 20 * k * block.time) / k for k in (1, 2, 3))


@pytest.mark.parametrize("factor", [0.97, 1.0, 1.03])
@pytest.mark.parametrize(
    ("part", "order", "load_hz"), [("inner_race", 4.94, 20), ("outer_race", 3.06, 0)]
)
def test_an_order_beside_a_shaft_harmonic_is_named_at_a_wrong_speed(
    rig, part, order, load_hz, factor
):
    block = rig.block()
    values = unbalance(block) + knocks(block, 20 * order, 12, load_hz)
    finding = rig.finding(plus(block, values, factor), rig.config(orders=NEAR_WHOLE))
    assert finding.fault == part
    read = rig.reading(finding, "envelope").values
    assert read["speed_factor"] == pytest.approx(1 / factor, abs=0.002)
    assert read["order"] == pytest.approx(order, abs=0.01)


def test_a_short_record_does_not_name_an_order_beside_a_shaft_harmonic(rig):
    finding = rig.finding(rig.block(3.08, seconds=1.7), rig.config(orders=NEAR_WHOLE))
    assert (finding.state, finding.fault) == ("fault", None)


@pytest.mark.parametrize("factor", [0.97, 1.03])
def test_a_shaft_that_shows_no_line_widens_the_search(rig, factor):
    block = plus(rig.block(5.415), 0, factor)
    assert rig.finding(block).fault == "inner_race"
    close = FaultOrders(inner_race=5.415, ball=5.415 / factor)
    finding = rig.finding(block, rig.config(orders=close))
    assert (finding.state, finding.fault) == ("fault", None)


def test_a_gear_mesh_gives_the_speed_too(rig):
    block = plus(rig.block(5.415, meshes=[7.3]), 0, 1.03)
    finding = rig.finding(block, rig.config(ignore_orders=(7.3,)))
    factor = rig.reading(finding, "envelope").values["speed_factor"]
    assert (finding.fault, factor) == ("inner_race", pytest.approx(1 / 1.03, abs=0.001))


def test_a_race_that_slips_onto_a_whole_order_is_not_the_shaft(rig):
    config = rig.config(orders=FaultOrders(inner_race=8.907, outer_race=7.093))
    block = rig.block()
    shaft = np.sin(2 * np.pi * 20.11 * block.time)
    rough = np.random.default_rng(1).standard_normal(len(block))
    locked, once_a_turn = (shaft + rough * knocks(block, order * 20.11, 20) for order in (7, 1))
    finding = rig.finding(plus(block, locked), config)
    assert (finding.fault, rig.reading(finding, "envelope").values["order"]) == (
        "outer_race",
        pytest.approx(7, abs=0.005),
    )
    assert rig.finding(plus(block, once_a_turn), config).state == "ok"


@pytest.mark.parametrize("swing", [0.0, 0.01, 0.06])
@pytest.mark.parametrize("hum_hz", [100.1, 119.9])
def test_the_mains_are_no_race_and_hide_none(rig, hum_hz, swing):
    config = rig.config(orders=FaultOrders(inner_race=hum_hz / 20.3, outer_race=3.585))
    for order, fault in ((None, None), (3.585, "outer_race")):
        block = rig.block(order, swing=swing)
        finding = rig.finding(plus(block, knocks(block, hum_hz, 10), 20.3 / 20), config)
        assert (finding.state == "fault", finding.fault) == (bool(fault), fault)


def test_another_shafts_tooth_is_no_race_and_hides_none(rig):
    config = rig.config(orders=FaultOrders(outer_race=3.585))
    block = rig.block()
    tooth = unbalance(block) + knocks(block, 20 * 0.72, 25)
    finding = rig.finding(plus(block, tooth), config)
    assert (finding.state, "family of order 0.72" in finding.reason) == ("ok", True)
    assert rig.finding(plus(rig.block(3.56, size=14), tooth), config).fault == "outer_race"


def test_a_weak_cage_line_does_not_beat_a_strong_race(rig):
    block = rig.block(5.415, size=14)
    assert rig.finding(plus(block, knocks(block, 20 * 0.398, 14))).fault == "inner_race"


@pytest.mark.parametrize(("order", "load_hz"), [(3.585, 0), (5.415, 20), (11.27, 0)])
def test_with_no_geometry_it_reports_a_family_and_its_order(rig, order, load_hz):
    block, config = rig.block(), rig.config(orders=None)
    values = np.random.default_rng(1).uniform(0.5, 1.5, len(block))
    block = plus(block, values * knocks(block, 20 * order, 20, load_hz))
    finding = rig.finding(block, config)
    assert (finding.severity, finding.fault, finding.stage) == ("note", None, None)
    assert "unexplained family" in finding.reason
    assert rig.reading(finding, "envelope").values["order"] == pytest.approx(order, abs=0.01)


@pytest.mark.parametrize("order", [None, 1.0])
def test_with_no_geometry_nothing_else_is_a_fault_or_ok(rig, order):
    assert rig.finding(rig.block(order, size=30), rig.config(orders=None)).state == "unknown"

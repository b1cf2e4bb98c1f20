"""Several devices on one line, on a virtual clock."""

import itertools
import math
import struct

import numpy as np
import pytest

from firmware_io import handshake
from firmware_io.commands import LinkError, PlcState
from firmware_io.devices import PlcSettings
from firmware_io.live.series import SampleSeries
from sim_harness.bus_trials import beside_a_dead_unit, floats_at, virtual_devices
from sim_harness.serving.virtual_bus import VirtualBus, VirtualUnit

LEAD = {"name": "plc", "rate_hz": 20, "signals": floats_at(["azimuth", "blade1_flap_moment"])}
MAST = {"name": "mast", "unit_id": 2, "rate_hz": 1, "signals": floats_at(["wind_speed"])}
LINES = pytest.mark.parametrize("gateway_s", [None, 0.3, 1.5], ids=["RTU", "gateway", "slow one"])


def ticking(time_s, function, address, count):
    return (struct.pack(">f", time_s % 6) * count)[: 2 * count]


def joined(blocks, name):
    return np.concatenate([block.signals[name] for block in blocks])


@pytest.mark.parametrize(("gateway_s", "dead"), [(None, 2), (0.3, 1), (1.5, 1), (1.5, 3)])
def test_dead_units_leave_their_neighbour_95_percent(gateway_s, dead):
    bus = VirtualBus({1: VirtualUnit(ticking)}, gateway_s=gateway_s)
    others = [
        MAST | {"name": f"m{n}", "unit_id": 2 + n, "signals": floats_at([f"s{n}"])}
        for n in range(dead)
    ]
    source = virtual_devices([LEAD, *others], bus)
    bus.run(source, (100 if gateway_s else 20) * dead)
    lead, *rest = source.health()
    assert lead.samples >= 0.95 * 20 * bus.time_s
    assert [health.state for health in (lead, *rest)] == ["ok"] + ["down"] * dead


def test_on_rtu_only_the_first_time_out_cuts_a_hole():
    bus = VirtualBus({1: VirtualUnit(ticking)})
    blocks = bus.run(virtual_devices([LEAD, MAST], bus), 40)
    assert np.isfinite(joined(blocks, "blade1_flap_moment")[20:]).all()


def test_behind_a_gateway_the_imbalance_is_found_as_with_none_dead():
    well, dead = (beside_a_dead_unit(1, 200, gateway=True, dies_s=at) for at in (math.inf, 20))
    ours, theirs = dead.findings.rotor_imbalance, well.findings.rotor_imbalance
    assert (ours.state, ours.statistic) == ("fault", pytest.approx(theirs.statistic, rel=0.2))
    assert dead.kept > 0.95


@pytest.mark.parametrize("collides", [False, True])
@pytest.mark.parametrize("latency_s", [0.004, 0.3])
def test_a_unit_that_returns_is_picked_up_even_if_it_is_slow(latency_s, collides):
    mast = VirtualUnit(ticking, latency_s, is_alive=lambda time_s: time_s > 30)
    bus = VirtualBus({1: VirtualUnit(ticking), 2: mast}, collides=collides)
    source = virtual_devices([LEAD, MAST], bus)
    bus.run(source, 45)
    assert [health.state for health in source.health()] == ["ok", "ok"]


@LINES
def test_after_the_whole_line_was_down_all_come_back_at_once(gateway_s):
    units = {n: VirtualUnit(ticking, is_alive=lambda at_s: not 10 < at_s < 14) for n in (1, 2)}
    bus = VirtualBus(units, gateway_s=gateway_s)
    source = virtual_devices([LEAD, MAST], bus)
    bus.run(source, 30)
    assert [health.state for health in source.health()] == ["ok", "ok"]


@pytest.mark.parametrize("unit_id", [1, 2], ids=["same unit", "its own"])
def test_a_dead_handshake_holds_up_neither_the_signals_nor_the_service(unit_id):
    state = handshake.encode_status(PlcState(True, 0, None, (0, 0, 0), None, (0, 0, 0)), 1)

    def memory(time_s, function, address, count):
        if address < 1000:
            return ticking(time_s, function, address, count)
        return state[: 2 * count] if time_s > 60 else None

    bus = VirtualBus({n: VirtualUnit(memory) for n in (1, 2)})
    tables = [LEAD, {"name": "trim", "unit_id": unit_id, "rate_hz": 1}]
    source = virtual_devices(tables, bus, PlcSettings(device="trim", address=1000))
    waits_s, answered = [], False
    while not answered:
        bus.run(source, 1)
        began_s = bus.time_s
        try:
            answered = source.link.read().enabled
        except LinkError as error:
            assert "no reply" in str(error)
        waits_s.append(bus.time_s - began_s)
        assert bus.time_s < 65
    assert max(waits_s[1:]) < 0.1
    assert source.health()[0].samples >= 0.97 * 20 * bus.time_s


def test_the_azimuth_keeps_time_while_a_long_poll_goes_between():
    times = []

    def lead(time_s, *read):
        times.append(time_s)
        return ticking(time_s, *read)

    bus = VirtualBus({1: VirtualUnit(lead), 2: VirtualUnit(ticking, latency_s=0.03)})
    slow = MAST | {"signals": floats_at([f"s{n}" for n in range(10)], 9)}
    source = virtual_devices([slow, LEAD], bus)
    bus.run(source, 20)
    assert max(b - a for a, b in itertools.pairwise(times)) < 0.07
    assert [health.missed_polls for health in source.health()] == [0, 0]


def test_a_lead_that_fills_the_line_starves_nobody():
    bus = VirtualBus({1: VirtualUnit(ticking, latency_s=0.06), 2: VirtualUnit(ticking)})
    source = virtual_devices([LEAD, MAST], bus)
    bus.run(source, 20)
    assert source.health()[1].samples >= 19


def refusing(addresses, code, until_s=math.inf):
    def memory(time_s, function, address, count):
        if time_s < until_s and addresses.intersection(range(address, address + count)):
            return code
        return b"".join(struct.pack(">f", at) for at in range(address, address + count, 2))

    return memory


@pytest.mark.parametrize(("step", "code"), [(2, 2), (2, 3), (9, 2), (9, 4), (9, 6)])
def test_a_refused_read_costs_only_its_own_signal_and_is_tried_again(step, code):
    bus = VirtualBus({1: VirtualUnit(refusing({2 * step}, code, until_s=15))})
    source = virtual_devices([LEAD | {"signals": floats_at("abcde", step)}], bus)
    blocks = bus.run(source, 12)
    (health,) = source.health()
    assert health.state == "ok"
    assert health.problem.startswith(f"c cannot be read: holding {2 * step} to")
    assert np.isnan(joined(blocks, "c")).all()
    assert [set(joined(blocks, name)) for name in "abde"] == [{n * step} for n in (0, 1, 3, 4)]
    assert bus.run(source, 15)[-1].signals["c"][-1] == 2 * step
    assert source.health()[0].problem is None


def test_a_refused_coil_leaves_its_neighbours_in_their_places():
    def coils(time_s, function, address, count):
        return 2 if address <= 3 < address + count else bytes([0b100110 >> address])

    bus = VirtualBus({1: VirtualUnit(coils)})
    signals = {f"c{at}": {"address": at, "table": "coil"} for at in range(6)}
    (block,) = bus.run(virtual_devices([LEAD | {"signals": signals}], bus), 1)
    np.testing.assert_array_equal([block.signals[n][-1] for n in signals], [0, 1, 1, np.nan, 0, 1])


def test_without_its_counter_a_device_has_no_samples():
    bus = VirtualBus({1: VirtualUnit(refusing({50}, 2))})
    source = virtual_devices([LEAD | {"counter": {"address": 50, "type": "uint32"}}], bus)
    bus.run(source, 3)
    assert (source.health()[0].state, source.health()[0].samples) == ("down", 0)


def test_only_short_and_rare_gaps_are_patched_and_only_in_the_named_signals():
    series = SampleSeries({"power": 0.0, "iced": 0.0}, 0.1, 0.35, patched=["power"])
    times = np.arange(1000) / 10
    lost = [(5, 6), (8, 9), (11, 12), (70, 72), (80, 81)]
    for part in np.array_split(times[[not any(a < t < b for a, b in lost) for t in times]], 7):
        series.add(part, np.array([part, 0 * part]))
    found = series.at(np.array([a + 0.5 for a, _ in lost]))
    np.testing.assert_allclose(found["power"], [5.5, 8.5, np.nan, np.nan, 80.5])
    assert np.isnan(found["iced"]).all()

"""Which reply belongs to which request, on a virtual line."""

import contextlib

import pytest

from firmware_io.commands import LinkError
from firmware_io.modbus.master import Master, open_line
from firmware_io.modbus.owed import OwedReplies
from firmware_io.modbus.queries import read_query
from sim_harness.bus_trials import floats_at, pairing, virtual_devices
from sim_harness.serving.virtual_bus import VirtualBus, VirtualUnit


def own_address(time_s, function, address, count):
    return address.to_bytes(2) * (count if function > 2 else 1)


@pytest.fixture
def wire(settings):
    def make(memory=own_address, **keys):
        bus = VirtualBus({1: VirtualUnit(memory, **keys)}, collides=False)
        device = settings(protocol="modbus_rtu", serial_port="virtual")
        return bus, Master(device, open_line(device, bus))

    return make


def read_in_turn(bus, master, seconds, count=2):
    """How many reads succeeded in the last second. None may be wrong."""
    end_s, last = bus.time_s + seconds, 0
    while bus.time_s < end_s:
        for address in (100, 200):
            try:
                assert master.read("holding", address, count) == address.to_bytes(2) * count
                last += bus.time_s > end_s - 1
            except LinkError:
                bus.sleep(0.05)
    return last


@pytest.mark.parametrize("count", [1, 2, 125])
@pytest.mark.parametrize("stalls", [[1.1, 0.7], [0.6] * 8, [90.0], [30.0, 0.01, 30.0, 12.0]])
def test_no_stall_is_long_enough_to_swap_two_reads(wire, stalls, count):
    bus, master = wire(latency_s=0.052, script=[0.052] * 5 + stalls)
    assert read_in_turn(bus, master, 1.5 * sum(stalls) + 20, count) >= 10


@pytest.mark.parametrize("odd_read", [2, None], ids=["refuses markers", "ignores markers"])
def test_a_unit_that_knows_only_its_own_reads_comes_back(wire, odd_read):
    def strict(time_s, function, address, count):
        if 1 < time_s < 1.1:
            return None
        return own_address(0, 3, address, 2) if (function, count) == (3, 2) else odd_read

    bus, master = wire(strict)
    assert read_in_turn(bus, master, 20) >= 10


def test_one_lost_reply_costs_one_time_out_and_one_marker(wire):
    bus, master = wire(lambda time_s, *read: own_address(time_s, *read) if time_s > 0.1 else None)
    with pytest.raises(LinkError, match="no reply"):
        master.read("holding", 100, 2)
    assert master.read("holding", 200, 2) == b"\0\xc8" * 2
    assert (bus.requests, bus.time_s) == (3, pytest.approx(0.52, abs=0.01))


def test_a_unit_that_was_dead_for_an_hour_is_back_in_three_requests(wire):
    bus, master = wire(is_alive=lambda time_s: time_s > 3600)
    while bus.time_s < 3600:
        for count in (2, 4):
            with contextlib.suppress(LinkError):
                master.read("holding", 100, count)
        bus.sleep(5)
    before = bus.requests
    assert master.read("holding", 200, 2) == b"\0\xc8" * 2
    assert bus.requests - before <= 3


def test_equal_values_are_polled_at_their_rate_with_no_extra_requests():
    bus = VirtualBus({1: VirtualUnit(lambda *read: b"\x40\x90" * read[-1], latency_s=0.025)})
    source = virtual_devices([{"name": "plc", "rate_hz": 10, "signals": floats_at("abc", 9)}], bus)
    bus.run(source, 30)
    (health,) = source.health()
    assert (health.errors, health.rate_hz) == (0, pytest.approx(10, abs=0.1))
    assert bus.requests <= 3 * health.samples + 6


@pytest.mark.parametrize(("collides", "repeats"), [(True, 0), (False, 0), (False, 0.01)])
def test_stalls_noise_and_equal_values_put_no_value_under_a_wrong_name(collides, repeats):
    found = pairing(3, 1200, collides=collides, repeats=repeats)
    assert found.struck["stall"] > 5
    assert (found.wrong, found.samples > 1000) == (0, True)


def test_that_check_catches_a_master_that_forgets_what_is_owed(monkeypatch):
    monkeypatch.setattr(OwedReplies, "has", lambda *_: False)
    assert pairing(3, 800, collides=False).wrong > 0


@pytest.mark.parametrize("table", ["holding", "coil"])
@pytest.mark.parametrize(("address", "count"), [(0, 1), (65535, 1), (7, 2), (0, 125)])
def test_a_marker_is_a_legal_read_of_a_shape_that_is_not_owed(table, address, count):
    query, owed = read_query(table, address, count), OwedReplies()
    owed.add(query)
    for _ in range(3):
        marker = owed.marker(query)
        assert not owed.has(marker.head)
        assert int.from_bytes(marker.pdu[1:3]) + int.from_bytes(marker.pdu[3:]) <= 65536
        owed.add(marker, is_marker=True)

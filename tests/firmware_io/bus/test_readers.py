"""The readers of registers, rings and bursts, polled by hand."""

import math
import struct
import time

import numpy as np
import pytest

from firmware_io import handshake
from firmware_io.codec import encode
from firmware_io.commands import Command, LinkError, PlcState
from firmware_io.devices import PlcSettings
from firmware_io.modbus.bursts import BurstReader
from firmware_io.modbus.feeds import modbus_reader
from firmware_io.modbus.plc_link import ModbusPlcLink

SLOTS = 100  # no power of two, so the counter's wrap is a jump in the ring


def test_a_poll_gives_every_kind_of_field_in_si(device, master_of):
    device.put(0, encode(90, "float32", "CDAB") + encode(-1500, "int16") + encode(4, "uint16"))
    device.put(10, encode(5e6, "float64", "DCBA"))
    device.bits[9] = True
    device.unmapped = set(range(4, 10))
    signals = {
        "power": {"address": 40011, "type": "float64", "byte_order": "DCBA"},
        "iced": {"address": 10},
        "azimuth": {"address": 30001, "type": "float32", "unit": "deg"},
        "blade1_pitch": {"address": 30003, "type": "int16", "scale": 0.001},
        "curtailed": {"address": 30004, "bit": 2},
        "service_mode": {"address": 9},
    }
    keys = {"address_base": 40001, "byte_order": "CDAB", "detect_frozen": False}
    reader = modbus_reader(master_of(device, signals=signals, **keys))
    reader.poll()
    assert reader.collect().values[:, 0] == pytest.approx([5e6, 1, math.pi / 2, -1.5, 1, 0])
    assert len(device.requests) == 3  # one for each table


@pytest.mark.parametrize("counter", [None, {"address": 1, "type": "uint16"}])
def test_the_last_values_of_a_hung_plc_never_become_samples(start_device, master_of, counter):
    device = start_device()
    signals = {"fore_aft_acceleration": {"address": 0, "type": "int16"}}
    reader = modbus_reader(master_of(device, signals=signals, counter=counter, stale_s=0.05))
    for value in (1, 2, 2, 2, "hung", 2, 3):
        if value == "hung":
            time.sleep(0.06)
        else:
            device.put(0, encode([value, value], "int16"))
            reader.poll()
    assert reader.collect().values[0].tolist() in ([1, 2, 3], [2, 3])  # 1 is lost in a pause


def test_a_value_that_merely_repeats_is_kept(start_device, master_of):
    device = start_device()
    reader = modbus_reader(master_of(device, signals={"azimuth": {"address": 0, "type": "int16"}}))
    for value in (1, 1, 1, 2):
        device.put(0, encode(value, "int16"))
        reader.poll()
    assert reader.collect().values[0].tolist() == [1, 1, 1, 2]


class Ring:
    def __init__(self, device, master_of, written=0):
        self.device, self.written = device, written
        self.reader = modbus_reader(
            master_of(
                device,
                counter={"address": 0, "type": "uint16"},
                ring={"address": 10, "slots": SLOTS, "slot_registers": 3},
                signals={"power": {"position": 1, "type": "uint32"}},
                max_read=20,
            )
        )

    def write(self, count):
        for number in range(self.written, self.written + count):
            shown = number % 65536
            self.device.put(10 + 3 * (shown % SLOTS), struct.pack(">HI", shown, number))
        self.written += count
        self.device.put(0, encode(self.written % 65536, "uint16"))

    def read(self):
        for _ in range(4):  # on a busy machine a poll may run out of time
            self.reader.poll()
        samples = self.reader.collect()
        return samples.values[0].tolist() if samples else []


@pytest.fixture
def ring(start_device, master_of):
    return lambda written=0: Ring(start_device(), master_of, written)


def test_a_ring_gives_each_sample_once_through_both_of_its_wraps(ring):
    plc = ring(65300)
    plc.write(5)
    found = plc.read()
    for count in (0, 1, 30, 35, 7) * 5:
        plc.write(count)
        found += plc.read()
    assert found == list(range(65304, plc.written))


def test_a_plc_that_has_just_started_is_read_from_its_first_sample(ring):
    plc = ring()
    plc.write(30)
    assert plc.read() == list(range(30))


def test_an_overrun_is_counted_and_gives_no_old_sample(ring):
    plc = ring()
    plc.write(10)
    plc.read()
    plc.write(500)
    assert plc.read() == list(range(460, 510))
    assert plc.reader.lost_samples == 450


def test_after_a_restart_the_ring_is_read_afresh(ring):
    plc = ring(3000)
    plc.write(10)
    plc.read()
    plc.written = 0
    plc.write(4)
    assert (plc.read(), plc.reader.lost_samples) == ([0, 1, 2, 3], 0)


def test_an_old_counter_reply_is_not_a_restart(ring):
    plc = ring()
    plc.write(20)
    plc.read()
    plc.write(2)
    plc.device.tricks.append(lambda d, peer, request, _: d.reply(peer, request, b"\3\2\0\x0a"))
    assert plc.read() == [20, 21]


def test_a_slot_that_is_overwritten_while_it_is_read_is_refused(ring):
    plc = ring()
    plc.write(10)

    def overwrite(address):
        if address == 10:
            plc.device.before_read = lambda _: None
            plc.write(SLOTS)

    plc.device.before_read = overwrite
    with pytest.raises(LinkError, match="the slot of sample 0 holds 100"):
        plc.reader.poll()
    assert plc.read() == list(range(60, 110))


def test_a_failure_half_way_loses_and_repeats_nothing(ring):
    plc = ring()
    plc.write(1)
    plc.read()
    plc.write(40)
    good = type(plc.device).reply
    plc.device.tricks += [good, good, lambda d, peer, request, _: d.reply(peer, request, b"\x83\6")]
    with pytest.raises(LinkError):
        plc.reader.poll()
    assert plc.read() == list(range(1, 41))


@pytest.fixture
def bursts(start_device, master_of):
    device = start_device()
    table = {
        "number": {"address": 0, "type": "uint16"},
        "shaft_speed": {"address": 1, "type": "uint16", "unit": "rpm"},
        "rate_hz": 12000,
        "samples": 1000,
        "every_s": 1e-9,
        "signals": {"DE": {"address": 10, "type": "int16", "scale": 0.001, "unit": "g"}},
    }
    master = master_of(device, bursts=[table])

    def fill(number):
        device.put(0, encode([number, 1800], "uint16"))
        device.put(10, encode(np.arange(1000) + number, "int16"))

    fill(7)
    reader = BurstReader(master, master.device.bursts[0])
    reader.work(math.inf)
    return device, reader, fill


def test_each_new_burst_is_fetched_once_and_by_reads_alone(bursts):
    device, reader, fill = bursts
    for number in (7, 0, 8, 8):  # 7 was there before, and 0 is being filled
        fill(number)
        reader.work(math.inf)
    (burst,) = reader.done
    np.testing.assert_allclose(burst.signals["DE"], (np.arange(1000) + 8) * 9.80665e-3)
    assert (burst.rate_hz, burst.shaft_speed) == (12000, pytest.approx(60 * math.pi))
    assert {pdu[0] for pdu in device.requests} == {3}


def test_a_burst_comes_a_piece_at_a_time_and_a_refill_spoils_none(bursts):
    device, reader, fill = bursts
    fill(8)
    for _ in range(4):
        reader.work(until=0)
    assert len(device.requests) == 5
    fill(9)
    device.tricks.append(lambda d, peer, *_: d.server.drop(peer))
    reader.work(math.inf)
    assert not reader.done
    reader.work(math.inf)
    np.testing.assert_allclose(reader.done[0].signals["DE"], (np.arange(1000) + 9) * 9.80665e-3)


STATE = PlcState(True, 70000, "the step is too large", (0.67, -0.33, -0.34), None, (1, -1, 0), 0.15)
TRIAL = Command("trial", (1.0, -0.25, -0.75), 70001)


@pytest.fixture
def link(start_device, master_of):
    def make(address=100, **keys):
        device = start_device()
        device.put(100, handshake.encode_status(STATE, 1))
        settings = PlcSettings(device="plc", address=address)
        return device, ModbusPlcLink(master_of(device), settings, **{"writable": True} | keys)

    return make


def test_a_command_is_one_frame_and_the_state_is_read_back(link):
    device, plc = link()
    assert plc.read() == STATE
    plc.write(TRIAL)
    assert device.requests[1:] == [
        bytes.fromhex("10 0078 0007 0e 0001 03e8 ff06 fd12 0001 1171 ab27")
    ]
    assert handshake.decode_command(device.requests[1][6:]) == TRIAL


def test_a_half_written_command_is_no_command():
    old, new = map(handshake.encode_command, (Command("revert", (0, 0, 0), 5), TRIAL))
    assert [handshake.decode_command(new[:cut] + old[cut:]) for cut in range(2, 14, 2)] == [
        None
    ] * 6


def test_each_heartbeat_changes_the_register(link):
    device, plc = link()
    plc.read()
    plc.beat()
    plc.beat()
    assert device.requests[1][:6] == device.requests[2][:6] == bytes.fromhex("10 0082 0001 02")
    assert device.requests[1] != device.requests[2]


@pytest.mark.parametrize(
    "command",
    [
        Command("trial", (math.nan, 0, 0), 1),
        Command("trial", (math.inf, -math.inf, 0), 1),
        Command("trial", (66.5, 0, 0), 1),
        Command("trial", (1, 0, -1), 2**32),
    ],
)
def test_what_the_registers_cannot_hold_is_not_sent(link, command):
    device, plc = link()
    plc.read()
    with pytest.raises(LinkError, match="not sent"):
        plc.write(command)
    assert len(device.requests) == 1


@pytest.mark.parametrize("keys", [{"writable": False}, {"address": 101}])
def test_nothing_is_written_in_observe_mode_or_at_a_wrong_address(link, keys):
    device, plc = link(**keys)
    if "address" in keys:
        with pytest.raises(LinkError, match=r"check plc\.address"):
            plc.read()
    else:
        plc.read()
    for send in (plc.beat, lambda: plc.write(TRIAL)):
        with pytest.raises(LinkError, match="not sent"):
            send()
    assert [pdu[0] for pdu in device.requests] == [3]


def test_a_hung_plc_gets_no_command_until_it_runs_again(link):
    now = [0.0]
    device, plc = link(clock=lambda: now[0])
    plc.read()
    now[0] = 100.0
    with pytest.raises(LinkError, match="hung"):
        plc.read()
    with pytest.raises(LinkError, match="not sent"):
        plc.write(TRIAL)
    device.put(100, handshake.encode_status(STATE, 2))
    assert plc.read() == STATE


def test_a_state_that_repeats_its_scan_is_as_old_as_the_first_sight_of_it(link):
    now = [10.0]
    device, plc = link(clock=lambda: now[0])
    assert plc.age_s() == math.inf
    for now[0] in (10.0, 11.5):
        plc.read()
    assert plc.age_s() == 1.5
    device.put(100, handshake.encode_status(STATE, 2))
    plc.read()
    assert plc.age_s() == 0

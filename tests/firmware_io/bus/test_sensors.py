"""Status and unit columns, start-up and poll strings, and the serial port itself."""

import array
import fcntl
import os
from functools import reduce
from operator import xor

import msgspec
import numpy as np
import pytest
from serial import serialposix

from firmware_io import ports
from firmware_io.commands import LinkError
from firmware_io.sensors.stream import connect
from sim_harness.serving.ports import SerialEnd

MWV = {"prefix": "$WIMWV,", "columns": 5, "checksum": "nmea"}


class Cable(ports.Machine):
    """Is its own port. `answers` are what the sensor sends back to each message."""

    def __init__(self, answers=None):
        self.time_s, self.is_open, self.waiting, self.sent = 0.0, False, b"", []
        self.answers = answers or {}

    def now(self):
        return self.time_s

    def sleep(self, seconds):
        self.time_s += seconds

    def port(self, device):
        return self

    def open(self):
        self.is_open = True

    def close(self):
        self.is_open = False

    def send(self, data):
        self.sent.append(data)
        self.waiting += self.answers.get(data, b"")

    def receive(self, timeout_s):
        data, self.waiting = self.waiting, b""
        self.time_s += 0 if data else max(timeout_s, 0)
        return data


@pytest.fixture
def sensor(settings):
    def make(cable, protocol="text", **keys):
        device = settings(protocol=protocol, serial_port="p", rate_hz=4, **keys)
        return connect([device], cable).feeds[0].reader

    return make


def nmea(*bodies):
    return b"".join(b"$%s*%02X\r\n" % (body, reduce(xor, body)) for body in bodies)


def heard(sensor, data, **keys):
    cable = Cable()
    reader = sensor(cable, **keys)
    cable.waiting = data
    reader.poll()
    return reader.collect().values[0], reader.problem


@pytest.mark.parametrize(
    ("line", "position"), [(MWV, 2), (MWV | {"prefix": "$WIMWV", "columns": 6}, 3)]
)
def test_an_mwv_sentence_is_read_with_its_own_status_and_unit(sensor, line, position):
    ends = [b"8.0,M,A", b"0.0,M,V", b"10,N,A", b"36,K,A", b",,V", b"5,X,A"]
    data = nmea(*(b"WIMWV,1.0,R," + end for end in ends))
    values, problem = heard(sensor, data, line=line, signals={"wind_speed": {"position": position}})
    np.testing.assert_allclose(values, [8, np.nan, 5.14444, 10, np.nan, np.nan], rtol=1e-5)
    assert "its unit 'X'" in problem


@pytest.mark.parametrize("keys", [{"unit": "knots"}, {"unit": "m/s", "scale": 1852 / 3600}])
def test_a_config_that_converts_knots_itself_is_not_converted_twice(sensor, keys):
    signals = {"wind_speed": {"position": 2} | keys}
    values, _ = heard(sensor, nmea(b"WIMWV,1.0,R,10,N,A"), line=MWV, signals=signals)
    assert values == pytest.approx([5.14444])


@pytest.mark.parametrize(
    "status", [{"valid": ["00"]}, {"valid": [0]}, {"valid": [0], "mask": 0x0F}], ids=str
)
def test_any_line_may_have_a_status_and_a_unit_column(sensor, status):
    values, problem = heard(
        sensor,
        b"Q,60,P,00\nQ,3,m/s,00\nQ,---,P,04\n",
        line={"prefix": "Q,", "columns": 3, "units": {"P": "mph"}},
        status={"position": 2} | status,
        signals={"wind_speed": {"position": 0, "unit_position": 1}},
    )
    np.testing.assert_allclose(values, [26.8224, 3, np.nan])
    assert "not valid (status '04')" in problem


FRAMED = {
    "protocol": "binary",
    "frame": {"start": "AA", "length": 4, "checksum": "sum8"},
    "signals": {"power": {"position": 1, "type": "uint8"}},
}


def frame(value, status):
    return bytes([0xAA, value, status, (0xAA + value + status) % 256])


def test_a_frame_may_have_a_status_byte(sensor):
    data = frame(1, 0x10) + frame(2, 0x11) + frame(3, 0)
    values, _ = heard(sensor, data, status={"position": 2, "valid": [0], "mask": 1}, **FRAMED)
    np.testing.assert_array_equal(values, [1, np.nan, 3])


@pytest.mark.parametrize("after_power_cut", [b"", b"factory format\n"])
def test_start_up_strings_are_sent_again_when_the_sensor_has_forgotten_them(
    sensor, after_power_cut
):
    cable = Cable({b"GO\r": b"OK\r\n"})
    reader = sensor(cable, line=MWV, startup=["M2\r", "GO\r"], signals={"power": {"position": 2}})
    while len(cable.sent) < 4:
        assert cable.time_s < 10
        cable.waiting += after_power_cut
        cable.sleep(0.1)
        try:
            reader.poll()
        except LinkError:
            assert len(cable.sent) == 2
    assert cable.sent == [b"M2\r", b"GO\r"] * 2


@pytest.mark.parametrize(
    ("keys", "message", "answer"),
    [
        ({"poll": "?\r", "line": {"columns": 1}}, b"?\r", b"7\r\n"),
        ({"poll": "1\r", "line": {"columns": 1}, "local_echo": True}, b"1\r", b"1\r7\r\n"),
        (FRAMED | {"poll": "A5 01"}, b"\xa5\x01", frame(7, 0)),
    ],
    ids=["text", "echo", "binary"],
)
def test_a_polled_sensor_gives_one_sample_at_the_time_of_each_poll(sensor, keys, message, answer):
    cable = Cable({message: answer})
    reader = sensor(cable, **{"signals": {"power": {"position": 0}}} | keys)
    for cable.time_s in (1.0, 1.5):
        cable.waiting = b"99\r\n"  # too late for an earlier poll
        reader.poll()
    samples = reader.collect()
    assert samples.values[0].tolist() == [7, 7]
    assert samples.arrival == pytest.approx([1.0, 1.5], abs=0.001)
    assert reader.device.tick_s is None
    cable.answers = {}
    with pytest.raises(LinkError, match="no sample came"):
        reader.poll()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"poll": "x", "protocol": "modbus_tcp", "line": None}, "poll is not for"),
        ({"status": {"position": 5, "valid": ["A"]}}, "must be 0 to 4"),
        ({"signals": {"power": {"position": 0, "unit_position": 9}}}, "unit_position must be"),
        ({"startup": ["€"]}, "Latin-1"),
        ({"rs485": True}, "needs serial_port"),
        (FRAMED | {"line": None, "poll": "?"}, "poll: write the bytes in hexadecimal"),
    ],
)
def test_a_wrong_key_is_named(settings, keys, message):
    with pytest.raises(msgspec.ValidationError, match=message):
        settings(**{"protocol": "text", "line": MWV, "signals": {"power": {"position": 0}}} | keys)


@pytest.fixture
def terminal(tmp_path, settings, cleanup):
    end = SerialEnd(None, tmp_path / "line", 115200)
    end.plug()
    cleanup.callback(end.unplug)

    def port(**keys):
        device = settings(protocol="modbus_rtu", serial_port=end.far_end, **keys)
        cleanup.callback((opened := ports.SerialPort(device)).close)
        return end, opened

    return port


@pytest.mark.parametrize(
    ("rs485", "wanted"),
    [
        (True, [0b011, 0, 0]),
        ({"rts_on_send": False, "delay_before_s": 0.002, "delay_after_s": 0.001}, [0b101, 2, 1]),
    ],
)
def test_the_kernel_is_told_how_to_turn_the_line(terminal, monkeypatch, rs485, wanted):
    told, real = [], fcntl.ioctl

    def driver(descriptor, request, argument):
        if request == serialposix.TIOCSRS485:
            told.append(array.array("i", argument).tolist()[:3])
        elif request != serialposix.TIOCGRS485:
            return real(descriptor, request, argument)
        return 0

    monkeypatch.setattr(fcntl, "ioctl", driver)
    terminal(rs485=rs485)[1].open()
    assert told == [wanted]


def test_a_port_without_that_mode_says_so_and_is_not_left_locked(terminal):
    with pytest.raises(LinkError, match="no RS-485 mode"):
        terminal(rs485=True)[1].open()
    terminal()[1].open()


def test_a_serial_port_can_be_read_without_a_descriptor_as_on_windows(terminal, monkeypatch):
    monkeypatch.setattr(ports, "_HAS_DESCRIPTORS", False)
    end, port = terminal()
    assert port.receive(0.02) == b""
    os.write(end.descriptor, b"abc")
    assert port.receive(60) == b"abc"

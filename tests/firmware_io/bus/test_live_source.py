"""The threads, on real sockets and pseudo-terminals."""

import itertools
import socket
import threading
import time

import numpy as np
import pytest

from firmware_io.live import LiveSource
from sim_harness.serving.ports import SerialEnd

POWER = {"power": {"address": 5, "type": "uint16"}}
WIND = {"wind_speed": {"address": 9, "type": "uint16"}}


@pytest.fixture
def shows(eventually):
    """Waits for a block in which each named signal has this value; None is missing."""

    def wait(source, **wanted):
        def has(values, value):
            return np.isnan(values) if value is None else np.isclose(values, value)

        def attempt():
            block = source.read(0.05)
            return (
                len(block)
                and np.all([has(block.signals[n], v) for n, v in wanted.items()], 0).any()
            )

        eventually(attempt)

    return wait


def states(source):
    return [health.state for health in source.health()]


def test_it_starts_with_a_device_down_and_picks_it_up(start_device, settings, shows, eventually):
    live = start_device()
    events = []
    with socket.socket() as reserved:  # bound, so that nobody else gets the port
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        mast = settings(name="mast", port=port, rate_hz=10, signals=WIND, stale_s=0.3)
        with LiveSource([live.settings(signals=POWER), mast], on_event=events.append) as source:
            shows(source, power=5, wind_speed=None)
            assert (states(source)[1], source.fresh) == ("down", False)
            start_device(port=port)
            shows(source, power=5, wind_speed=9)
            eventually(lambda: source.fresh)
            assert source.read(0.1).slow_rates_hz == {"wind_speed": 10}
    about_mast = [line for line in events if "mast" in line]
    assert about_mast[0] == f"device mast is down: 127.0.0.1:{port}: connection refused"
    assert "device mast is ok" in about_mast


def test_a_dead_unit_on_a_shared_line_does_not_stop_the_other(start_device, shows):
    line = start_device("modbus_rtu")
    devices = [
        line.settings(signals=POWER, timeout_s=0.1),
        line.settings(name="mast", unit_id=2, signals=WIND, timeout_s=0.1, stale_s=0.3),
    ]
    with LiveSource(devices) as source:
        shows(source, power=5, wind_speed=None)
        line.units.add(2)
        shows(source, power=5, wind_speed=9)


def test_a_hung_plc_becomes_stale_and_its_signals_missing(start_device, shows, eventually):
    device = start_device()
    scans = itertools.count()
    counter = {"address": 6, "type": "uint16"}
    run = device.before_read = lambda _: device.put(6, (next(scans) % 65536).to_bytes(2))
    with LiveSource([device.settings(signals=POWER, counter=counter, stale_s=0.3)]) as source:
        shows(source, power=5)
        device.before_read = lambda _: None
        eventually(lambda: states(source) == ["stale"])
        shows(source, power=None)
        device.before_read = run
        shows(source, power=5)


def test_a_rate_that_cannot_be_kept_is_told(start_device, eventually):
    device = start_device().settings(signals=POWER, pause_s=0.1, stale_s=60)
    with LiveSource([device]) as source:
        assert "but rate_hz is 50" in eventually(lambda: source.health()[0].problem)
        assert source.health()[0].missed_polls > 100


def test_the_wall_clock_is_never_asked(start_device, shows, monkeypatch):
    device = start_device()
    wall_clock = itertools.count(2e9, -3600)
    monkeypatch.setattr(time, "time", lambda: next(wall_clock))
    with LiveSource([device.settings(signals=POWER)]) as source:
        shows(source, power=5)
        shows(source, power=5)
    assert next(wall_clock) == 2e9


def test_a_text_sensor_survives_noise_and_an_unplug(settings, tmp_path, shows, eventually):
    end = SerialEnd(None, tmp_path / "sensor", 115200)
    lock, stop, value = threading.Lock(), threading.Event(), [b"1500"]

    def send():
        began, sent = time.monotonic(), 0
        while not stop.wait(0.016):
            due = int((time.monotonic() - began) * 100)
            with lock:
                end.unsent += b"ACC %s %d\r\n" % (value[0], due) * (due - sent)
                end.flush(keep=0)
            sent = due

    sensor = settings(
        protocol="text",
        serial_port=end.far_end,
        rate_hz=100,
        stale_s=0.5,
        line={"prefix": "ACC", "separator": " ", "columns": 2},
        signals={"fore_aft_acceleration": {"position": 0, "unit": "mm/s^2"}, "n": {"position": 1}},
    )
    end.plug()
    sender = threading.Thread(target=send)
    sender.start()
    try:
        with LiveSource([sensor]) as source:
            shows(source, fore_aft_acceleration=1.5)
            value[0] = b"\xff\x00"
            eventually(lambda: source.health()[0].lost_samples)
            with lock:
                end.unplug()
            eventually(lambda: states(source) == ["down"])
            shows(source, fore_aft_acceleration=None)
            with lock:
                value[0] = b"2500"
                end.plug()  # perhaps under another name, behind the same link
            shows(source, fore_aft_acceleration=2.5)
    finally:
        stop.set()
        sender.join()
        end.unplug()


def test_wake_ends_a_wait_and_leaving_ends_the_threads(start_device):
    with LiveSource([start_device().settings(name="only", signals=POWER)]) as source:
        source.wake()
        source.read(3600, 3600)
    assert "only" not in [thread.name for thread in threading.enumerate()]

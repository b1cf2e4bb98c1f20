import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from edge.calibration import Calibration
from edge.config import Config
from edge.memory import restore, save
from edge.monitors.bearings.monitor import BearingMonitor
from edge.monitors.bearings.settings import Bearing
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block, Burst

TRENDING = {"baseline_segments": 10}


def slow_stream(seconds, level, speed=lambda t: 1.2 + 0 * t):
    """At 100 Hz. `level` and `speed` are functions of time."""
    time = np.arange(seconds * 100) / 100
    noise = np.random.default_rng(3).standard_normal(len(time))
    return Block(time, {"acc": noise * level(time), "rotor_speed": speed(time)})


def follow(blocks, config, restart_at=None):
    monitor = BearingMonitor(config, Calibration())
    for index, (block, state) in enumerate(prepared(blocks, config)):
        if index == restart_at:
            saved = save({"bearing": monitor})
            monitor = BearingMonitor(config, Calibration())
            restore({"bearing": monitor}, saved)
        monitor.update(block, state)
    return monitor


def pieces(block, size):
    return [block.cut(start, start + size) for start in range(0, len(block), size)]


def test_with_no_bearing_it_says_so(rig):
    finding = rig.finding(rig.block(seconds=0.1), Config())
    assert (finding.state, finding.reason) == ("unknown", "no bearing is configured")


def test_cuts_and_restarts_change_nothing(rig):
    fast = rig.block(5.415, seconds=13, swing=0.1)
    slow = slow_stream(1500, lambda t: 1 + 2 * (t > 700))
    for block, config in ((fast, rig.config()), (slow, rig.config(TRENDING))):
        (whole,) = follow([block], config).finish()
        assert whole.state == "fault"
        assert follow(pieces(block, 7919), config).finish() == (whole,)
        assert follow(pieces(block, 20_011), config, restart_at=3).finish() == (whole,)


@pytest.mark.parametrize(("gain", "level"), [(3.0, "alarm"), (1.7, "note"), (0.3, "note")])
def test_trend_finds_a_change_and_its_onset(rig, gain, level):
    block = slow_stream(1800, lambda t: np.where(t > 900, gain, 1))
    finding = rig.finding(block, rig.config(TRENDING))
    assert (finding.state, finding.level, finding.fault) == ("fault", level, None)
    assert finding.onset_s == pytest.approx(900, abs=65)
    assert 900 < finding.first_detected_s < 1400
    change = rig.reading(finding, "trend").values["change_db"]
    assert change == pytest.approx(20 * np.log10(gain), abs=1)


def test_trend_allows_for_speed_and_for_a_passing_knock(rig):
    def speed(t):
        return np.where(t // 600 % 2, 1.2, 0.8)

    block = slow_stream(2400, lambda t: speed(t) ** 4 * np.where(abs(t - 2000) < 50, 30, 1), speed)
    finding = rig.finding(block, rig.config(TRENDING))
    assert finding.state == rig.reading(finding, "trend").state == "ok"


def test_trend_allows_for_gusts_but_not_for_a_change_beside_them(rig):
    def state(low_hz, high_hz, gain):
        block = slow_stream(1800, lambda t: 1)
        late = block.signals["acc"][90_000:]
        hz = np.fft.rfftfreq(len(late), 0.01)
        late[:] = np.fft.irfft(
            np.fft.rfft(late) * np.where((hz > low_hz) & (hz < high_hz), gain, 1)
        )
        return rig.finding(block, rig.config(TRENDING)).state

    assert [state(0, 16, gain) for gain in (3, 0.3)] == ["ok", "ok"]
    assert [state(8, 16, gain) for gain in (3, 0.3)] == ["fault", "fault"]


@pytest.mark.parametrize(("swing", "state"), [(0.02, "ok"), (0.0, "fault")])
def test_trend_allows_for_a_speed_that_swings_more_than_it_did(rig, swing, state):
    def speed(t):
        return 1.2 * (1 + np.where(t > 900, swing, 0) * np.sin(0.2 * np.pi * t))

    block = slow_stream(1800, lambda t: np.where(t > 900, 1.8, 1), speed)
    assert rig.finding(block, rig.config(TRENDING)).state == state


def test_a_changed_bearing_forgets_its_past(rig):
    config = rig.config(TRENDING)
    block = slow_stream(900, lambda t: 1)
    saved = save({"bearing": follow([block], config)})
    for other, state in ((config, "ok"), (rig.config(TRENDING, shaft_ratio=24.0), "unknown")):
        monitor = BearingMonitor(other, Calibration())
        restore({"bearing": monitor}, saved)
        assert monitor.finish()[0].state == state


@pytest.mark.parametrize(("size", "level", "stage"), [(8.0, "alarm", 2), (1.9, "note", 1)])
def test_a_fault_from_before_there_were_stages_keeps_its_level(rig, size, level, stage):
    before = follow([rig.block(5.415, size=size)], rig.config())
    before.finish()
    saved = msgspec.msgpack.decode(save({"bearing": before}))
    saved["versions"]["bearing"] = 1
    del saved["stages"]["bearing"]["watches"]["hs"]["envelope"]["stage"]
    monitor = BearingMonitor(rig.config(), Calibration())
    restore({"bearing": monitor}, msgspec.msgpack.encode(saved))
    (finding,) = monitor.finish()
    assert (finding.level, finding.stage) == (level, stage)


def test_memory_stops_growing(rig):
    config = rig.config(TRENDING)
    sizes = [len(save({"b": follow([slow_stream(s, lambda t: 1)], config)})) for s in (6500, 9000)]
    assert sizes[1] < sizes[0] + 50


def test_ok_expires_when_the_bursts_stop(rig):
    burst = Burst(0.0, 6000.0, {"acc": rig.block().signals["acc"]}, 2 * np.pi * 20)
    rotor = Block(np.arange(100.0), {"rotor_speed": np.full(100, 1.3)}, bursts=(burst,))
    later = replace(rotor, time=rotor.time + 4 * 86400, bursts=())
    assert rig.finding([rotor]).state == "ok"
    assert "no usable vibration" in rig.finding([rotor, later]).reason


@pytest.mark.parametrize(
    ("zones", "state", "level"),
    [
        ({}, "unknown", None),
        ({"zones_m_s2": (8.0, 12.0)}, "ok", None),
        ({"zones_m_s2": (7.0, 12.0)}, "fault", "note"),
        ({"zones_m_s2": (8.0, 12.0), "zones_mm_s": (5.0, 11.0)}, "fault", "alarm"),
    ],
)
def test_rms_levels_and_zones(rig, zones, state, level):
    block = rig.block(seconds=2)
    block.signals["acc"][:] = 9.8 + 10 * np.sin(2 * np.pi * 100 * block.time)
    finding = rig.finding(block, rig.config(orders=None, **zones))
    reading = rig.reading(finding, "rms")
    assert reading.values == pytest.approx({"rms_m_s2": 7.071, "rms_mm_s": 11.254}, rel=1e-3)
    assert (reading.state, finding.level) == (state, level)
    assert finding.state != "ok", "a low level does not show that a bearing is sound"


@pytest.mark.parametrize(
    "keys",
    [
        {"band_hz": [3000, 2000]},
        {"shaft_ratio": 0},
        {"impacts_m_s2": [1, 3, 3]},
        {"orders": {"inner": 5.4}},
        {"orders": {"ball": float("nan")}},
        {"geometry": {"elements": 9, "element_diameter_mm": 40, "pitch_diameter_mm": 8}},
    ],
)
def test_refuses_a_bad_table(keys):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert({"name": "hs", "signal": "acc", **keys}, Bearing)


def test_needs_no_heavy_library():
    code = (
        "import sys, edge.monitors.bearings.monitor, edge.monitors.bearings.folder;"
        "import edge.cli.train_bearings;"
        "sys.exit(bool({'scipy', 'torch', 'sklearn'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

"""The live source against each lasting trait of a device, on real sockets and pseudo-terminals."""

import time

import msgspec
import numpy as np
import pytest

from firmware_io.commands import Command
from firmware_io.errors import InputError
from firmware_io.live import LiveSource
from sim_harness.serving import HABITS, Site, WireFault
from sim_harness.turbine import Scenario, Turbine


def listen(kind, protocol, seconds=0.2, is_enough=lambda signals: True, **keys):
    """Until the PLC has given five samples. Time-outs are long, so that only the habit shows."""
    faults, blocks = [WireFault(0, kind, seconds)], []
    with Site(Turbine(Scenario()), protocol=protocol, faults=faults, polled=True) as site:
        plc, *others = site.devices
        plc = msgspec.structs.replace(plc, **{"timeout_s": 10.0, "stale_s": 60.0} | keys)
        with LiveSource([plc, *others]) as source:
            deadline = time.monotonic() + 60
            while True:
                assert time.monotonic() < deadline
                blocks += filter(len, [source.read(0.1)])
                names = blocks[0].signals if blocks else ()
                signals = {n: np.concatenate([b.signals[n] for b in blocks]) for n in names}
                if blocks and source.health()[0].samples >= 5 and is_enough(signals):
                    return signals, {health.name: health for health in source.health()}


CLEAN = [
    ("echo", "rtu", {}),
    ("equal_values", "rtu", {}),
    ("one_connection", "tcp", {}),
    ("idle_close", "tcp", {"seconds": 0.05, "rate_hz": 5.0}),
    ("idle_close", "rtu_over_tcp", {"seconds": 0.05, "rate_hz": 5.0}),
    ("close_after_reply", "tcp", {"max_read": 8}),
    ("close_after_reply", "rtu_over_tcp", {"max_read": 8}),
    ("slow_start", "tcp", {"seconds": 0.05, "connect_pause_s": 1.0}),
]


@pytest.mark.parametrize(("kind", "protocol", "keys"), CLEAN, ids=lambda each: str(each)[:17])
def test_a_habit_costs_no_poll(kind, protocol, keys):
    signals, healths = listen(kind, protocol, **keys)
    assert [health.errors for health in healths.values()] == [0] * len(healths)
    assert 1 < np.nanmean(signals["rotor_speed"]) < 1.5
    assert np.nanmax(np.abs(signals["blade3_pitch"] - signals["blade1_pitch"])) < 0.01


def test_a_slow_start_is_got_past_without_its_key():
    assert listen("slow_start", "tcp", 0.15, timeout_s=0.3)[1]["plc"].state == "ok"


def test_a_refused_read_loses_one_signal():
    signals, healths = listen("refused_read", "tcp")
    (lost,) = [name for name, values in signals.items() if np.isnan(values).all()]
    assert healths["plc"].problem.startswith(f"{lost} cannot be read")


@pytest.mark.parametrize(("protocol", "said"), [("rtu", "no reply"), ("tcp", "exception 11")])
def test_a_dead_unit_is_down_alone(protocol, said):
    _, healths = listen("dead_unit", protocol, 0.05)
    assert (healths["plc"].state, healths["mast"].state) == ("ok", "down")
    assert said in healths["mast"].problem


def test_invalid_sentences_are_missing_and_valid_ones_converted():
    def has_both(signals):
        known = np.isfinite(signals["mast_wind_speed"])
        return (known[:-1] & ~known[1:]).any()

    wind = listen("invalid_status", "tcp", 1.0, has_both)[0]["mast_wind_speed"]
    assert wind[np.isfinite(wind)] == pytest.approx(9.98, abs=0.01)


def test_each_habit_is_tried_here():
    others = {"refused_read", "dead_unit", "invalid_status"}
    assert {kind for kind, *_ in CLEAN} | others == set(HABITS)


def test_each_command_reaches_a_plc_that_closes_after_each_reply_once():
    with Site(Turbine(Scenario()), faults=[WireFault(0, "close_after_reply")]) as site:
        source = LiveSource(site.devices, site.plc_settings, writable=True)
        for sequence in range(1, 4):
            source.link.read()
            source.link.read()
            time.sleep(0.1)
            source.link.write(Command("trial", (0.1, -0.1, 0), sequence))
        source.owners[0].join()
    assert [command.sequence for command in site.plc.applied] == [1, 2, 3]


@pytest.mark.parametrize("protocol", ["tcp", "rtu_over_tcp"])
def test_a_deaf_connection_that_two_units_share_is_opened_again(protocol):
    never = WireFault(1e9, "dead_unit")  # it brings a second unit
    with (
        Site(Turbine(Scenario()), protocol=protocol, faults=[never], timeout_s=0.2) as site,
        LiveSource(site.devices) as source,
    ):
        deadline, before = time.monotonic() + 60, None
        while (
            before is None
            or min(h.samples - n for h, n in zip(source.health(), before, strict=True)) < 1
        ):
            assert time.monotonic() < deadline
            source.read(0.1)
            if before is None and not site.injected and source.health()[1].samples:
                site.inject("deaf")
                time.sleep(0.3)
            elif before is None and any(health.errors for health in source.health()):
                before = [health.samples for health in source.health()]
    assert "deaf" in [fault.kind for fault in site.injected]


def test_a_habit_that_needs_real_time_says_so():
    with pytest.raises(InputError, match="needs real time"):
        Site(Turbine(Scenario()), time_scale=10, faults=[WireFault(0, "dead_unit")])

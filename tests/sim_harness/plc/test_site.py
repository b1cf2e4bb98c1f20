"""The live source against the virtual PLC, on real sockets and pseudo-terminals."""

import itertools
import time
from contextlib import closing, suppress

import msgspec
import numpy as np
import pytest

from edge.config import Config, load_config
from edge.offline.analyze import analyze_blocks
from firmware_io.block import Block, Burst
from firmware_io.commands import Command, LinkError
from firmware_io.errors import InputError
from firmware_io.live import LiveSource
from firmware_io.recordings import read_recordings
from sim_harness.plc import PlcLimits, RecordingPlant, VirtualPlc
from sim_harness.serving import FAULT_KINDS, Site, WireFault
from sim_harness.serving.faults import UNSEEN
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Turbine

PROTOCOLS = ["tcp", "rtu", "rtu_over_tcp"]
TRIM = (1.0, -0.25, -0.75)
PATIENCE_S = 60


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def patient(site):
    """On a busy machine a sensor may be seconds behind."""
    return [msgspec.structs.replace(device, stale_s=60.0) for device in site.devices]


def through_the_plc(blocks, count, **options):
    found = []
    plant = RecordingPlant(blocks)
    with Site(plant, time_scale=5000, **options) as site, LiveSource(patient(site)) as source:

        def is_complete():
            found.append(source.read(20, 0.02))
            return site.finished.is_set() and sum(map(len, found)) >= count

        until(is_complete)
    assert site.plc.write_requests == 0
    return [block for block in found if len(block)], site


def joined(blocks, name):
    return np.concatenate([block.signals[name] for block in blocks])


def assert_same_findings(first, second):
    """The samples are the same, but their times are rounded in another way."""
    for ours, theirs in zip(first.all(), second.all(), strict=True):
        for key in set(ours.__struct_fields__) - {"phasors", "reason", "advice"}:
            value = getattr(theirs, key)
            is_figure = isinstance(value, float) or (key.endswith(("_deg", "_kgm")) and value)
            tolerance = 0.02 if key == "statistic" else 1e-3
            assert getattr(ours, key) == (pytest.approx(value, tolerance) if is_figure else value)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_recording_arrives_whole_and_exact(protocol):
    blocks = list(simulated_blocks(Scenario(), 250, block_s=70))
    options = {"value_type": "float64", "byte_order": "CDAB", "accelerometer": False}
    found, _ = through_the_plc(blocks, 2500, protocol=protocol, **options)
    np.testing.assert_allclose(np.concatenate([b.time for b in found]), np.arange(2500) / 10)
    for name in blocks[0].signals:
        np.testing.assert_array_equal(joined(found, name), joined(blocks, name))


def test_several_recordings_keep_their_breaks_even_when_short():
    lengths = [300, 3, 700]
    blocks = [Block(np.arange(n) / 10, {"power": np.arange(n) + 0.5}, True) for n in lengths]
    found, _ = through_the_plc(blocks, sum(lengths))
    np.testing.assert_array_equal(joined(found, "power"), joined(blocks, "power"))
    starts = np.cumsum([0, *map(len, found)])[:-1]
    assert starts[[block.restart for block in found]].tolist() == [0, 300, 303]


def test_a_file_gives_the_same_findings_through_the_plc(tmp_path):
    scenario = Scenario(
        sensors=Sensors(sets=("shaft",)), faults=(PitchMisalignment(offsets_deg=(2, 0, 0)),)
    )
    np.savez(tmp_path / "record.npz", **Turbine(scenario).advance(600))
    config = turbine_config(scenario)
    blocks = list(read_recordings([tmp_path / "record.npz"], config.signals, config.recording))
    found, _ = through_the_plc(blocks, 6000, value_type="float64")
    findings = analyze_blocks(found, config)
    assert findings.rotor_imbalance.state == "fault"
    assert_same_findings(findings, analyze_blocks(blocks, config))


def test_openfast_records_give_the_same_findings_through_the_plc(shared):
    config = load_config(shared / "openfast" / "turbine.toml")
    paths = sorted((shared / "openfast" / "pitch_1.0").iterdir())[:2]
    blocks = list(read_recordings(paths, config.signals, config.recording))
    found, _ = through_the_plc(blocks, sum(map(len, blocks)), value_type="float64")
    findings = analyze_blocks(found, config)
    assert findings.rotor_imbalance.state == "fault"
    assert_same_findings(findings, analyze_blocks(blocks, config))


def test_a_serial_accelerometer_is_in_step_with_the_plc():
    blocks = list(simulated_blocks(Scenario(), 100))
    found, site = through_the_plc(blocks, 1000, protocol="rtu", accelerometer=True)
    assert "fore_aft_acceleration" in site.devices[1].signals
    for name in ("azimuth", "fore_aft_acceleration"):
        ours, theirs = joined(found, name), joined(blocks, name).astype(np.float32)
        first = np.flatnonzero(np.isfinite(ours))[0]  # the port may have been opened late
        np.testing.assert_array_equal(ours[first:], theirs[first:])


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_wire_faults_lose_and_change_no_sample(protocol):
    kinds = [kind for kind in FAULT_KINDS if kind not in ("restart", "wrong_echo")]
    faults = [WireFault(10 + 20 * n, kind, 0.03) for n, kind in enumerate(kinds)]
    blocks = list(simulated_blocks(Scenario(), 330))
    found, site = through_the_plc(blocks, 3300, protocol=protocol, faults=faults, timeout_s=0.05)
    assert len(site.injected) == len(faults)
    for name in blocks[0].signals:
        np.testing.assert_array_equal(joined(found, name), joined(blocks, name).astype(np.float32))


def test_a_plc_restart_is_a_marked_break_with_true_samples_on_both_sides():
    truth = VirtualPlc(Turbine(Scenario())).advance(400).signals["azimuth"].astype(np.float32)
    faults = [WireFault(50, "restart", 0.05)]
    found = []
    with (
        Site(Turbine(Scenario()), time_scale=2000, faults=faults) as site,
        LiveSource(site.devices) as source,
    ):
        until(lambda: found.append(source.read(10, 0.1)) or sum(map(len, found)) > 1500)
    found = [block for block in found if len(block)]
    (cut,) = [index for index, block in enumerate(found) if block.restart and index]
    before, after = joined(found[:cut], "azimuth"), joined(found[cut:], "azimuth")
    np.testing.assert_array_equal(before, truth[: len(before)])
    start = np.flatnonzero(truth == after[0])[0]
    np.testing.assert_array_equal(after, truth[start : start + len(after)])


def test_in_scaled_time_the_turbine_waits_for_a_slow_reader():
    with Site(Turbine(Scenario()), time_scale=1e6) as site, LiveSource(site.devices) as source:
        until(lambda: site.plc.time_s >= 20)
        time.sleep(0.3)
        assert site.plc.time_s <= 61
        block = source.read(20, PATIENCE_S)
        assert np.isfinite(block.signals["power"]).all()
        assert source.health()[0].lost_samples == 0


def settled(link):
    states = []

    def read():
        try:
            states.append(link.read())
        except LinkError:
            return False
        return True

    until(read)
    return states[0]


@pytest.mark.parametrize("protocol", ["tcp", "rtu"])
def test_after_any_fault_on_a_command_reading_back_tells_the_truth(protocol):
    limits = PlcLimits(heartbeat_s=3600)
    with Site(Turbine(Scenario()), protocol=protocol, timeout_s=0.1, limits=limits) as site:
        source = LiveSource(site.devices, site.plc_settings, writable=True)
        with closing(source.masters["plc"].line):
            for sequence, kind in enumerate(FAULT_KINDS, start=1):
                settled(source.link)
                site.inject(kind, 0.03, on="command")
                offsets = (sequence / 100, -sequence / 100, 0.0)
                with suppress(LinkError):
                    source.link.write(Command("trial", offsets, sequence))
                until(lambda count=sequence: len(site.injected) == count)
                state = settled(source.link)
                assert (state.trial_deg == offsets) == (kind not in (*UNSEEN, "restart"))
    sequences = [command.sequence for command in site.plc.applied]
    assert len(sequences) == len(set(sequences)) >= len(FAULT_KINDS) - len(UNSEEN) - 1


def test_over_a_wire_a_trial_expires_in_real_time_even_if_nobody_reads():
    limits = PlcLimits(heartbeat_s=0.2)
    with Site(Turbine(Scenario()), time_scale=1000, limits=limits, timeout_s=0.05) as site:
        source = LiveSource(site.devices, site.plc_settings, writable=True)
        settled(source.link)
        site.plc.write(Command("trial", TRIM, 1))
        until(lambda: site.plc.expiries)
        assert settled(source.link).trial_deg is None
        source.masters["plc"].line.close()


def test_bursts_come_with_the_blocks():
    rng = np.random.default_rng(0)
    sent = Burst(
        0, 12000.0, {"hs radial": rng.normal(size=3000), "ax": rng.normal(size=3000)}, 120.0
    )
    found = []
    with (
        Site(Turbine(Scenario()), time_scale=500, bursts=[sent], burst_every_s=60) as site,
        LiveSource(site.devices) as source,
    ):
        until(lambda: found.extend(source.read(10, 0.1).bursts) or found)
    assert (found[0].rate_hz, found[0].shaft_speed) == (12000, 120)
    for name, values in sent.signals.items():
        np.testing.assert_array_equal(found[0].signals[name], values.astype(np.float32))


def test_a_measured_race_defect_is_named_from_bursts_over_the_bus(shared):
    record = np.load(next((shared / "field" / "cwru").glob("inner_007*")))
    rate_hz, speed = float(record["sample_rate"]), float(record["rpm"]) * np.pi / 30
    pieces = record["DE"][:48000].reshape(2, -1) * 9.80665
    sent = itertools.cycle([Burst(0, rate_hz, {"DE": piece}, speed) for piece in pieces])
    orders = {"inner_race": 5.415, "outer_race": 3.585, "ball": 4.714}
    bearing = {"name": "hs", "signal": "DE", "shaft_ratio": 97.0, "orders": orders}
    found = []
    with (
        Site(Turbine(Scenario()), time_scale=300, bursts=sent, burst_every_s=30) as site,
        LiveSource(site.devices) as source,
    ):
        until(lambda: found.append(source.read(10, 0.1)) or sum(len(b.bursts) for b in found) >= 3)
    finding = analyze_blocks(found, msgspec.convert({"bearings": [bearing]}, Config)).bearing
    assert (finding.state, finding.fault) == ("fault", "inner_race")


def test_the_written_config_is_the_one_in_use(tmp_path):
    burst = Burst(0, 100.0, {'DE [g] "é"': np.zeros(10)})
    with Site(Turbine(Scenario()), protocol="rtu", accelerometer=True, bursts=[burst]) as site:
        (tmp_path / "t.toml").write_text(site.config_text(), "utf-8")
        expected = Config(devices=site.devices, plc=site.plc_settings)
        loaded = load_config(tmp_path / "t.toml")
        assert (loaded.devices, loaded.plc) == (expected.devices, expected.plc)


def test_a_port_in_use_is_one_clear_line():
    with Site(Turbine(Scenario())) as site, pytest.raises(InputError, match="already in use"):
        Site(Turbine(Scenario()), port=site.port).__enter__()

"""The live source on buses that misbehave: on a virtual clock, and against a real OPC UA server."""

import math
import random
import struct
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import msgspec
import numpy as np

from edge.findings import Findings
from edge.offline.analyze import analyze_blocks
from firmware_io.block import Block, Floats
from firmware_io.devices import DeviceSettings, PlcSettings
from firmware_io.live import LiveSource
from firmware_io.modbus.polling import plan_reads
from firmware_io.modbus.queries import read_query
from sim_harness.serving import Site, WireFault
from sim_harness.serving.virtual_bus import Memory, VirtualBus, VirtualUnit
from sim_harness.source import turbine_config
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Turbine

TURBINE_HZ = 100
POLL_HZ = 20
GATEWAY_S = 0.4
_RTU = {"protocol": "modbus_rtu", "serial_port": "virtual"}
_GATEWAY = {"protocol": "modbus_tcp", "host": "virtual"}
_NACELLE = ("fore_aft_acceleration", "side_side_acceleration")


def virtual_devices(
    tables: Sequence[Mapping[str, Any]], bus: VirtualBus, plc: PlcSettings | None = None
) -> LiveSource:
    where = _GATEWAY if bus.is_gateway else _RTU
    devices = msgspec.convert([where | dict(table) for table in tables], list[DeviceSettings])
    return LiveSource(devices, plc, machine=bus)


def floats_at(names: Sequence[str], step: int = 2) -> dict[str, Any]:
    return {name: {"address": step * at, "type": "float32"} for at, name in enumerate(names)}


@dataclass(frozen=True)
class Pairing:
    polls: int
    samples: int
    wrong: int  # samples with any byte that was not the reply to their own request
    equal_replies: int
    struck: dict[str, int]


def pairing(seed: int, polls: int, *, collides: bool, repeats: float = 0.0) -> Pairing:
    """Two units, each read in several requests of one size, on a line that stalls and is noisy."""
    rng = random.Random(seed)
    equal_replies = 0

    def memory(time_s: float, function: int, address: int, count: int) -> bytes:
        nonlocal equal_replies
        is_equal = rng.random() < (0.9 if time_s // 20 % 2 else 0.2)
        equal_replies += is_equal
        return (
            (struct.pack(">f", 4.5) * count)[: 2 * count] if is_equal else rng.randbytes(2 * count)
        )

    units = {
        unit: VirtualUnit(
            memory, latency_s, stalls=0.003, losses=0.003, noise=0.01, repeats=repeats
        )
        for unit, latency_s in ((1, 0.02), (2, 0.008))
    }
    bus = VirtualBus(units, collides=collides, seed=seed)
    tables = [
        {"name": "plc", "rate_hz": 10, "signals": floats_at(["a", "b", "c"], 100)},
        {"name": "meter", "unit_id": 2, "rate_hz": 5, "signals": floats_at(["d", "e"], 100)},
    ]
    source = virtual_devices(tables, bus)
    (owner,) = source.owners
    readers = [poller.reader for poller in source.pollers if poller.reader]
    asked = {
        reader: [
            (reader.device.unit_id, read_query(*read).pdu) for read in plan_reads(reader.device)
        ]
        for reader in readers
    }
    made = samples = wrong = 0
    while made < polls:
        requests = bus.requests
        owner.step()
        made += bus.requests > requests
        for reader in readers:
            if reader.recent:
                samples += 1
                wrong += reader.recent.pop() != b"".join(
                    bus.answers[key] or b"" for key in asked[reader]
                )
            if reader.queued > 1000:
                reader.collect()
    return Pairing(made, samples, wrong, equal_replies, bus.struck)


def misaligned(
    seed: int, rate_hz: float, sensors: Literal["nacelle", "shaft"] = "nacelle"
) -> Scenario:
    faults = (PitchMisalignment(offsets_deg=(2.0, 0.0, 0.0)),)
    return Scenario(seed=seed, faults=faults, sensors=Sensors(sets=(sensors,), rate_hz=rate_hz))


def _replay(signals: Sequence[Floats]) -> Memory:
    rows = np.stack(signals, axis=1).astype(">f4")

    def memory(time_s: float, function: int, address: int, count: int) -> bytes:
        row = rows[min(round(time_s * TURBINE_HZ), len(rows) - 1)]
        return bytes(row.tobytes()[2 * address : 2 * (address + count)].ljust(2 * count, b"\0"))

    return memory


@dataclass(frozen=True)
class Neighbours:
    kept: float  # share of its polls, of the neighbour that kept least
    missing: float  # share of the time in which the azimuth or an acceleration is missing
    findings: Findings
    picked_up_s: float  # after the dead unit's return; NaN if none was dead


def beside_a_dead_unit(
    seed: int, seconds: float, *, gateway: bool, dies_s: float = math.inf
) -> Neighbours:
    """A PLC and an accelerometer, both polled, share their line with a thermometer."""
    scenario = misaligned(seed, TURBINE_HZ)
    signals = Turbine(scenario).advance(seconds + 2)
    in_plc = [name for name in signals if name not in ("time", *_NACELLE)]
    units = {
        1: VirtualUnit(_replay([signals[name] for name in in_plc])),
        2: VirtualUnit(_replay([signals[name] for name in _NACELLE])),
        3: VirtualUnit(
            _replay([signals["time"]]), is_alive=lambda at_s: not dies_s <= at_s < seconds
        ),
    }
    bus = VirtualBus(units, gateway_s=GATEWAY_S if gateway else None, seed=seed)
    source = virtual_devices(
        [
            {"name": "plc", "rate_hz": POLL_HZ, "signals": floats_at(in_plc)},
            {"name": "nacelle", "unit_id": 2, "rate_hz": POLL_HZ, "signals": floats_at(_NACELLE)},
            {"name": "thermometer", "unit_id": 3, "rate_hz": 1, "signals": floats_at(["outside"])},
        ],
        bus,
    )
    blocks = bus.run(source, seconds)
    kept = min(health.samples for health in source.health()[:2]) / (POLL_HZ * bus.time_s)
    while source.health()[2].state != "ok" and bus.time_s < seconds + 3600:
        bus.run(source, 1.0)
    return Neighbours(
        min(kept, 1.0),
        _missing(blocks, ("azimuth", *_NACELLE)),
        analyze_blocks(blocks, turbine_config(scenario)),
        bus.time_s - seconds if dies_s < seconds else math.nan,
    )


@dataclass(frozen=True)
class Served:
    findings: Findings
    missing: float  # share of the samples
    outages: int


def served(seed: int, seconds: float, outage: WireFault, **options: Any) -> Served:
    """The first `seconds` of a turbine that `Site` serves with these options."""
    scenario = misaligned(seed, 10, "shaft")
    blocks: list[Block] = []
    with (
        Site(Turbine(scenario), faults=[outage], **options) as site,
        LiveSource(site.devices) as source,
    ):
        left = round(seconds * source.rate_hz)
        deadline = time.monotonic() + seconds / site.time_scale + 300
        while left > 0 and time.monotonic() < deadline:
            if len(block := source.read(10 if site.time_scale > 1 else 1, 1).cut(0, left)):
                blocks.append(block)
                left -= len(block)
    findings = analyze_blocks(blocks, turbine_config(scenario))
    return Served(findings, _missing(blocks, ("azimuth", *_NACELLE)), len(site.injected))


def _missing(blocks: Sequence[Block], names: Sequence[str]) -> float:
    sums = np.concatenate([sum(block.signals[name] for name in names) for block in blocks])
    return float(np.isnan(sums).mean())

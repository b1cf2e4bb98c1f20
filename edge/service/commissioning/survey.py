"""Listens to the configured devices for a few seconds."""

import time
from collections.abc import Iterator, Mapping, Sequence

import msgspec
import numpy as np

from edge.config import Config
from edge.service.commissioning.other_maps import better_map
from edge.service.commissioning.plausibility import decoding_hints, raw_signals, score
from edge.service.commissioning.signal_hints import signal_hints
from firmware_io.block import Block, Floats
from firmware_io.commands import LinkError, PlcLink, PlcState
from firmware_io.device_table import DeviceTable
from firmware_io.live import DeviceHealth, LiveSource
from firmware_io.live.poller import Poller
from firmware_io.modbus.rtu import RtuLine
from firmware_io.sensors.stream import StreamReader
from firmware_io.signals import SI_UNITS
from firmware_io.units import si_factor
from firmware_io.wire_time import line_shares

BUSY_LINE = 0.7  # a device takes time to answer, too
_ANGLES = ("azimuth", "azimuth_counts", "azimuth_pulse")


class Reading(msgspec.Struct, frozen=True):
    """In the unit that the config gives."""

    device: str
    signal: str
    unit: str
    missing: float  # share of the samples
    last: float | None = None
    lowest: float | None = None
    highest: float | None = None


class Survey(msgspec.Struct, frozen=True, kw_only=True):
    """The JSON of `check --json`."""

    format: int = 1
    devices: tuple[DeviceHealth, ...]
    line_shares: dict[str, float]
    readings: tuple[Reading, ...]
    plc: PlcState | None
    hints: tuple[str, ...]


def survey(config: Config, seconds: float) -> Survey:
    source = LiveSource(config.devices, config.plc, writable=False)
    for poller in source.pollers:
        for bursts in poller.bursts:
            bursts.last_number = 0  # here an old burst will do
    with source:
        _read_plc(source.link)  # a hung PLC shows only in a second look
        blocks = _listen(source, seconds)
        healths = source.health()
        plc, plc_problem = _read_plc(source.link)
        own_hints = [*_own_hints(source)]
    signals = {
        name: np.concatenate([np.empty(0), *(block.signals[name] for block in blocks)])
        for device in config.devices
        for name in device.signals
    }
    shares = line_shares(config.devices, config.plc)
    hints = [*_budget_hints(shares), *own_hints]
    trusted: set[str] = set()
    for poller, health in zip(source.pollers, healths, strict=True):
        about_map = [*_map_hints(poller)]
        hints += [*_delivery_hints(poller, health), *about_map]
        if not about_map:
            trusted |= set(health.signals)
        if health.state == "ok" and not (poller.reader and poller.reader.problem):
            hints += _gap_hints(poller.device, signals)
    hints += signal_hints(blocks, trusted, config)
    if not any(name in signals for name in _ANGLES):
        hints.append("no azimuth is mapped: an imbalance can be found, but no blade can be named")
    hints += _plc_hints(plc, plc_problem, config)
    return Survey(
        devices=healths,
        line_shares=shares,
        readings=tuple(_readings(config.devices, signals, blocks)),
        plc=plc,
        hints=tuple(hints),
    )


def _listen(source: LiveSource, seconds: float) -> list[Block]:
    """For `seconds` of sample time; longer only until it is clear how each device is."""
    began = time.monotonic()
    patience_s = max(poller.device.patience_s for poller in source.pollers)
    blocks: list[Block] = []
    while True:
        if len(block := source.read(min(seconds, 0.25 * source.time_scale), 0.25)):
            blocks.append(block)
        waited_s = time.monotonic() - began
        is_enough = waited_s >= seconds or sum(map(len, blocks)) >= seconds * source.rate_hz
        is_clear = all(health.state != "waiting" for health in source.health())
        if (is_enough and is_clear) or waited_s > seconds + patience_s + 1:
            return blocks


def _read_plc(link: PlcLink | None) -> tuple[PlcState | None, str | None]:
    try:
        return (link.read() if link else None), None
    except LinkError as error:
        return None, str(error)


def _budget_hints(shares: Mapping[str, float]) -> Iterator[str]:
    for port, share in shares.items():
        if share > BUSY_LINE:
            verdict = "cannot be polled at these rates" if share > 1 else "has little time to spare"
            yield (
                f"{port} {verdict}: the map needs {share:.0%} of the line; "
                "raise baud, lower rate_hz, or read fewer or smaller values"
            )


def _own_hints(source: LiveSource) -> Iterator[str]:
    for poller in source.pollers:
        for hint in poller.reader.hints() if poller.reader else ():
            yield f"{poller.device.name}: {hint}"
    for name, master in source.masters.items():
        if isinstance(master.line, RtuLine) and master.line.echoes and not master.device.local_echo:
            yield f"{name}: the adapter echoes each request; set local_echo = true"


def _delivery_hints(poller: Poller, health: DeviceHealth) -> Iterator[str]:
    device = poller.device
    if health.problem:
        yield f"{device.name}: {health.problem}"
        if health.problem.startswith("no reply"):
            wires = "baud, parity, rs485 and the A and B wires"
            keys = wires if device.serial_port else "protocol and connect_pause_s"
            yield f"{device.name}: check unit_id, {keys}"
        if isinstance(poller.reader, StreamReader) and (data := poller.reader.last_bytes):
            shown = repr(data)[1:] if device.line else data.hex(" ")
            yield f"{device.name}: its last bytes were {shown}"
    if health.state != "ok" or not device.signals:
        return
    if health.errors or health.lost_samples:
        yield (
            f"{device.name}: {health.errors} failed request(s) and {health.lost_samples} lost "
            "sample(s); check the cable, timeout_s and pause_s"
        )
    if device.is_polled and device.tick_s and health.clock_steps:
        yield f"{device.name}: its counter does not keep time; check counter.tick_s"


def _map_hints(poller: Poller) -> Iterator[str]:
    device, reader = poller.device, poller.reader
    if reader is None:
        return
    own_score = score(reader)
    is_suspect = own_score < len(device.signals) or not reader.samples
    if device.is_modbus and is_suspect and (change := better_map(device, own_score)):
        yield f"{device.name}: the values make sense with {change}"
    else:
        yield from decoding_hints(reader)
        signals = raw_signals(reader)
        if len(signals) > 1 and not any(signal.raw().any() for signal in signals):
            yield f"{device.name}: every value is zero; check table, address_base and unit_id"


def _gap_hints(device: DeviceTable, signals: Mapping[str, Floats]) -> Iterator[str]:
    for name in device.signals:
        if len(signals[name]) and np.isnan(signals[name]).mean() > 0.5:
            yield f"{device.name}: signals.{name}: mostly invalid, saturated or out of range"


def _plc_hints(plc: PlcState | None, problem: str | None, config: Config) -> Iterator[str]:
    if problem:
        yield f"handshake: {problem}"
    if plc and not plc.enabled and config.service.mode != "observe":
        yield "handshake: the PLC's enable switch is off, so it will take no offsets"
    if plc and not 0 < plc.ramp_deg_s <= config.limits.max_rate_deg_s:
        yield f"handshake: the PLC ramps at {plc.ramp_deg_s:g}°/s, outside limits.max_rate_deg_s"


def _readings(
    devices: Sequence[DeviceTable], signals: Mapping[str, Floats], blocks: Sequence[Block]
) -> Iterator[Reading]:
    in_bursts = {
        n: v for block in blocks for burst in block.bursts for n, v in burst.signals.items()
    }
    for device in devices:
        groups = [(device.signals, signals), *((b.signals, in_bursts) for b in device.bursts)]
        for settings, found in groups:
            for name, signal in settings.items():
                unit = signal.unit or SI_UNITS.get(name, "")
                values = found.get(name, np.empty(0)) / (si_factor(unit) if unit else 1.0)
                known = values[np.isfinite(values)].tolist()
                missing = 1 - len(known) / len(values) if known else 1.0
                figures = (known[-1], min(known), max(known)) if known else ()
                yield Reading(device.name, name, unit, missing, *figures)

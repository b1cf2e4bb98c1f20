"""What must hold across the keys of one `[[devices]]` table."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import TYPE_CHECKING

from firmware_io.checksums import CHECKSUMS
from firmware_io.errors import InputError
from firmware_io.fields import BIT_TABLES, Field, SignalSettings, Table, size_of
from firmware_io.signals import SI_UNITS
from firmware_io.units import si_factor

if TYPE_CHECKING:
    from firmware_io.devices import DeviceSettings, FrameSettings, LineSettings, RingSettings


def check_device(device: DeviceSettings) -> None:
    """Raises ValueError that names the key and the fix."""
    _check_connection(device)
    _check_parts(device)
    for key, name, signal in _named_signals(device):
        with _at(key):
            _check_meaning(name, signal)
    for key, field, _ in _addressed(device):
        with _at(key):
            _check_addressed(device, field)
    if device.ring:
        _check_ring(device, device.ring)
    if device.frame:
        _check_frame(device, device.frame)
    if device.line:
        _check_line(device, device.line)
    for key, _, first, count in spans(device):
        _require(first + count <= 65536, f"{key}: it runs past the last address; see address_base")
    _check_overlaps(list(spans(device)))


def spans(device: DeviceSettings) -> Iterator[tuple[str, Table, int, int]]:
    """The key, table, first address and length of everything that is read from the device."""
    for key, field, values in _addressed(device):
        table, first = device.locate(field.address, field.table)
        yield key, table, first, values * size_of(field.number_type) // 2
    if ring := device.ring:
        with _at("ring"):
            table, first = device.locate(ring.address, ring.table)
        yield "ring", table, first, ring.slots * ring.slot_registers


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, InputError) as error:
        raise ValueError(f"{key}: {error}") from None


def _require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _named_signals(device: DeviceSettings) -> Iterator[tuple[str, str, SignalSettings]]:
    for name, signal in device.signals.items():
        yield f"signals.{name}", name, signal
    for index, burst in enumerate(device.bursts):
        for name, signal in burst.signals.items():
            yield f"bursts[{index}].signals.{name}", name, signal
        if burst.shaft_speed:
            yield f"bursts[{index}].shaft_speed", "rotor_speed", burst.shaft_speed


def _sampled(device: DeviceSettings) -> Iterator[tuple[str, Field]]:
    """The fields of one sample."""
    for name, signal in device.signals.items():
        yield f"signals.{name}", signal
    if device.counter and not device.ring:
        yield "counter", device.counter


def _addressed(device: DeviceSettings) -> Iterator[tuple[str, Field, int]]:
    """The fields that have a Modbus address, each with how many values stand there."""
    if device.is_polled:
        yield from ((key, field, 1) for key, field in _sampled(device))
    elif device.ring and device.counter:
        yield "counter", device.counter, 1
    for index, burst in enumerate(device.bursts):
        yield f"bursts[{index}].number", burst.number, 1
        if burst.shaft_speed:
            yield f"bursts[{index}].shaft_speed", burst.shaft_speed, 1
        for name, signal in burst.signals.items():
            yield f"bursts[{index}].signals.{name}", signal, burst.samples


def _check_connection(device: DeviceSettings) -> None:
    if device.protocol == "modbus_rtu":
        _require(device.serial_port, "modbus_rtu needs serial_port, as /dev/serial/by-id/NAME")
    elif device.is_modbus:
        _require(device.host, f"{device.protocol} needs host")
    _require(bool(device.host) != bool(device.serial_port), "give either host or serial_port")
    if "rtu" in device.protocol:
        _require(1 <= device.unit_id <= 247, "unit_id must be 1 to 247 on RTU; 0 is a broadcast")
    _require(device.data_bits == 8 or device.protocol == "text", "only text can have 7 data_bits")
    if device.stale_s is not None:
        poll_hz = min(device.rate_hz, device.ring.poll_hz) if device.ring else device.rate_hz
        _require(device.stale_s >= 2 / poll_hz, f"stale_s must be at least {2 / poll_hz:g}")


def _check_parts(device: DeviceSettings) -> None:
    for protocol, key, part in (("text", "line", device.line), ("binary", "frame", device.frame)):
        if device.protocol == protocol:
            _require(part, f"a {protocol} device needs a [devices.{key}] table")
            _require(device.signals, "signals is missing")
        else:
            _require(part is None, f'{key} is only for protocol = "{protocol}"')
    _require(device.is_modbus or not (device.ring or device.bursts), "only Modbus has ring, bursts")
    _require(device.signals or not (device.ring or device.counter), "signals is missing")
    for index, burst in enumerate(device.bursts):
        _require(burst.signals, f"bursts[{index}]: signals is missing")


def _check_meaning(name: str, signal: SignalSettings) -> None:
    if name not in SI_UNITS:
        _require(name != "time", "time is not a signal; map a device's clock as its counter")
        for meant in difflib.get_close_matches(name.lower(), SI_UNITS, 1, cutoff=0.88):
            raise ValueError(f"no such signal; did you mean {meant}?")
    if signal.unit is not None:
        si_factor(signal.unit, SI_UNITS.get(name))


def _check_addressed(device: DeviceSettings, field: Field) -> None:
    _require(field.position is None, "give address here, not position")
    if device.locate(field.address, field.table)[0] in BIT_TABLES:
        is_plain = isinstance(field, SignalSettings) and field.type is None and field.bit is None
        _require(is_plain and field in device.signals.values(), "a coil is one bit, with no type")
    else:
        _check_register_type(field)


def _check_register_type(field: Field) -> None:
    is_bit = isinstance(field, SignalSettings) and field.bit is not None
    _require(field.type or is_bit, 'type is missing, such as "int16" or "float32"')
    _require(size_of(field.number_type) > 1, "a register has 16 bits; 8-bit types are for frames")


def _position(field: Field) -> int:
    if field.position is None or field.address is not None or field.table is not None:
        raise ValueError("give position here, not address or table")
    return field.position


def _check_ring(device: DeviceSettings, ring: RingSettings) -> None:
    counter = device.counter
    if counter is None or counter.type not in ("uint16", "uint32"):
        raise ValueError('ring: it needs a counter of type "uint32" or "uint16"')
    _require(counter.tick_s is None, "counter.tick_s: a ring's counter ticks at rate_hz")
    _require(ring.slots <= (counter.period or 0) / 2, "ring.slots: too many for the counter")
    _require(
        ring.slots >= 2 * device.rate_hz / ring.poll_hz,
        f"ring: it fills in {ring.slots / device.rate_hz:g} s; raise slots or poll_hz",
    )
    with _at("ring"):
        _require(device.locate(ring.address, ring.table)[0] not in BIT_TABLES, "needs registers")
    places = [("the slot's own number", "slot", 0, size_of(counter.type) // 2)]
    for key, field in _sampled(device):
        with _at(key):
            _check_register_type(field)
            first, count = _position(field), size_of(field.number_type) // 2
            _require(first >= places[0][3], "a slot begins with its own number; move it on")
            _require(first + count <= ring.slot_registers, "it lies beyond ring.slot_registers")
        places.append((key, "slot", first, count))
    _check_overlaps(places)


def _check_frame(device: DeviceSettings, frame: FrameSettings) -> None:
    try:
        start = bytes.fromhex(frame.start)
    except ValueError:
        start = b""
    _require(start, 'frame.start: write the first bytes in hexadecimal, as "AA 55"')
    end = frame.length - CHECKSUMS[frame.checksum][0]
    _require(frame.checksum_from < end, "frame.checksum_from: it lies beyond the data")
    for key, field in _sampled(device):
        with _at(key):
            _require(field.type, 'type is missing, such as "int16" or "float32"')
            size = size_of(field.number_type)
            _require(
                len(start) <= _position(field) <= end - size,
                f"position must be {len(start)} to {end - size}, between start and checksum",
            )


def _check_line(device: DeviceSettings, line: LineSettings) -> None:
    _require(line.separator != line.decimal, "line: separator and decimal must differ")
    for key, field in _sampled(device):
        with _at(key):
            _require(_position(field) < line.columns, f"position must be 0 to {line.columns - 1}")


def _check_overlaps(places: Sequence[tuple[str, str, int, int]]) -> None:
    """Two fields may read the same registers, as bits do, but not part of one another's."""
    for (key, table, first, count), (other, its_table, start, length) in combinations(places, 2):
        apart = table != its_table or first + count <= start or start + length <= first
        _require(
            apart or (first, count) == (start, length),
            f"{other}: it overlaps {key}, which takes {count} register(s)",
        )

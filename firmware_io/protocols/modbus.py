"""Modbus TCP, RTU, and RTU over TCP."""

from collections.abc import Iterator

from firmware_io.device_checks import (
    about,
    check_overlaps,
    check_port,
    check_register_slot,
    check_register_type,
    check_ring,
    require,
    sampled,
)
from firmware_io.device_table import DeviceTable
from firmware_io.fields import BIT_TABLES, Field, SignalSettings, Table, size_of
from firmware_io.protocols.base import BusProtocol


def _check(device: DeviceTable) -> None:
    if device.protocol == "modbus_rtu":
        require(device.serial_port, "modbus_rtu needs serial_port, as /dev/serial/by-id/NAME")
    else:
        require(device.host, f"{device.protocol} needs host")
    check_port(device)
    if "rtu" in device.protocol:
        require(1 <= device.unit_id <= 247, "unit_id must be 1 to 247 on RTU; 0 is a broadcast")
    for index, burst in enumerate(device.bursts):
        require(burst.signals, f"bursts[{index}]: signals is missing")
    for key, field, _ in _addressed(device):
        with about(key):
            _check_addressed(device, field)
    if ring := device.ring:
        check_ring(device, ring)
        with about("ring"):
            require(device.locate(ring.address, ring.table)[0] not in BIT_TABLES, "needs registers")
        check_register_slot(device, ring)
    for key, _, first, count in spans(device):
        require(first + count <= 65536, f"{key}: it runs past the last address; see address_base")
    check_overlaps(list(spans(device)))


def spans(device: DeviceTable) -> Iterator[tuple[str, Table, int, int]]:
    """The key, table, first address and length of everything that is read from the device."""
    for key, field, values in _addressed(device):
        table, first = device.locate(field.address, field.table)
        yield key, table, first, values * size_of(field.number_type) // 2
    if ring := device.ring:
        with about("ring"):
            table, first = device.locate(ring.address, ring.table)
        yield "ring", table, first, ring.slots * ring.slot_registers


def _addressed(device: DeviceTable) -> Iterator[tuple[str, Field, int]]:
    """The fields that have a Modbus address, each with how many values stand there."""
    if device.is_polled:
        yield from ((key, field, 1) for key, field in sampled(device))
    elif device.ring and device.counter:
        yield "counter", device.counter, 1
    for index, burst in enumerate(device.bursts):
        yield f"bursts[{index}].number", burst.number, 1
        if burst.shaft_speed:
            yield f"bursts[{index}].shaft_speed", burst.shaft_speed, 1
        for name, signal in burst.signals.items():
            yield f"bursts[{index}].signals.{name}", signal, burst.samples


def _check_addressed(device: DeviceTable, field: Field) -> None:
    require(field.position is None, "give address here, not position")
    if device.locate(field.address, field.table)[0] in BIT_TABLES:
        is_plain = isinstance(field, SignalSettings) and field.type is None and field.bit is None
        require(is_plain and field in device.signals.values(), "a coil is one bit, with no type")
    else:
        check_register_type(field)


MODBUS = BusProtocol(_check, "firmware_io.modbus.feeds", keys=("ring", "bursts"), shares_port=True)

"""Sensors that send lines of text or binary frames."""

from firmware_io.checksums import CHECKSUMS
from firmware_io.device_checks import about, check_port, position_of, require, sampled
from firmware_io.device_table import DeviceTable
from firmware_io.fields import size_of
from firmware_io.protocols.base import BusProtocol
from firmware_io.signals import SI_UNITS
from firmware_io.units import find_unit


def message_bytes(device: DeviceTable, message: str) -> bytes:
    """A `startup` or `poll` string as it goes on the wire."""
    try:
        return bytes.fromhex(message) if device.frame else message.encode("latin-1")
    except ValueError:
        form = 'the bytes in hexadecimal, as "AA 01"' if device.frame else "Latin-1 characters only"
        raise ValueError(f"write {form}") from None


def _check_sensor(device: DeviceTable) -> None:
    check_port(device)
    require(device.signals, "signals is missing")
    for key, messages in (("startup", device.startup), ("poll", [device.poll or ""])):
        with about(key):
            for message in messages:
                message_bytes(device, message)


def _check_binary(device: DeviceTable) -> None:
    if (frame := device.frame) is None:
        raise ValueError("a binary device needs a [devices.frame] table")
    _check_sensor(device)
    try:
        start = bytes.fromhex(frame.start)
    except ValueError:
        start = b""
    require(start, 'frame.start: write the first bytes in hexadecimal, as "AA 55"')
    end = frame.length - CHECKSUMS[frame.checksum][0]
    require(frame.checksum_from < end, "frame.checksum_from: it lies beyond the data")
    for key, field in sampled(device):
        with about(key):
            require(field.type, 'type is missing, such as "int16" or "float32"')
            size = size_of(field.number_type)
            require(
                len(start) <= position_of(field) <= end - size,
                f"position must be {len(start)} to {end - size}, between start and checksum",
            )
    if status := device.status:
        require(len(start) <= status.position < end, f"status.position: {len(start)} to {end - 1}")
        is_byte = all(isinstance(value, int) and 0 <= value <= 255 for value in status.valid)
        require(is_byte, "status.valid: a frame's status is a byte; give numbers from 0 to 255")


def _check_text(device: DeviceTable) -> None:
    if (line := device.line) is None:
        raise ValueError("a text device needs a [devices.line] table")
    _check_sensor(device)
    require(line.separator != line.decimal, "line: separator and decimal must differ")
    within = f"must be 0 to {line.columns - 1}"
    for key, field in sampled(device):
        with about(key):
            require(position_of(field) < line.columns, f"position {within}")
    for name, signal in device.signals.items():
        if signal.unit_position is not None:
            require(signal.unit_position < line.columns, f"signals.{name}: unit_position {within}")
            with about("line.units"):
                for unit in line.units.values():
                    require(find_unit(unit), f"{unit!r} is no unit that is known here")
            require(signal.unit or name in SI_UNITS, f"signals.{name}: give the unit to convert to")
    if device.status:
        require(device.status.position < line.columns, f"status.position: it {within}")


_KEYS = ("status", "startup", "poll")
TEXT = BusProtocol(_check_text, "firmware_io.sensors.stream", (*_KEYS, "line", "unit_position"))
BINARY = BusProtocol(_check_binary, "firmware_io.sensors.stream", (*_KEYS, "frame"))

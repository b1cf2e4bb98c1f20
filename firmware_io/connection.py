"""What a protocol's driver gives for the devices at one line or host."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from firmware_io.device_table import DeviceTable
from firmware_io.modbus.bursts import BurstReader
from firmware_io.modbus.master import Master
from firmware_io.reader import Reader


@dataclass(frozen=True)
class Feed:
    device: DeviceTable
    reader: Reader | None
    bursts: Sequence[BurstReader] = ()


@dataclass(frozen=True)
class Variable:
    """One that a device offers."""

    path: str
    node: str
    value: str


@dataclass(frozen=True)
class Connection:
    """Nothing is opened until the first poll."""

    feeds: Sequence[Feed]
    close: Callable[[], None]
    browse: Callable[[], list[Variable]] | None = None  # if the device can list what it offers
    masters: Mapping[str, Master] = field(default_factory=dict)  # Modbus is the one write path

"""What a bus protocol declares."""

from collections.abc import Callable
from typing import NamedTuple

from firmware_io.device_table import DeviceTable
from firmware_io.section import Section


class BusProtocol(NamedTuple):
    check: Callable[[DeviceTable], None]  # raises ValueError that names the key and the fix
    # The module with `connect(devices, machine) -> Connection` for the devices at one endpoint.
    # It is imported at the first use, since a desk command that loads a config needs no bus.
    driver: str
    keys: tuple[str, ...] = ()  # which it takes of those that `device_checks` keeps optional
    shares_port: bool = False
    options: type[Section] | None = None  # a table of its own, named after the protocol

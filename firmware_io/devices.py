"""The `[[devices]]` and `[plc]` tables, checked. docs/buses.md is their manual."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import msgspec

from firmware_io import handshake
from firmware_io.device_checks import check_common
from firmware_io.device_table import DeviceTable, Seconds
from firmware_io.fields import Index
from firmware_io.protocols import PROTOCOLS
from firmware_io.protocols.modbus import spans
from firmware_io.section import Section

_ANGLE_SIGNALS = ("azimuth", "azimuth_counts", "azimuth_pulse", "rotor_speed")
_OPTIONS = {name: protocol.options for name, protocol in PROTOCOLS.items() if protocol.options}
_LINE_KEYS = ("protocol", "baud", "data_bits", "parity", "stop_bits", "local_echo", "rs485")

if TYPE_CHECKING:
    _Keys = DeviceTable
else:
    _Keys = msgspec.defstruct(
        "_Keys",
        [
            ("protocol", Literal[tuple(PROTOCOLS)]),
            *((name, table | None, None) for name, table in _OPTIONS.items()),
        ],
        bases=(DeviceTable,),
        frozen=True,
        kw_only=True,
    )


class DeviceSettings(_Keys, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        for name in _OPTIONS:
            if name != self.protocol and getattr(self, name) is not None:
                raise ValueError(f'{name} is only for protocol = "{name}"')
        protocol = PROTOCOLS[self.protocol]
        check_common(self, protocol.keys)
        protocol.check(self)


class PlcSettings(Section, frozen=True, kw_only=True):
    """Where the trim handshake is."""

    device: str
    address: Index  # of its first holding register
    heartbeat_s: Seconds = 5.0  # after which the PLC drops a trial


def time_base_of(devices: Sequence[DeviceSettings]) -> DeviceSettings:
    """The device whose time all others are put on: the one that knows the rotor's angle best."""
    with_angle = (d for name in _ANGLE_SIGNALS for d in devices if name in d.signals)
    return next(with_angle, max(devices, key=lambda d: (bool(d.signals), d.rate_hz)))


def check_wiring(devices: Sequence[DeviceSettings], plc: PlcSettings | None) -> None:
    """Raises ValueError for tables that are each right but do not fit together."""
    owners: dict[str, str] = {}
    for index, device in enumerate(devices):
        for earlier in devices[:index]:
            _check_pair(earlier, device)
        for signal in device.signals:
            if owners.setdefault(signal, device.name) != device.name:
                raise ValueError(
                    f"devices: both {owners[signal]!r} and {device.name!r} give {signal}; keep one"
                )
    if devices:
        _check_time(devices)
    if plc is not None:
        _check_plc(devices, plc)


def _check_pair(first: DeviceSettings, second: DeviceSettings) -> None:
    if first.name == second.name:
        raise ValueError(f"devices: two are named {first.name!r}; rename one")
    if first.endpoint != second.endpoint:
        return
    both = f"devices: {first.name!r} and {second.name!r} share {first.endpoint}"
    for device in (first, second):
        if not PROTOCOLS[device.protocol].shares_port:
            raise ValueError(f"{both}, but a {device.protocol} sensor needs a port of its own")
    for key in (*_LINE_KEYS, *_OPTIONS):
        if getattr(first, key) != getattr(second, key):
            raise ValueError(f"{both}, so give them the same {key}")


def _check_time(devices: Sequence[DeviceSettings]) -> None:
    lead = time_base_of(devices)
    if lead.time_scale != 1 and lead.ring is None:
        raise ValueError(f"devices: {lead.name!r} needs a ring for its time_scale")
    for device in devices:
        if device.time_scale != lead.time_scale:
            raise ValueError(f"devices: give {device.name!r} the time_scale of {lead.name!r}")
        if device is lead or not device.signals:
            continue
        if device.counter and device.counter.synchronized:
            if lead.counter is None or lead.tick_s is None or device.tick_s != lead.tick_s:
                raise ValueError(
                    f"devices: the counter of {device.name!r} is synchronized, "
                    f"so {lead.name!r} needs a counter with the same tick_s"
                )
        elif lead.time_scale != 1:
            raise ValueError(
                f"devices: with a time_scale, {device.name!r} needs counter.synchronized = true"
            )


def _check_plc(devices: Sequence[DeviceSettings], plc: PlcSettings) -> None:
    choices = {device.name: device for device in devices if device.is_modbus}
    if plc.device not in choices:
        known = ", ".join(map(repr, choices)) or "there is none in [[devices]]"
        raise ValueError(f"plc.device: {plc.device!r} is not a Modbus device ({known})")
    device = choices[plc.device]
    try:
        start = device.locate(plc.address, "holding")[1]
    except ValueError as error:
        raise ValueError(f"plc.address: {error}") from None
    if start + handshake.SPAN > 65536:
        raise ValueError(f"plc.address: the {handshake.SPAN} registers run past the last address")
    for key, table, first, count in spans(device):
        written = first < start + handshake.SPAN and start + handshake.COMMAND < first + count
        if table == "holding" and written:
            raise ValueError(f"plc.address: commands would overwrite {key} of {device.name!r}")
    if plc.heartbeat_s < 4 * device.timeout_s:
        raise ValueError(
            f"plc.heartbeat_s: one lost reply would end a trial; set timeout_s of "
            f"{device.name!r} to {plc.heartbeat_s / 4:g} or less"
        )

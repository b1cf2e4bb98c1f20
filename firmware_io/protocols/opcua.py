"""OPC UA, which is only read."""

import re
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from firmware_io.device_checks import about, check_register_slot, check_ring, position_of, require
from firmware_io.device_table import DeviceTable, RingSettings, Text
from firmware_io.fields import Field, Rate
from firmware_io.protocols.base import BusProtocol
from firmware_io.section import Section

NODE_ID = re.compile(
    r"(?:ns=(?P<index>\d{1,4});|nsu=(?P<uri>.+?);)?"
    r"(?P<identifier>i=\d{1,9}|s=.+|g=[-0-9a-fA-F]{36}|b=[A-Za-z0-9+/=]+)"
)
_FILES = ("certificate", "private_key", "server_certificate")


class OpcUaSettings(Section, frozen=True, kw_only=True):
    security: Literal["none", "sign", "sign_and_encrypt"] | None = None  # the last, given files
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    certificate: Path | None = None
    private_key: Path | None = None
    server_certificate: Path | None = None  # the only one that is trusted
    user: Text | None = None
    password_file: Path | None = None
    password_env: Text | None = None
    time_stamps: Literal["source", "server"] = "source"
    publish_hz: Rate = 5.0

    def __post_init__(self) -> None:
        for key in _FILES:
            if self.is_secure:
                require(getattr(self, key), f"{key} is missing; security needs {', '.join(_FILES)}")
            else:
                require(getattr(self, key) is None, f'{key} is not used with security = "none"')
        passwords = (self.password_file is not None) + (self.password_env is not None)
        require(passwords == bool(self.user), "give user with either password_file or password_env")

    @property
    def is_secure(self) -> bool:
        if self.security is None:
            return any(getattr(self, key) for key in _FILES)
        return self.security != "none"


def holds_registers(device: DeviceTable) -> bool:
    """Whether its ring is an array of 16-bit registers, and not of one value an element."""
    return any(signal.type for signal in device.signals.values())


def _check(device: DeviceTable) -> None:
    _check_url(device)
    if device.ring:
        _check_array(device, device.ring)
        return
    require(device.counter is None, "counter is only for a ring; a subscription has time stamps")
    require(
        device.patience_s >= 2 / device.options(OpcUaSettings).publish_hz,
        "opcua.publish_hz: it is too low for stale_s; raise one of them",
    )
    for name, signal in device.signals.items():
        with about(f"signals.{name}"):
            _check_node(signal)


def _check_url(device: DeviceTable) -> None:
    form = 'opcua needs url, as "opc.tcp://192.0.2.10:4840", and no host or serial_port'
    try:
        url = urlsplit(device.url or "")
        is_whole = url.scheme == "opc.tcp" and url.hostname and url.port
    except ValueError:
        raise ValueError(form) from None
    require("@" not in url.netloc, "url: a password does not belong here; see opcua.password_file")
    require(is_whole and not (device.host or device.serial_port), form)


def _check_node(field: Field | RingSettings) -> None:
    is_placed = field.address is not None or getattr(field, "position", None) is not None
    require(field.node and not is_placed and not field.table, "give node here, and no other place")
    require(
        NODE_ID.fullmatch(field.node or ""),
        'node must be a node id, as "ns=2;s=Rotor.Azimuth"; `rotorwatch check --browse` lists them',
    )


def _check_array(device: DeviceTable, ring: RingSettings) -> None:
    check_ring(device, ring)
    assert device.counter
    for key, part in (("ring", ring), ("counter", device.counter)):
        with about(key):
            _check_node(part)
    for name, signal in device.signals.items():
        with about(f"signals.{name}"):
            require(signal.node is None, "give position here, not node")
            last = ring.slot_registers - 1
            require(1 <= position_of(signal) <= last, f"position must be 1 to {last}")
    if holds_registers(device):
        check_register_slot(device, ring)


OPC_UA = BusProtocol(
    _check, "firmware_io.opcua.feeds", ("url", "ring", "node"), True, OpcUaSettings
)

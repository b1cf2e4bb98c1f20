"""The OPC UA driver."""

from collections.abc import Sequence
from importlib.util import find_spec

from firmware_io.connection import Connection, Feed
from firmware_io.device_table import DeviceTable
from firmware_io.errors import InputError
from firmware_io.ports import Machine


def require_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise InputError("OPC UA needs asyncua: pip install 'rotorwatch[opcua]'")


def connect(devices: Sequence[DeviceTable], machine: Machine) -> Connection:
    require_asyncua()
    from firmware_io.opcua.readers import ArrayRingReader, SubscriptionReader
    from firmware_io.opcua.session import Session

    try:
        session = Session(devices[0], machine.now)
    except InputError as error:
        raise InputError(f"devices: {devices[0].name!r}: {error}") from None
    feeds = [
        Feed(
            device,
            (ArrayRingReader if device.ring else SubscriptionReader)(device, session, machine.now),
        )
        for device in devices
        if device.signals
    ]
    return Connection(feeds, session.close, session.browse)

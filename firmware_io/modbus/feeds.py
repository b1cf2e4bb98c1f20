"""The Modbus driver."""

from collections.abc import Sequence

from firmware_io.connection import Connection, Feed
from firmware_io.device_table import DeviceTable
from firmware_io.modbus.bursts import BurstReader
from firmware_io.modbus.master import Master, open_line
from firmware_io.modbus.polling import PollingReader
from firmware_io.modbus.ring import RegisterRingReader
from firmware_io.ports import Machine
from firmware_io.reader import Reader


def modbus_reader(master: Master) -> Reader:
    return RegisterRingReader(master) if master.device.ring else PollingReader(master)


def connect(devices: Sequence[DeviceTable], machine: Machine) -> Connection:
    line = open_line(devices[0], machine)
    masters = {device.name: Master(device, line) for device in devices}
    feeds = [
        Feed(
            master.device,
            modbus_reader(master) if master.device.signals else None,
            [BurstReader(master, settings) for settings in master.device.bursts],
        )
        for master in masters.values()
        if master.device.signals or master.device.bursts
    ]
    return Connection(feeds, line.close, masters=masters)

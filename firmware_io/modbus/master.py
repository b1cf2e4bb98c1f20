"""The Modbus master of one device."""

from firmware_io.device_table import DeviceTable
from firmware_io.fields import Table
from firmware_io.modbus.line import Line
from firmware_io.modbus.queries import NoReplyError, RefusedError, read_query, write_query
from firmware_io.modbus.rtu import RtuLine
from firmware_io.modbus.tcp import TcpLine
from firmware_io.ports import THIS_MACHINE, Machine

__all__ = ["Master", "NoReplyError", "RefusedError", "open_line"]


def open_line(device: DeviceTable, machine: Machine = THIS_MACHINE) -> Line:
    return (TcpLine if device.protocol == "modbus_tcp" else RtuLine)(device, machine)


class Master:
    """Every method raises LinkError. The line rations its time by `client`."""

    def __init__(self, device: DeviceTable, line: Line | None = None, client: str = "") -> None:
        self.device = device
        self.line = line or open_line(device)
        self._client = client or device.name

    def read(self, table: Table, address: int, count: int) -> bytes:
        """Two bytes for each register, or eight bits to a byte with the lowest first."""
        try:
            return self.line.ask(self._client, self.device, read_query(table, address, count))[2:]
        except RefusedError as error:
            error.args = (f"{table} {address} to {address + count - 1} on the wire: {error}",)
            raise

    def write(self, address: int, data: bytes) -> None:
        """Holding registers, in one frame, once. After a LinkError it may have been applied."""
        self.line.ask(self._client, self.device, write_query(address, data))

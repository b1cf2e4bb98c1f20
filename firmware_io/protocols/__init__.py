"""The bus protocols. A new one is a file here and a line in `PROTOCOLS`."""

from firmware_io.protocols import modbus, opcua, sensors
from firmware_io.protocols.base import BusProtocol

PROTOCOLS: dict[str, BusProtocol] = {
    "modbus_tcp": modbus.MODBUS,
    "modbus_rtu": modbus.MODBUS,
    "modbus_rtu_over_tcp": modbus.MODBUS,
    "text": sensors.TEXT,
    "binary": sensors.BINARY,
    "opcua": opcua.OPC_UA,
}

"""The findings as read-only Modbus registers."""

from edge.scada.registers import ScadaStatus
from edge.scada.server import ScadaServer

__all__ = ["ScadaServer", "ScadaStatus"]

"""The findings as read-only Modbus registers."""

from edge.outputs.scada.registers import ScadaStatus
from edge.outputs.scada.server import ScadaServer

__all__ = ["ScadaServer", "ScadaStatus"]

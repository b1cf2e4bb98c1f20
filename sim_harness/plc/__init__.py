"""The virtual PLC: the reference for the trim handshake, with no socket and no clock."""

from sim_harness.plc.logic import Judged, PlcLimits, TrimLogic
from sim_harness.plc.recording import RecordingPlant
from sim_harness.plc.virtual import Plant, VirtualPlc

__all__ = ["Judged", "Plant", "PlcLimits", "RecordingPlant", "TrimLogic", "VirtualPlc"]

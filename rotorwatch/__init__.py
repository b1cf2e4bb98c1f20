"""The Python API. Only the names in `__all__` are public.

>>> import rotorwatch
>>> result = rotorwatch.analyze("recordings/", config="turbine.toml")
>>> result.findings.rotor_imbalance.state
'fault'
"""

from edge.calibration import Calibration, load_calibration
from edge.config import Config, load_config
from edge.findings import (
    BearingFault,
    Finding,
    Findings,
    LoadSensor,
    MassImbalance,
    PitchMisalignment,
    PitchSystem,
    RotorImbalance,
    YawMisalignment,
)
from edge.offline.rebalance import Advice
from edge.outputs.analysis import Analysis
from edge.outputs.episodes import FaultEpisode
from firmware_io.errors import InputError
from rotorwatch._api import analyze, calibrate, read, rebalance

__all__ = [
    "Advice",
    "Analysis",
    "BearingFault",
    "Calibration",
    "Config",
    "FaultEpisode",
    "Finding",
    "Findings",
    "InputError",
    "LoadSensor",
    "MassImbalance",
    "PitchMisalignment",
    "PitchSystem",
    "RotorImbalance",
    "YawMisalignment",
    "analyze",
    "calibrate",
    "load_calibration",
    "load_config",
    "read",
    "rebalance",
]

"""The simulated turbine. It shares no code with the product that it tests."""

from sim_harness.turbine.checks import ScenarioError
from sim_harness.turbine.designs import DESIGNS, Design
from sim_harness.turbine.faults import (
    Curtailment,
    GaugeFault,
    Icing,
    MassImbalance,
    PitchMisalignment,
    Stop,
    YawError,
)
from sim_harness.turbine.scenario import Scenario, Waves, Weather, Wind, WindChange
from sim_harness.turbine.sensors import Sensors
from sim_harness.turbine.simulation import Turbine
from sim_harness.turbine.truth import Truth

__all__ = [
    "DESIGNS",
    "Curtailment",
    "Design",
    "GaugeFault",
    "Icing",
    "MassImbalance",
    "PitchMisalignment",
    "Scenario",
    "ScenarioError",
    "Sensors",
    "Stop",
    "Truth",
    "Turbine",
    "Waves",
    "Weather",
    "Wind",
    "WindChange",
    "YawError",
]

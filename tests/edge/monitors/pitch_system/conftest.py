import numpy as np
import pytest

from edge.calibration import Calibration
from edge.config import Config
from edge.offline.training.pitch_system import findings_of
from firmware_io.block import Block
from sim_harness.turbine.actuator import Actuator
from sim_harness.turbine.actuator_settings import ActuatorParameters


def wandering(time, blade):
    return (
        12 + 2 * np.sin(0.21 * time) + np.sin(0.67 * time) + 0.5 * np.sin(1.27 * time + 2 * blade)
    )


@pytest.fixture
def bench():
    """Three actuators on a test bench, under a demand in degrees."""

    def make(*faults, seconds=90, rate_hz=50, demand=wandering, without=(), **parameters):
        time = np.arange(0, seconds, 1 / rate_hz)
        signals = {}
        for blade in (1, 2, 3):
            asked = np.radians(demand(time, blade))
            load = 6e6 + 1.5e6 * np.sin(1.27 * time + 2 * blade)
            fault = next((each for each in faults if each.blade == blade), None)
            actuator = Actuator(ActuatorParameters(**parameters), fault, blade, asked[0], load[0])
            rows = (asked, *actuator.run(asked, load, 1 / rate_hz)[1:])
            names = ("pitch_demand", "pitch", "valve_command", "valve_position")
            for name, values in zip(names, rows, strict=True):
                if not any(word in name for word in without):
                    signals[f"blade{blade}_{name}"] = values
        return Block(time, signals)

    return make


@pytest.fixture
def watch():
    """The findings after each `step` samples."""

    def run(*blocks, step=500, config=None, calibration=None):
        pieces = [b.cut(start, start + step) for b in blocks for start in range(0, len(b), step)]
        return findings_of(pieces, config or Config(), calibration or Calibration())

    return run

"""Runs of the turbine with one pitch-system fault, and the recordings behind the default model.

`python -m sim_harness.pitch_trials FOLDER` writes those recordings, a subfolder for each label.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from edge.monitors.pitch_system.frames import SIGNALS
from firmware_io.block import Block
from sim_harness.turbine import Scenario, Sensors, Turbine, Waves, Wind
from sim_harness.turbine.actuator_settings import (
    SIX_FAULTS,
    ActuatorParameters,
    Drive,
    FaultKind,
    random_fault,
)

ONSET_S = (40.0, 70.0)
FAULT_S = 40.0  # that a trial goes on after the onset
WINDS = (14.0, 22.0)  # m/s, the span of the load cases of Cho et al.


def trial_scenario(
    seed: int,
    kind: FaultKind | None,
    *,
    shift: float = 0.0,
    drive: Drive = "hydraulic",
    rate_hz: float = 50.0,
) -> Scenario:
    """Above rated wind; half of the turbines float, and half have individual pitch control."""
    rng = np.random.default_rng([seed, 1])
    wind = Wind(speed=float(rng.uniform(*WINDS)), shear=float(rng.uniform(0.05, 0.25)))
    floats, ipc = (rng.random(2) < 0.5).tolist()
    onset_s = float(rng.uniform(*ONSET_S))
    faults = () if kind is None else (random_fault(kind, onset_s, rng),)
    return Scenario(
        seed=seed,
        wind=wind,
        waves=Waves(height_m=0.7 + 0.205 * wind.speed, period_s=10.5) if floats else None,
        ipc=ipc,
        actuator=ActuatorParameters(drive=drive).shifted(shift, rng),
        actuator_faults=faults,
        sensors=Sensors(sets=("pitch_system",), rate_hz=rate_hz),
    )


def pitch_block(turbine: Turbine, seconds: float) -> Block:
    """Of the pitch system's signals alone."""
    signals = turbine.advance(seconds)
    return Block(signals["time"], {name: signals[name] for name in SIGNALS if name in signals})


def trial_block(scenario: Scenario, fault_s: float = FAULT_S) -> Block:
    onset_s = min((fault.start_s for fault in scenario.actuator_faults), default=ONSET_S[1])
    return pitch_block(Turbine(scenario), onset_s + fault_s)


def training_scenario(seed: int, kind: FaultKind | None) -> Scenario:
    """The nominal actuator, seen through valve sensors of any quality and at several rates."""
    rng = np.random.default_rng([seed, 2])
    scenario = trial_scenario(seed, kind, rate_hz=float(rng.choice((10, 20, 50, 50))))
    return replace(scenario, actuator=ActuatorParameters(valve_noise=rng.uniform(0, 0.005)))


def write_examples(folder: Path, count: int) -> None:
    """`count` recordings of each fault and of health. Their seeds are below a million."""
    for index, kind in enumerate((*SIX_FAULTS, None)):
        subfolder = folder / (kind or "healthy")
        subfolder.mkdir(parents=True, exist_ok=True)
        for number in range(count if kind else -(-count // 4)):
            block = trial_block(training_scenario(100_000 * (index + 1) + number, kind), 25.0)
            signals = {name: values.astype(np.float32) for name, values in block.signals.items()}
            columns: dict[str, Any] = {"time": block.time, **signals}
            np.savez(subfolder / f"{number:04}.npz", **columns)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write recordings for `rotorwatch train pitch`.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=240, help="of each fault")
    options = parser.parse_args()
    write_examples(options.folder, options.count)

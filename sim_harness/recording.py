"""Writes a simulated run as a CSV recording, and notes its truth as it goes."""

from collections.abc import Callable
from pathlib import Path

import msgspec
import numpy as np

from firmware_io.signals import SI_UNITS
from sim_harness.aeroelastic.turbine import WrappedTurbine
from sim_harness.turbine import Scenario, Truth, Turbine

_TRUTH_EVERY_S = 10.0


class RecordedTruth(msgspec.Struct, frozen=True):
    file: str
    seconds: float
    scenario: Scenario
    states: list[Truth]  # the first, each one at which the mode or the faults changed, the last


def write_recording(
    turbine: Turbine | WrappedTurbine,
    seconds: float,
    path: Path,
    on_progress: Callable[[float], None],
) -> RecordedTruth:
    """The file appears only when it is whole. `on_progress` gets each further stretch."""
    header = ["time [s]", *(f"{name} [{SI_UNITS.get(name, 'rad')}]" for name in turbine.signals)]
    digits = ["%.12g", *("%d" if name == "azimuth_counts" else "%.7g" for name in turbine.signals)]
    row = ",".join(digits) + "\n"
    states = [turbine.truth()]
    unfinished = path.with_name(f".{path.name}.part")
    try:
        with unfinished.open("w", encoding="utf-8", newline="") as file:
            file.write(",".join(header) + "\n")
            for start_s in np.arange(0, seconds, _TRUTH_EVERY_S):
                stretch_s = min(_TRUTH_EVERY_S, seconds - float(start_s))
                samples = np.column_stack(list(turbine.advance(stretch_s).values()))
                file.write(row * len(samples) % tuple(samples.ravel().tolist()))
                if _state(truth := turbine.truth()) != _state(states[-1]):
                    states.append(truth)
                on_progress(stretch_s)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    if states[-1].time_s < turbine.time_s:
        states.append(turbine.truth())
    return RecordedTruth(path.name, seconds, turbine.scenario, states)


def _state(truth: Truth) -> tuple[object, ...]:
    return truth.mode, truth.faults, truth.actuator_faults

"""What the signal checks make of the few seconds that `check` listens."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

import numpy as np

from edge.config import Config
from edge.preprocessing.front_end import FrontEnd
from firmware_io.block import Block

_STANDSTILL_RAD_S = 0.05


def signal_hints(blocks: Iterable[Block], names: Container[str], config: Config) -> Iterator[str]:
    """`names` are the signals whose registers make sense."""
    front_end = FrontEnd(config, hindsight=True)
    states = []
    for block in blocks:
        signals = {name: values for name, values in block.signals.items() if name in names}
        states += [state for _, state in front_end.step(replace(block, signals=signals, bursts=()))]
    states += [state for _, state in front_end.flush(in_haste=True)]
    # The survey tells of missing values, with the device that they should come from.
    found = [bad for bad in states[-1].bad_signals if bad.kind != "missing"]
    yield from (f"{bad.signal} {bad.reason}: {bad.advice}" for bad in found)
    speeds = np.abs(np.concatenate([state.speed_rad_s for state in states]))
    speeds = speeds[np.isfinite(speeds)]
    if not found and len(speeds) and np.median(speeds) < _STANDSTILL_RAD_S:
        yield "the rotor stands still: check again while it turns, for the direction and the units"

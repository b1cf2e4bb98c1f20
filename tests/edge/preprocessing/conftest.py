from dataclasses import dataclass

import msgspec
import numpy as np
import pytest

from edge import memory
from edge.config import Config
from edge.preprocessing.front_end import FrontEnd
from edge.preprocessing.orders import OrderTracker
from firmware_io.block import Block
from firmware_io.signals import SI_UNITS


@dataclass
class Run:
    stages: dict
    blocks: list
    states: list

    @property
    def time(self):
        return np.concatenate([block.time for block in self.blocks])

    def signal(self, name):
        return np.concatenate([b.signals.get(name, b.time * np.nan) for b in self.blocks])

    def state(self, field):
        return np.concatenate([getattr(state, field) for state in self.states])

    def turns(self, field):
        return np.concatenate([getattr(state.revolutions, field) for state in self.states])

    def samples(self, name):
        return np.concatenate([s.revolutions.samples[name] for s in self.states if s.revolutions])

    def quality(self, name):
        return self.stages["cleaner"].quality()[name]

    def line(self, name, order=1):
        return self.stages["orders"].orders()[name][str(order)]

    def azimuth_error_deg(self, truth):
        return np.degrees(np.angle(np.exp(1j * (self.state("azimuth_rad") - truth))))


def _run(blocks, size=None, restore=False, checked=False, hindsight=False, **tables):
    """`restore` swaps in fresh stages, from saved state, at every block.

    Made-up signals are of no real turbine, so the signal checks are off unless `checked`.
    """
    if not checked:
        tables["cleaning"] = {"trusted": list(SI_UNITS)} | tables.get("cleaning", {})
    config = msgspec.convert(tables, Config)

    def fresh():
        front, orders = FrontEnd(config, hindsight=hindsight), OrderTracker()
        return front, front.stages() | {"orders": orders}

    blocks = [blocks] if isinstance(blocks, Block) else list(blocks)
    if size:
        blocks = [b.cut(start, start + size) for b in blocks for start in range(0, len(b), size)]
    front, stages = fresh()
    run = Run(stages, [], [])
    for raw in [*blocks, None]:
        if restore:
            saved = memory.save(run.stages)
            front, run.stages = fresh()
            memory.restore(run.stages, saved)
        for block, state in front.flush() if raw is None else front.step(raw):
            run.blocks.append(block)
            run.states.append(state)
            run.stages["orders"].update(state)
    return run


@pytest.fixture
def front_end():
    return _run


@pytest.fixture
def rotor():
    """Time, angle and speed of a rotor in gusty wind."""

    def make(rate=25, seconds=300):
        time = np.arange(rate * seconds) / rate
        angle = 2 + 1.1 * time + 1.5 * np.sin(time / 15) + 0.05 * np.sin(time / 2.3)
        return time, angle, 1.1 + 0.1 * np.cos(time / 15) + 0.05 / 2.3 * np.cos(time / 2.3)

    return make


@pytest.fixture
def rng():
    return np.random.default_rng(7)

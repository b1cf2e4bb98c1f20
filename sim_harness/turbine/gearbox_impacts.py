"""When a spall is rolled over, and how hard."""

import math

import numpy as np

from sim_harness.turbine.designs import Floats
from sim_harness.turbine.gearbox_settings import ROLLERS, SHAFT_RATIOS, Defect

_JITTER = 0.01  # of the interval between impacts, as the rollers shift in their pockets
_IMPULSE = 0.045  # N·s at rated speed and load


class Impacts:
    def __init__(self, defect: Defect, rng: np.random.Generator) -> None:
        self.defect, self.rng = defect, rng
        rollers, slip = ROLLERS[defect.shaft], rng.uniform(0.0, 0.01)
        ratio = SHAFT_RATIOS[defect.shaft]
        self.interval = math.tau / (ratio * rollers.passes_per_turn(defect.part, slip))
        # A spall on a part that turns goes in and out of the load zone.
        carried = {"inner_race": 1.0, "ball": rollers.passes_per_turn("cage", slip)}
        self.zone_order = ratio * carried.get(defect.part, 0.0)
        self.next_angle: float | None = None

    def impulses(self, time: Floats, angle: Floats, severity: Floats) -> Floats:
        """In each sample, in N·s. `angle` is the rotor's; `severity` is 1 at rated power."""
        impulses = np.zeros(len(angle))
        if self.next_angle is None:
            self.next_angle = angle[0] + self.rng.uniform(0, self.interval)
        reached = np.maximum.accumulate(angle)
        while self.next_angle <= reached[-1]:
            sample = np.searchsorted(reached, self.next_angle)
            zone = max(0.15, (1 + math.cos(self.zone_order * self.next_angle)) / 2)
            impulses[sample] += zone * self.rng.lognormal(0, 0.2)
            self.next_angle += self.interval * (1 + _JITTER * self.rng.standard_normal())
        return _IMPULSE * self.defect.size * impulses * severity * (time >= self.defect.start_s)

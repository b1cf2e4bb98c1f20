"""Puts azimuth, production and revolutions together."""

import math
from collections.abc import Container

import msgspec

from edge.config import Config
from edge.memory import signals
from edge.operating_state import OperatingState
from edge.preprocessing.azimuth import AzimuthTracker
from edge.preprocessing.conventions import within_turn
from edge.preprocessing.elapsed_time import sample_rate
from edge.preprocessing.production import ProductionJudge
from edge.preprocessing.revolutions import RevolutionCutter
from firmware_io.block import Block


class _Memory(msgspec.Struct):
    rate_hz: float = math.nan
    azimuth: AzimuthTracker = msgspec.field(default_factory=AzimuthTracker)
    production: ProductionJudge = msgspec.field(default_factory=ProductionJudge)
    revolutions: RevolutionCutter = msgspec.field(default_factory=RevolutionCutter)


class OperatingTracker:
    """Takes cleaned blocks. Nothing is carried across a restart but the turbine's top speed."""

    learned_from = (
        "azimuth",
        *signals("rotor_speed", "azimuth", "azimuth_counts", "azimuth_pulse"),
    )

    def __init__(self, config: Config) -> None:
        self.config = config
        self.memory = _Memory()

    def update(self, block: Block, set_aside: Container[str] = ()) -> OperatingState:
        if block.restart:
            self.memory = _Memory(production=self.memory.production.restarted())
        memory = self.memory
        if math.isnan(memory.rate_hz):
            memory.rate_hz = sample_rate(block.time)
        motion = memory.azimuth.follow(block, self.config, set_aside)
        producing, steady = memory.production.judge(block, motion.speed_rad_s, self.config)
        return OperatingState(
            rate_hz=memory.rate_hz,
            azimuth_rad=within_turn(motion.angle),
            speed_rad_s=motion.speed_rad_s,
            azimuth_is_absolute=motion.is_absolute,
            producing=producing,
            steady=steady,
            revolutions=memory.revolutions.cut(block, motion, steady),
        )

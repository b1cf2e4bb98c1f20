"""Puts azimuth, production and revolutions together."""

import math

import msgspec

from edge.cleaning.clock import sample_rate
from edge.cleaning.conventions import within_turn
from edge.config import Config
from edge.operating.azimuth import AzimuthTracker
from edge.operating.production import ProductionJudge
from edge.operating.revolutions import RevolutionCutter
from edge.operating_state import OperatingState
from firmware_io.block import Block


class _Memory(msgspec.Struct):
    rate_hz: float = math.nan
    azimuth: AzimuthTracker = msgspec.field(default_factory=AzimuthTracker)
    production: ProductionJudge = msgspec.field(default_factory=ProductionJudge)
    revolutions: RevolutionCutter = msgspec.field(default_factory=RevolutionCutter)


class OperatingTracker:
    """Takes cleaned blocks. Nothing is carried across a restart but the turbine's top speed."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.memory = _Memory()

    def update(self, block: Block) -> OperatingState:
        if block.restart:
            self.memory = _Memory(production=self.memory.production.restarted())
        memory = self.memory
        if math.isnan(memory.rate_hz):
            memory.rate_hz = sample_rate(block.time)
        motion = memory.azimuth.follow(block, self.config)
        producing, steady = memory.production.judge(block, motion.speed, self.config)
        return OperatingState(
            rate_hz=memory.rate_hz,
            azimuth=within_turn(motion.angle),
            speed=motion.speed,
            azimuth_is_absolute=motion.is_absolute,
            producing=producing,
            steady=steady,
            revolutions=memory.revolutions.cut(block, motion, steady),
        )

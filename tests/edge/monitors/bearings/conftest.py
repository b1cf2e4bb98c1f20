import numpy as np
import pytest

from edge.config import Config
from edge.monitors.bearings.settings import Bearing, FaultOrders, VibrationSettings
from edge.offline.analyze import analyze_blocks
from firmware_io.block import Block

ORDERS = FaultOrders(inner_race=5.415, outer_race=3.585, ball=4.714)


class Rig:
    """A plain test signal that shares nothing with the simulated gearbox."""

    rate_hz = 6000.0

    def config(self, vibration=None, **keys):
        keys = {"name": "hs", "signal": "acc", "shaft_ratio": 97.0, "orders": ORDERS} | keys
        return Config(bearings=(Bearing(**keys),), vibration=VibrationSettings(**vibration or {}))

    def block(self, order=None, seconds=4.0, swing=0.0, seed=0, size=8.0, start_s=0.0, **more):
        """Noise, and a ring at 2 kHz `order` times a turn of a shaft near 20 Hz."""
        time = np.arange(round(seconds * self.rate_hz)) / self.rate_hz
        shaft_hz = 20 * (1 + swing / 2 * np.sin(2 * np.pi * time / seconds))
        turns = np.cumsum(shaft_hz) / self.rate_hz
        values = np.random.default_rng(seed).standard_normal(len(time))
        if order:
            since_s = (order * turns % 1) / (order * shaft_hz)
            values += size * np.exp(-900 * since_s) * np.sin(2 * np.pi * 2000 * since_s)
        for mesh in more.pop("meshes", ()):
            values += sum(20 / k * np.sin(2 * np.pi * k * mesh * turns + k) for k in range(1, 6))
        signals = {"acc": values, "rotor_speed": 2 * np.pi * shaft_hz / 97}
        return Block(time + start_s, signals, **more)

    def finding(self, blocks, config=None):
        blocks = [blocks] if isinstance(blocks, Block) else blocks
        return analyze_blocks(blocks, config or self.config()).bearing

    def reading(self, finding, method):
        return next(reading for reading in finding.readings if reading.method == method)


@pytest.fixture(scope="session")
def rig():
    return Rig()

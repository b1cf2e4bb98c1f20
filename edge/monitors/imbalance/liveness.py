"""Tells a sensor that feels the turbine from a dead one that still gives noise.

A producing turbine shows its tower's mode and its 3P. Noise alone has a flat spectrum, and no 1P
either, which would pass for a perfect rotor.
"""

from functools import cache

import msgspec
import numpy as np

from edge.monitors.imbalance.channels import FORE_AFT, SIDE_SIDE
from edge.operating_state import SAMPLES_PER_REVOLUTION
from firmware_io.block import Floats

# The live spectra of the other channels can be as flat as noise.
JUDGED = (
    FORE_AFT,
    SIDE_SIDE,
    "nod_acceleration",
    "shaft_tilt_moment",
    "shaft_yaw_moment",
    "gearbox_lateral_velocity",
    "gearbox_vertical_velocity",
)
_ORDERS = (0.7, 6.5)
# Limits on a spectrum's unevenness and on its highest line. After two flat batches it takes the
# higher ones, so that chance does not revive a dead sensor.
_FLAT, _SHAPED = (0.3, 16.0), (0.6, 35.0)
_SURELY_DEAD = 3  # batches in a row


@cache
def _taper(turns: int) -> Floats:
    return np.hanning(turns * SAMPLES_PER_REVOLUTION)


def _shapes(samples: Floats) -> Floats:
    """(turns, channels, azimuths) to each channel's unevenness and its highest line."""
    turns = len(samples)
    series = samples.transpose(1, 0, 2).reshape(samples.shape[1], -1)
    lines = np.fft.rfft((series - series.mean(axis=1, keepdims=True)) * _taper(turns))
    power = np.abs(lines[:, round(_ORDERS[0] * turns) : round(_ORDERS[1] * turns)]) ** 2 + 1e-200
    level = np.exp(np.log(power).mean(axis=1) + np.euler_gamma)  # of white noise, its mean
    return np.array([np.log(power.mean(axis=1) / level), power.max(axis=1) / level]).T


class Liveness(msgspec.Struct):
    flat_batches: dict[str, int] = msgspec.field(default_factory=dict)

    def flat(self, samples: Floats) -> list[str]:
        """The channels that show only noise in this batch. `samples` has a row for each JUDGED."""
        before, self.flat_batches = self.flat_batches, {}
        present = np.flatnonzero(np.isfinite(samples).all(axis=(0, 2)))
        shapes = _shapes(samples[:, present]).tolist() if len(present) else []
        for row, (unevenness, line) in zip(present, shapes, strict=True):
            name, count = JUDGED[row], before.get(JUDGED[row], 0)
            least = _SHAPED if count >= 2 else _FLAT
            if unevenness < least[0] and line < least[1]:
                self.flat_batches[name] = min(count + 1, _SURELY_DEAD)
        return list(self.flat_batches)

    @property
    def dead(self) -> tuple[str, ...]:
        return tuple(name for name, count in self.flat_batches.items() if count >= _SURELY_DEAD)

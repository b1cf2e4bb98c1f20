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


def spectrum_shapes(samples: Floats) -> Floats:
    """(batches, turns, JUDGED, azimuths) to each one's unevenness and highest line, or NaN."""
    batches, turns = samples.shape[:2]
    shapes = np.full((batches, len(JUDGED), 2), np.nan)
    present = np.isfinite(samples[..., 0].sum(axis=1))
    series = samples.transpose(0, 2, 1, 3)[present].reshape(-1, turns * SAMPLES_PER_REVOLUTION)
    lines = np.fft.rfft((series - series.mean(axis=1, keepdims=True)) * _taper(turns))
    lines = lines[:, round(_ORDERS[0] * turns) : round(_ORDERS[1] * turns)]
    power = lines.real**2 + lines.imag**2 + 1e-200
    level = np.exp(np.log(power).mean(axis=1) + np.euler_gamma)  # of white noise, its mean
    shapes[present] = np.array([np.log(power.mean(axis=1) / level), power.max(axis=1) / level]).T
    return shapes


class Liveness(msgspec.Struct):
    flat_batches: dict[str, int] = msgspec.field(default_factory=dict)

    def flat(self, shapes: list[list[float]]) -> list[str]:
        """The channels that show only noise in one batch, by its `spectrum_shapes`."""
        before, self.flat_batches = self.flat_batches, {}
        for name, (unevenness, line) in zip(JUDGED, shapes, strict=True):
            count = before.get(name, 0)
            least = _SHAPED if count >= 2 else _FLAT
            if unevenness < least[0] and line < least[1]:
                self.flat_batches[name] = min(count + 1, _SURELY_DEAD)
        return list(self.flat_batches)

    @property
    def dead(self) -> tuple[str, ...]:
        return tuple(name for name, count in self.flat_batches.items() if count >= _SURELY_DEAD)

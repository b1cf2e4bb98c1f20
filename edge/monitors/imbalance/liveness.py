"""Tells a sensor that feels the turbine from a dead one that still gives noise.

A producing turbine shows its tower's mode and its 3P. Noise alone has a flat spectrum, and no 1P
either, which would pass for a perfect rotor.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import msgspec
import numpy as np

from cext import welch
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

Shape = Sequence[float]  # a spectrum's unevenness, and its highest line


@cache
def _taper(turns: int) -> Floats:
    return np.hanning(turns * SAMPLES_PER_REVOLUTION)


def spectrum_shapes(waves: Mapping[str, Floats], turns: int, hop: int) -> list[dict[str, Shape]]:
    """For each batch of `turns` in these (turns, azimuths). NaN where it has a hole."""
    series = (samples.ravel() for samples in waves.values())
    pieces = welch.segments(series, _taper(turns), hop * SAMPLES_PER_REVOLUTION)
    lines = np.fft.rfft(pieces)[..., round(_ORDERS[0] * turns) : round(_ORDERS[1] * turns)]
    power, count = lines.real**2 + lines.imag**2 + 1e-200, lines.shape[2]
    level = np.exp(np.log(power).sum(axis=2) / count + np.euler_gamma)  # of white noise, its mean
    shapes = np.array([np.log(power.sum(axis=2) / count / level), power.max(axis=2) / level])
    return [dict(zip(waves, batch, strict=True)) for batch in shapes.T.tolist()]


class Liveness(msgspec.Struct):
    flat_batches: dict[str, int] = msgspec.field(default_factory=dict)

    def flat(self, shapes: dict[str, Shape]) -> list[str]:
        """The channels that show only noise in one batch, by its `spectrum_shapes`."""
        before, self.flat_batches = self.flat_batches, {}
        for name, (unevenness, line) in shapes.items():
            count = before.get(name, 0)
            least = _SHAPED if count >= 2 else _FLAT
            if unevenness < least[0] and line < least[1]:
                self.flat_batches[name] = min(count + 1, _SURELY_DEAD)
        return list(self.flat_batches)

    @property
    def dead(self) -> tuple[str, ...]:
        return tuple(name for name, count in self.flat_batches.items() if count >= _SURELY_DEAD)

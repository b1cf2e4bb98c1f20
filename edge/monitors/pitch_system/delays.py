"""Tells a change in the bus's delay, which all blades share, from a fault of one.

Such a change shows only on a blade that is moving. While the others stand or turn round, it looks
like that blade's own trouble, unless another delay is tried on all three.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from edge.monitors.pitch_system.filtering import simulate
from edge.monitors.pitch_system.model import EARLIEST_FRAMES, LATEST_FRAMES, Response
from firmware_io.block import Flags, Floats

SPAN_FRAMES = 4  # over which a delay must fit
LEFT_OVER = 0.15  # of the misfit, at most, by a delay that explains it
_DELAYS = np.arange(2 * EARLIEST_FRAMES, LATEST_FRAMES + 3, 0.25)  # frames
_MARGIN = -2 * EARLIEST_FRAMES + 1


@dataclass(frozen=True)
class Delays:
    """Tries every delay between the demand and the pitch."""

    response: Response
    frame_s: float
    demand: Floats
    pitch: Floats
    tolerance_deg: float

    @cached_property
    def answer(self) -> Floats:
        """Of a healthy actuator, with no delay."""
        return simulate(replace(self.response, delay_s=0.0), self.frame_s, self.demand)

    def explain_misfit(self, last: NDArray[np.intp]) -> Flags:
        """Whether another delay than the learned one fits the span that ends at each of `last`."""
        learned = np.abs(_DELAYS - self.response.delay_s / self.frame_s).argmin()
        misfits = self._misfits(last)
        return self._bettered(misfits, misfits[:, learned])

    def explain_jump(self, at: NDArray[np.intp]) -> Flags:
        """Whether the span after each frame is fitted by another delay than the span before."""
        before = self._misfits(at - 2).argmin(axis=1)
        after = self._misfits(at + SPAN_FRAMES)
        return self._bettered(after, after[np.arange(len(at)), before])

    def _bettered(self, misfits: Floats, so_far: Floats) -> Flags:
        """Better is not enough: a stuck blade is nearer to some past demand than to the present."""
        allowed = np.minimum(LEFT_OVER * so_far, SPAN_FRAMES * self.tolerance_deg**2)
        return np.asarray(misfits.min(axis=1) < allowed)

    def _misfits(self, last: NDArray[np.intp]) -> Floats:
        """(span, delay): the squared errors of all blades. No later frame is looked at."""
        reach = SPAN_FRAMES + int(_DELAYS[-1]) + 1
        columns = np.maximum(last[:, None] + np.arange(1 - reach, 1), 0)
        known = self.answer[:, columns]
        ahead = known[..., -1:] + np.diff(known[..., -2:]) * np.arange(1, _MARGIN + 1)
        answer = np.concatenate([known, ahead], axis=-1)
        places = np.arange(reach - SPAN_FRAMES, reach) - _DELAYS[:, None]
        whole, share = np.floor(places).astype(int), places % 1
        expected = (1 - share) * answer[..., whole] + share * answer[..., whole + 1]
        errors = self.pitch[:, columns[:, None, -SPAN_FRAMES:]] - expected
        misfits = (errors**2).sum(axis=-1)
        # A blade with a gap has no say, and one blade alone can be fitted by some delay or other.
        heard = ~np.isnan(misfits).any(axis=-1, keepdims=True)
        return np.asarray(np.where(heard & (heard.sum(axis=0) > 1), misfits, 0).sum(axis=0))

"""Finds jumps of a pitch signal that no blade could have made.

A bias inside the position loop shows only as such a jump: the loop turns the blade until the
reading is right again, after which nothing in the pitch system's signals betrays it.
"""

import numpy as np

from edge.monitors.pitch_system.frames import COMMAND, DEMAND, FALL, PITCH, RISE
from edge.monitors.pitch_system.residuals import LOOKAHEAD_FRAMES, Residuals
from firmware_io.block import Flags, Floats

SMALLEST_DEG = 0.3
BEFORE = 24  # frames that show how rough the signal was
_AROUND = np.arange(-BEFORE, LOOKAHEAD_FRAMES + 1)
_NEAR = slice(BEFORE - 1, None)


def find_jumps(evidence: Residuals, start: int, stop: int, step_s: float) -> Floats:
    """The size of the jump in each frame from `start` to `stop`, or zero. Steps take `step_s`."""
    values = evidence.frames.values
    jumps = np.zeros(values.shape[1:])
    for row, sign in ((RISE, 1.0), (FALL, -1.0)):
        large = sign * values[row, :, start:stop] > 0.7 * SMALLEST_DEG
        blades, frames = np.nonzero(large & evidence.in_use[:, start:stop])
        if len(frames):
            frames += start
            size, genuine = _examine(evidence, blades, frames, sign, step_s)
            jumps[blades[genuine], frames[genuine]] = sign * size[genuine]
    return jumps


def _examine(
    evidence: Residuals, blades: np.ndarray, frames: np.ndarray, sign: float, step_s: float
) -> tuple[Floats, Flags]:
    """Signals are turned so that the jump is upward. A gap nearby fails every comparison."""
    values, frame_s = evidence.frames.values, evidence.frame_s
    columns = frames[:, None] + _AROUND

    def around(signal: Floats, others: int = 0) -> Floats:
        result: Floats = sign * signal[(blades[:, None] + others) % 3, columns]
        return result

    def excess(others: int = 0) -> tuple[Floats, Floats, Floats]:
        """Steps up and down beyond the blade's motion, and how large they were before."""
        up, down = around(values[RISE], others), around(values[FALL], others)
        if sign < 0:
            up, down = down, up
        trend = np.diff(around(values[PITCH], others)) * (step_s / frame_s)
        earlier = trend[:, : BEFORE - 4]
        rough = np.maximum(up[:, 3 : BEFORE - 1] - earlier, earlier - down[:, 3 : BEFORE - 1])
        # The blade goes on as it went, but speeds up or turns round as its demand does.
        wanted = np.diff(around(values[PITCH], others) - around(evidence.error, others))
        turning = (wanted[:, BEFORE - 2 :] - wanted[:, BEFORE - 3, None]) * (step_s / frame_s)
        motion = trend[:, BEFORE - 3, None] + turning
        return up[:, _NEAR] - motion, motion - down[:, _NEAR], rough.max(axis=1)

    up, down, rough = excess()
    size = up[:, 1:3].max(axis=1)
    asked = np.abs(np.diff(around(values[DEMAND])[:, BEFORE - 14 :], 2)).max(axis=1)
    genuine = (up[:, 1] > SMALLEST_DEG) & (size > 3 * np.maximum(rough, asked))
    if not genuine.any():
        return size, genuine

    genuine &= ~evidence.delays.explain_jump(frames)
    genuine &= down.max(axis=1) < 0.8 * size  # a wild sample returns in one step
    for others in (1, 2):  # a hiccup of the bus makes every blade jump
        their_up, their_down, their_rough = excess(others)
        theirs = np.maximum(their_up, their_down)[:, :3].max(axis=1)
        genuine &= ~(theirs > np.fmax(np.minimum(size / 3, 0.05), 2 * their_rough))
    # A reading that is renewed only now and then jumps by as much as the blade has moved.
    earlier = slice(BEFORE - 2, BEFORE)
    held = (around(values[RISE]) * around(values[FALL]) == 0)[:, earlier].any(axis=1)
    genuine &= ~held | (size > np.ptp(around(values[DEMAND])[:, BEFORE - 6 : BEFORE + 1], axis=1))

    genuine &= evidence.in_use[blades[:, None], columns[:, BEFORE:]].all(axis=1)
    error = around(evidence.error)
    before = error[:, BEFORE - 2]
    after = error[:, _NEAR] - before[:, None]
    genuine &= np.abs(before) < 0.5 * size  # else a stale reading is catching up
    genuine &= after.max(axis=1) < 1.5 * size  # else the blade has set off
    lasted_s = after.sum(axis=1) * frame_s / np.maximum(size, SMALLEST_DEG)
    genuine &= lasted_s > 0.05
    if step_s > 0.9 * frame_s:  # too few samples to tell from a wild one, unless the loop felt it
        kicks = np.abs(np.diff(around(values[COMMAND])[:, BEFORE - 2 : BEFORE + 2], 2))
        # An error that merely goes back to nothing has not lasted.
        beyond = (error[:, _NEAR] - np.maximum(before, 0)[:, None]).sum(axis=1)
        genuine &= (beyond > 2 * size) | (kicks.max(axis=1) > 0.1)
    return size, genuine

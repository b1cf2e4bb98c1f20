"""Picks the frames for a calibration out of healthy recordings of any length."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from edge.calibration import CalibrationRun
from edge.monitors.pitch_system.frames import DEMAND, SIGNALS, SLOWEST_RATE_HZ, Framer, Frames
from edge.monitors.pitch_system.residuals import MOVEMENT_DEG

STRETCH_FRAMES = 300
MOST_STRETCHES = 40


def moving_frames(runs: Iterable[CalibrationRun]) -> tuple[Frames, float]:
    """Stretches in which the pitch moves, spread over the runs, and the length of a frame."""
    kept: list[Frames] = []
    frame_s, every, count = math.nan, 1, 0
    for stretch, own_frame_s in _stretches(runs):
        demand = stretch.values[DEMAND]
        reach = np.fmax.reduce(demand, axis=1) - np.fmin.reduce(demand, axis=1)
        if not (reach > MOVEMENT_DEG).any() or abs(own_frame_s / frame_s - 1) > 0.02:
            continue
        frame_s = frame_s if kept else own_frame_s
        if count % every == 0:
            kept.append(stretch.then(Frames.missing(1)))
        count += 1
        if len(kept) > MOST_STRETCHES:
            kept, every = kept[::2], 2 * every
    return Frames.missing(0).then(*kept), frame_s


def _stretches(runs: Iterable[CalibrationRun]) -> Iterator[tuple[Frames, float]]:
    for run in runs:
        framer, pending = Framer(), Frames.missing(0)
        for block, state in run.replay():
            if not state.rate_hz >= SLOWEST_RATE_HZ or block.signals.keys().isdisjoint(SIGNALS[:3]):
                continue
            for frames in framer.push(block, state.rate_hz):
                pending = pending.then(frames)
                while len(pending) >= STRETCH_FRAMES:
                    yield pending.cut(0, STRETCH_FRAMES), framer.frame_s
                    pending = pending.cut(STRETCH_FRAMES, len(pending))

"""Resampling to 32 points a turn through the anti-alias filter, as the pipeline runs it."""

import math

import numpy as np

from cext.resample import grid, turns
from firmware_io.block import Floats
from sim_harness.benchmarks import Row, cpu_seconds, require_agreement

POINTS = turns.POINTS_PER_TURN
SECONDS = 600


def run() -> list[Row]:
    return [*_rows(8, 200), *_rows(19, 50), *_rows(10, 10)]


def _rows(channels: int, rate_hz: int) -> list[Row]:
    from scipy.signal import resample_poly

    time = np.arange(rate_hz * SECONDS, dtype=np.float64) / rate_hz
    angle = 0.1 + 1.2 * time + 2 * np.sin(time / 20)
    values = np.array([np.cos((1 + row % 3) * angle + row) for row in range(channels)])
    room = int(angle[-1] / math.tau) + 3
    targets = np.arange(1, angle[-2] / math.tau * POINTS) * (math.tau / POINTS)
    unmarked = np.zeros(len(time), np.bool_)
    # SciPy filters on an even grid, which must be as fine as the samples or it aliases itself.
    finer = max(math.ceil(len(time) / len(targets)), 2)
    fine = np.arange(finer * (len(targets) + 1)) * (math.tau / POINTS / finer)

    def filtered() -> Floats:
        out, facts = np.empty((channels, room, POINTS)), np.empty((room, turns.FACT_SIZE))
        state = np.zeros(turns.state_size(channels))
        return out[:, : turns.resample_turns(state, time, angle, unmarked, values, out, facts)]

    def unfiltered() -> Floats:
        out, state = np.empty((channels, room * POINTS)), np.zeros(grid.state_size(channels))
        return out[:, : grid.resample_grid(state, angle, values, POINTS, out)[0]]

    def linear() -> Floats:
        return np.array([np.interp(targets, angle, row) for row in values])

    def polyphase() -> Floats:
        even = np.array([np.interp(fine, angle, row) for row in values])
        return np.asarray(resample_poly(even, 1, finer, axis=1))[:, 1:]

    whole_turns = filtered().reshape(channels, -1)[:, :-POINTS]
    same = slice(POINTS - 1, POINTS - 1 + whole_turns.shape[1])
    tolerance = 3e-3 + 2.5 / rate_hz**2  # the peers interpolate along straight lines
    is_dense = rate_hz >= 200  # only then does the cubic begin before the first point
    for peer in (linear, polyphase, unfiltered)[: 2 + is_dense]:
        require_agreement(peer.__name__, whole_turns, peer()[:, same], tolerance)
    ours, plain, interp = (1e3 * s for s in cpu_seconds(filtered, unfiltered, linear, repeats=30))
    again, scipy = (1e3 * cost for cost in cpu_seconds(filtered, polyphase))
    work = f"10 minutes of {channels} channels at {rate_hz} Hz"
    rows = [
        Row(work, "`numpy.interp`, which has no filter", ours, interp, "ms", at_most=2),
        Row("the same", "`resample_poly` after `interp`", again, scipy, "ms", at_least=1),
    ]
    if is_dense:
        rows.append(Row("the same, filter off", "`numpy.interp`", plain, interp, "ms", at_least=3))
    return rows

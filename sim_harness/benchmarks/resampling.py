"""Resampling by azimuth beside numpy.interp and SciPy's CubicSpline."""

import math

import numpy as np

from cext.resample import grid, turns
from firmware_io.block import Floats
from sim_harness.benchmarks import Row, cpu_seconds, require_agreement

CHANNELS, RATE_HZ, SECONDS = 8, 200, 600
POINTS = turns.POINTS_PER_TURN


def run() -> list[Row]:
    from scipy.interpolate import CubicSpline

    time = np.arange(RATE_HZ * SECONDS, dtype=np.float64) / RATE_HZ
    angle = 0.1 + 1.2 * time + 2 * np.sin(time / 20)
    values = np.array([np.cos((1 + row % 3) * angle + row) for row in range(CHANNELS)])
    room = int(angle[-1] / math.tau) + 3
    targets = np.arange(1, angle[-2] / math.tau * POINTS) * (math.tau / POINTS)
    unmarked = np.zeros(len(time), np.bool_)

    def unfiltered() -> Floats:
        out = np.empty((CHANNELS, room * POINTS))
        state = np.zeros(grid.state_size(CHANNELS))
        count, _ = grid.resample_grid(state, angle, values, POINTS, out)
        return out[:, :count]

    def filtered() -> Floats:
        out, facts = np.empty((CHANNELS, room, POINTS)), np.empty((room, turns.FACT_SIZE))
        state = np.zeros(turns.state_size(CHANNELS))
        return out[:, : turns.resample_turns(state, time, angle, unmarked, values, out, facts)]

    def linear() -> list[Floats]:
        return [np.interp(targets, angle, row) for row in values]

    def spline() -> Floats:
        return np.asarray(CubicSpline(angle, values, axis=1)(targets))

    exact, whole_turns = spline(), filtered().reshape(CHANNELS, -1)
    require_agreement("cubic and linear", unfiltered(), linear(), 1e-4)
    require_agreement("cubic and spline", unfiltered(), exact, 1e-7)
    same_points = exact[:, POINTS - 1 :][:, : whole_turns.shape[1]]
    require_agreement("filtered and spline", whole_turns, same_points, 2e-3)
    plain, interp = (1e3 * cost for cost in cpu_seconds(unfiltered, linear, repeats=30))
    costs = cpu_seconds(unfiltered, filtered, spline)
    cold, smooth, cubic = (1e3 * cost for cost in costs)
    work = "resampling 10 minutes of 8 channels at 200 Hz to 32 points a turn"
    return [
        Row(f"{work}, filter off", "numpy.interp", plain, interp, "ms", at_least=3),
        Row("the same", "CubicSpline", cold, cubic, "ms", at_least=20),
        Row("the same with the filter on, as in the pipeline", "CubicSpline", smooth, cubic, "ms"),
    ]

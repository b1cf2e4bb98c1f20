"""First-order low-pass filters for unevenly spaced samples with holes."""

import numpy as np

from libc.math cimport NAN, fabs, isfinite

include "lanes.pxi"

cdef extern from "smooth_lanes.h" nogil:
    const double NEARLY_ZERO
    ctypedef struct Filters:
        const double* x[LANES]
        double* out[LANES]
        double[LANES] time_constant, level, last, weight
    ptrdiff_t smooth_lanes(Filters*, const double*, ptrdiff_t, ptrdiff_t, double)

cdef enum:
    STRIDE = 16  # samples taken one filter at a time, before they are tried side by side again

STATE_SIZE = 3  # level, time of the last sample, weight gathered; zeros to start
MOST_SIGNALS = LANES


cdef void smooth_lane(
    Filters* f, int lane, const double* time, Py_ssize_t start, Py_ssize_t stop, double patience
) noexcept nogil:
    cdef double level = f.level[lane], last = f.last[lane], weight = f.weight[lane]
    cdef double constant = f.time_constant[lane], value
    cdef Py_ssize_t i
    for i in range(start, stop):
        value = f.x[lane][i]
        if time[i] - last > patience:
            weight = 0
        if isfinite(value):
            if weight:
                weight = 1 + weight * (constant / (constant + time[i] - last))
                level += (value - level) * (1 / weight)
            else:
                weight, level = 1, value
            if fabs(level) < NEARLY_ZERO:
                level = 0
            last = time[i]
        f.out[lane][i] = level if weight else NAN
    f.level[lane], f.last[lane], f.weight[lane] = level, last, weight


def smooth(list signals not None, const double[::1] time not None, double patience):
    """(c, k) from up to MOST_SIGNALS triples: a state, the values (k), and a time constant.

    Each starts as a plain mean, so that the first sample has no more say than the others.
    The level is held through missing values for `patience`; then it is NaN, and starts afresh.
    """
    cdef Py_ssize_t start = 0, stop, count = time.shape[0]
    cdef int lane, row, rows = len(signals)
    cdef double[::1] state
    cdef const double[::1] values
    cdef Filters f
    result = np.empty((rows, count))
    cdef double[:, ::1] out = result
    if not 0 < rows <= LANES:
        raise ValueError(f"it takes 1 to {LANES} signals")
    for lane in range(LANES):
        row = min(lane, rows - 1)  # spare lanes repeat the last
        state, values, f.time_constant[lane] = signals[row]
        if state.shape[0] != STATE_SIZE or values.shape[0] != count:
            raise ValueError("the arrays do not match")
        if not f.time_constant[lane] > 0:
            raise ValueError("a time constant must be positive")
        f.level[lane], f.last[lane], f.weight[lane] = state[0], state[1], state[2]
        if count:
            f.x[lane], f.out[lane] = &values[0], &out[row, 0]
    with nogil:
        while start < count:
            if uses_avx2:
                start = smooth_lanes(&f, &time[0], start, count, patience)
            stop = min(start + STRIDE, count)
            for lane in range(LANES if uses_avx2 else rows):
                smooth_lane(&f, lane, &time[0], start, stop, patience)
            start = stop
    for row in range(rows):
        state = signals[row][0]
        state[0], state[1], state[2] = f.level[row], f.last[row], f.weight[row]
    return result

"""A first-order low-pass filter for unevenly spaced samples with holes."""

from libc.math cimport NAN, fabs, isfinite

STATE_SIZE = 3  # level, time of the last sample, weight gathered; zeros to start


def smooth(
    double[::1] state not None,
    const double[::1] time not None,
    const double[::1] values not None,
    double time_constant,
    double patience,
    double[::1] out not None,
):
    """Starts as a plain mean, so that the first sample has no more say than the others.

    The level is held through missing values for `patience`; then it is NaN, and starts afresh.
    """
    cdef Py_ssize_t i, count = time.shape[0]
    if state.shape[0] != STATE_SIZE or values.shape[0] != count or out.shape[0] != count:
        raise ValueError("the arrays do not match")
    if not time_constant > 0:
        raise ValueError("time_constant must be positive")
    cdef double level = state[0], last = state[1], weight = state[2]
    with nogil:
        for i in range(count):
            if time[i] - last > patience:
                weight = 0
            if isfinite(values[i]):
                if weight:
                    weight = 1 + weight * (time_constant / (time_constant + time[i] - last))
                    level += (values[i] - level) * (1 / weight)
                else:
                    weight, level = 1, values[i]
                if fabs(level) < 1e-200:  # or it would decay into subnormal numbers, which are slow
                    level = 0
                last = time[i]
            out[i] = level if weight else NAN
    state[0], state[1], state[2] = level, last, weight

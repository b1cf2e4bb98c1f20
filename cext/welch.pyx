"""What comes before and after the FFT in a power spectrum of overlapping segments."""

import numpy as np

from libc.math cimport isfinite


def segments(series, const double[::1] taper not None, Py_ssize_t hop):
    """(c, n, length) from c series of one length: each segment less its mean, and tapered."""
    cdef list held = list(series)
    cdef Py_ssize_t size = len(held[0]) if held else 0, length = taper.shape[0], c, at, i, j
    if hop < 1 or length == 0:
        raise ValueError("the hop and the taper's length must be positive")
    result = np.empty((len(held), max((size - length + hop) // hop, 0), length))
    cdef double[:, :, ::1] out = result
    cdef const double[::1] view
    cdef const double* x
    cdef const double* weights = &taper[0]
    cdef double* segment
    cdef double[4] total
    cdef double mean
    for c in range(len(held)):
        view = held[c]
        if view is None or view.shape[0] != size:
            raise ValueError("the arrays do not match")
        for at in range(out.shape[1]):
            x, segment, total = &view[at * hop], &out[c, at, 0], [0, 0, 0, 0]
            for i in range(length // 4):
                for j in range(4):
                    total[j] += x[4 * i + j]
            for i in range(length - length % 4, length):
                total[0] += x[i]
            mean = ((total[0] + total[2]) + (total[1] + total[3])) / length
            for i in range(length):
                segment[i] = (x[i] - mean) * weights[i]
    return result


def add_power(const double complex[:, :, ::1] lines not None, double[:, ::1] power not None):
    """Adds the squared sizes of the first f of `lines` (c, n, lines) to `power` (c, f).

    A segment that lacked a value adds nothing.
    """
    cdef Py_ssize_t c, at, i, count = power.shape[1]
    cdef const double* x
    cdef double* total
    if lines.shape[0] != power.shape[0] or not 0 < count <= lines.shape[2]:
        raise ValueError("the arrays do not match")
    for c in range(lines.shape[0]):
        for at in range(lines.shape[1]):
            x, total = <const double*>&lines[c, at, 0], &power[c, 0]
            for i in range(count if isfinite(x[0]) else 0):
                total[i] += x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]

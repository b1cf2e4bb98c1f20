"""Reduces each turn of several signals to a few numbers, with no copy of the samples."""

import numpy as np

from libc.math cimport NAN, isnan

cdef enum:
    POINTS = 32
    SIDE = 4  # sums that run side by side


cdef const double* samples_of(signal, Py_ssize_t turns) except? NULL:
    cdef const double[:, ::1] view = signal
    if view is None or (view.shape[0], view.shape[1]) != (turns, POINTS):
        raise ValueError("the arrays do not match")
    return &view[0, 0] if turns else NULL


cdef inline double dot(const double* x, const double* weights) noexcept nogil:
    cdef double[SIDE] total = [0, 0, 0, 0]
    cdef int i, j
    for i in range(POINTS // SIDE):
        for j in range(SIDE):
            total[j] += x[SIDE * i + j] * weights[SIDE * i + j]
    return (total[0] + total[2]) + (total[1] + total[3])


cdef inline double extent(const double* x) noexcept nogil:
    cdef double[SIDE] low, high, total
    cdef int i, j
    for j in range(SIDE):
        low[j] = high[j] = total[j] = x[j]
    for i in range(1, POINTS // SIDE):
        for j in range(SIDE):
            low[j], high[j] = min(low[j], x[SIDE * i + j]), max(high[j], x[SIDE * i + j])
            total[j] += x[SIDE * i + j]
    if isnan((total[0] + total[2]) + (total[1] + total[3])):
        return NAN
    return max(high[0], high[2], high[1], high[3]) - min(low[0], low[2], low[1], low[3])


def weighted_sums(signals, const double[:, ::1] weights not None):
    """(c, n, b) from c signals (n, 32) and weights (b, 32). NaN for a turn that lacks a value."""
    cdef list held = list(signals)
    cdef Py_ssize_t c, turn, b, turns = len(held[0]) if held else 0, count = weights.shape[0]
    cdef const double* x
    if weights.shape[1] != POINTS:
        raise ValueError("the arrays do not match")
    result = np.empty((len(held), turns, count))
    cdef double[:, :, ::1] out = result
    for c in range(len(held)):
        x = samples_of(held[c], turns)
        for turn in range(turns):
            for b in range(count):
                out[c, turn, b] = dot(x + turn * POINTS, &weights[b, 0])
    return result


def peak_to_peak(signals):
    """(c, n) from c signals (n, 32). NaN for a turn that lacks a value."""
    cdef list held = list(signals)
    cdef Py_ssize_t c, turn, turns = len(held[0]) if held else 0
    cdef const double* x
    result = np.empty((len(held), turns))
    cdef double[:, ::1] out = result
    for c in range(len(held)):
        x = samples_of(held[c], turns)
        for turn in range(turns):
            out[c, turn] = extent(x + turn * POINTS)
    return result


_MEAN = np.full((1, POINTS), 1.0 / POINTS)


def means(signals):
    """(c, n) from c signals (n, 32)."""
    return weighted_sums(signals, _MEAN)[:, :, 0]


def complex_weights(weights):
    """(b, 32) complex as (2b, 32), for sums that can be viewed as (c, n, b) complex."""
    return np.stack([weights.real, weights.imag], axis=1).reshape(-1, POINTS)

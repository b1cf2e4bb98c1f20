"""A sliding-window GLRT for a change in the location of Student-t noise, and its whitener."""

from libc.math cimport isfinite, log, NAN

import numpy as np

# The likelihood is kept at these shifts, in scales, and a parabola finds its peak between them.
_HALF = 2.0 ** np.arange(-5, 4)
SHIFTS = np.concatenate([-_HALF[::-1], [0.0], _HALF])
SHIFTS.setflags(write=False)


cdef inline double _peak(const double* at, const double* value, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t best = 0, k
    for k in range(1, count):
        if value[k] > value[best]:
            best = k
    if best == 0 or best == count - 1:
        return value[best]
    cdef double before = at[best] - at[best - 1], after = at[best + 1] - at[best]
    cdef double rise = (value[best] - value[best - 1]) / before
    cdef double fall = (value[best + 1] - value[best]) / after
    cdef double bend = (fall - rise) / (before + after)
    cdef double slope = rise + bend * before
    return value[best] - slope * slope / (4 * bend) if bend < 0 else value[best]


def student_glrt(
    const double[::1] samples,
    double shape,
    double[::1] window,
    double[::1] sums,
    Py_ssize_t seen,
    double[::1] out,
):
    """The log likelihood ratio of the last len(window) samples, after each sample.

    samples, out: (n,). The samples have location 0 and scale 1 while nothing is wrong.
    window: (m,) and sums: (len(SHIFTS),) are the state, zero at first. `seen` counts the samples
    taken so far, and its new value is returned. A sample that is not finite is passed over and
    gives NaN. The cost of a sample does not depend on m.
    """
    cdef const double[::1] shifts = SHIFTS
    cdef Py_ssize_t length = window.shape[0], count = shifts.shape[0], i, k, slot
    cdef double new, old, ratio, half = (shape + 1) / 2
    cdef bint full
    if out.shape[0] != samples.shape[0] or sums.shape[0] != count or length == 0:
        raise ValueError("out must match samples, sums must match SHIFTS, window must not be empty")
    if seen < 0 or not shape > 0:
        raise ValueError("seen must not be negative, and shape must be positive")
    with nogil:
        for i in range(samples.shape[0]):
            new = samples[i]
            if not isfinite(new * new):
                out[i] = NAN
                continue
            slot = seen % length
            full = seen >= length
            old = window[slot]
            window[slot] = new
            seen += 1
            for k in range(count):
                ratio = (shape + new * new) / (shape + (new - shifts[k]) * (new - shifts[k]))
                if full:
                    ratio *= (shape + (old - shifts[k]) * (old - shifts[k])) / (shape + old * old)
                sums[k] += log(ratio)
            out[i] = half * _peak(&shifts[0], &sums[0], count)
    return seen


def whiten(
    const double[::1] samples,
    const double[::1] ar,
    const double[::1] ma,
    double[::1] inputs,
    double[::1] outputs,
    double[::1] out,
):
    """The innovations e of x[t] = sum(ar[k] x[t-1-k]) + e[t] + sum(ma[k] e[t-1-k]).

    samples, out: (n,). inputs, as long as ar, and outputs, as long as ma, are the state: the past
    of x and e, newest first. A sample that is not finite is passed over and gives NaN.
    """
    cdef Py_ssize_t p = ar.shape[0], q = ma.shape[0], i, k
    cdef double error
    if out.shape[0] != samples.shape[0] or inputs.shape[0] != p or outputs.shape[0] != q:
        raise ValueError("out must match samples, inputs must match ar, outputs must match ma")
    with nogil:
        for i in range(samples.shape[0]):
            error = samples[i]
            if not isfinite(error):
                out[i] = NAN
                continue
            for k in range(p - 1, -1, -1):
                error -= ar[k] * inputs[k]
                inputs[k] = inputs[k - 1] if k else samples[i]
            for k in range(q):
                error -= ma[k] * outputs[k]
            for k in range(q - 1, -1, -1):
                outputs[k] = outputs[k - 1] if k else error
            out[i] = error

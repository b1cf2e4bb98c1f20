"""A GLRT for a steady complex phasor, with unknown onset, in noise of estimated power.

Each phasor z comes with a noise power s that was averaged over k independent complex samples.
|z|²/s then follows F(2, 2k), so scaling z to the power k·ln(1 + |z|²/(k·s)) makes it exactly a
unit complex Gaussian, whatever the true noise was. The statistic of a window of n such values
is |sum|²/n, which is exponential with mean 1 when there is no phasor.
"""

import numpy as np

from libc.math cimport log1p, sqrt
from libc.stdint cimport int64_t

cdef enum:
    TAKEN = 0  # values so far; indexes the ring
    USABLE = 1  # how many of the latest count as evidence


def new_state(Py_ssize_t channels, Py_ssize_t window):
    """Running sums (channels, window + 1) and counters (channels, 2)."""
    if channels < 1 or window < 1:
        raise ValueError("channels and window must be at least 1")
    return np.zeros((channels, window + 1), np.complex128), np.zeros((channels, 2), np.int64)


cdef inline double _power(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double _best(
    const double complex* ring, int64_t size, const int64_t* counters,
    const int64_t* lengths, Py_ssize_t count, int64_t* best_length,
) noexcept nogil:
    cdef int64_t head = counters[TAKEN] % size, length, tail
    cdef double best = 0.0, value
    cdef Py_ssize_t i
    best_length[0] = 0
    if counters[USABLE] < lengths[0]:
        return 0.0
    for i in range(count):
        length = min(lengths[i], counters[USABLE])
        tail = head - length
        value = _power(ring[head] - ring[tail + size if tail < 0 else tail]) / length
        if value > best:
            best, best_length[0] = value, length
    return best


def update(
    double complex[:, ::1] sums,
    int64_t[:, ::1] counters,
    const int64_t[::1] lengths,
    const double complex[:, ::1] phasors,
    const double[:, ::1] noise,
    const double[::1] noise_samples,
    double[:, ::1] statistic,
    int64_t[:, ::1] best_length,
):
    """Take n steps on c channels, at a cost set by the number of window lengths, not their size.

    sums, counters: from `new_state`. lengths (m): the windows to try, rising.
    phasors, noise (n, c): a NaN or a noise of zero skips that channel for that step.
    noise_samples (n): k. Outputs statistic, best_length (n, c).
    """
    cdef Py_ssize_t steps = phasors.shape[0], channels = sums.shape[0], n, c
    cdef int64_t size = sums.shape[1], head
    cdef double ratio, k
    if not (
        counters.shape[0] == phasors.shape[1] == noise.shape[1] == channels
        and statistic.shape[1] == best_length.shape[1] == channels
        and noise.shape[0] == noise_samples.shape[0] == steps
        and statistic.shape[0] == best_length.shape[0] == steps
        and counters.shape[1] == 2
    ):
        raise ValueError("the arrays' shapes do not agree")
    if lengths.shape[0] == 0 or size < 2:
        raise ValueError("there must be a window")
    for n in range(lengths.shape[0]):
        if lengths[n] < 1:
            raise ValueError("window lengths must be at least 1")
    for c in range(channels):
        if not 0 <= counters[c, USABLE] <= min(counters[c, TAKEN], size - 1):
            raise ValueError("the counters are damaged")
    with nogil:
        for n in range(steps):
            k = noise_samples[n]
            for c in range(channels):
                ratio = _power(phasors[n, c]) / noise[n, c]
                if k > 0 and noise[n, c] > 0 and 0 <= ratio < 1e300:
                    head = counters[c, TAKEN] % size
                    sums[c, (head + 1) % size] = sums[c, head] + phasors[n, c] * (
                        sqrt(k * log1p(ratio / k) / (ratio * noise[n, c])) if ratio > 0 else 0.0
                    )
                    counters[c, TAKEN] += 1
                    counters[c, USABLE] = min(counters[c, USABLE] + 1, size - 1)
                statistic[n, c] = _best(
                    &sums[c, 0], size, &counters[c, 0],
                    &lengths[0], lengths.shape[0], &best_length[n, c],
                )


def keep_latest(counters, int64_t count):
    """Let all but the latest `count` values stop being evidence."""
    np.clip(counters[:, USABLE], 0, max(count, 0), out=counters[:, USABLE])


def window_sums(sums, counters, Py_ssize_t channel):
    """One channel's sums over its latest 1, 2, 3… usable values."""
    back = counters[channel, TAKEN] - np.arange(counters[channel, USABLE] + 1)
    running = sums[channel, back % sums.shape[1]]
    return running[0] - running[1:]

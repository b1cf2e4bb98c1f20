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
    const int64_t* lengths, Py_ssize_t count,
) noexcept nogil:
    cdef int64_t head = counters[TAKEN] % size, length, tail
    cdef double best = 0.0, value
    cdef Py_ssize_t i
    if counters[USABLE] < lengths[0]:
        return 0.0
    for i in range(count):
        length = min(lengths[i], counters[USABLE])
        tail = head - length
        value = _power(ring[head] - ring[tail + size if tail < 0 else tail]) / length
        best = max(best, value)
    return best


def update(
    double complex[:, ::1] sums not None,
    int64_t[:, ::1] counters not None,
    const int64_t[::1] lengths not None,
    channels,
    phasors,
    noise,
    double noise_samples,
):
    """One step on some channels, at a cost set by the number of window lengths, not their size.

    sums, counters  from `new_state`
    lengths         (m) the windows to try, rising
    phasors, noise  one for each of `channels`; a NaN or a noise of zero leaves it as it was
    noise_samples   k

    Returns each one's statistic.
    """
    cdef Py_ssize_t c
    cdef int64_t size = sums.shape[1], head
    cdef double ratio, power, k = noise_samples
    cdef double complex value
    cdef list statistics = []
    if (counters.shape[0], counters.shape[1]) != (sums.shape[0], 2) or not (
        len(channels) == len(phasors) == len(noise)
    ):
        raise ValueError("the arrays' shapes do not agree")
    if lengths.shape[0] == 0 or size < 2:
        raise ValueError("there must be a window")
    for c in range(lengths.shape[0]):
        if lengths[c] < 1:
            raise ValueError("window lengths must be at least 1")
    for c in channels:
        if not 0 <= c < sums.shape[0]:
            raise ValueError("the arrays' shapes do not agree")
        if not 0 <= counters[c, USABLE] <= min(counters[c, TAKEN], size - 1):
            raise ValueError("the counters are damaged")
    for c, value, power in zip(channels, phasors, noise):
        ratio = _power(value) / power
        if k > 0 and power > 0 and 0 <= ratio < 1e300:
            head = counters[c, TAKEN] % size
            sums[c, (head + 1) % size] = sums[c, head] + value * (
                sqrt(k * log1p(ratio / k) / (ratio * power)) if ratio > 0 else 0.0
            )
            counters[c, TAKEN] += 1
            counters[c, USABLE] = min(counters[c, USABLE] + 1, size - 1)
        statistics.append(_best(&sums[c, 0], size, &counters[c, 0], &lengths[0], lengths.shape[0]))
    return statistics


def keep_latest(counters, int64_t count):
    """Let all but the latest `count` values stop being evidence."""
    np.clip(counters[:, USABLE], 0, max(count, 0), out=counters[:, USABLE])


def window_sums(sums, counters, Py_ssize_t channel):
    """One channel's sums over its latest 1, 2, 3… usable values."""
    back = counters[channel, TAKEN] - np.arange(counters[channel, USABLE] + 1)
    running = sums[channel, back % sums.shape[1]]
    return running[0] - running[1:]

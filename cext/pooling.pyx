"""Averages batches' phasors, and the covariance of their noise."""

import numpy as np


def pooled(
    const double complex[:] phasors not None,
    const double complex[:, :] neighbours not None,
    const double[:] floor not None,
    double scale,
    double share=1.0,
    const double complex[:] old_phasors=None,
    const double complex[:, :] old_noise=None,
):
    """New phasors (c) and noise (c, c), in which one batch has this `share` and the old the rest.

    The batch's noise is `scale` times the covariance of its `neighbours` (orders, c), with the
    `floor` (c) added to each channel's own.
    """
    cdef Py_ssize_t i, j, k, channels = phasors.shape[0], orders = neighbours.shape[0]
    cdef bint has_old = old_phasors is not None and old_noise is not None
    cdef double complex value
    if not (orders and channels == neighbours.shape[1] == floor.shape[0]) or (
        has_old and not channels == old_phasors.shape[0] == old_noise.shape[0] == old_noise.shape[1]
    ):
        raise ValueError("the arrays do not match")
    results = np.empty(channels, np.complex128), np.empty((channels, channels), np.complex128)
    cdef double complex[::1] mean = results[0]
    cdef double complex[:, ::1] noise = results[1]
    for i in range(channels):
        mean[i] = old_phasors[i] + share * (phasors[i] - old_phasors[i]) if has_old else phasors[i]
        for j in range(i + 1):
            value = 0
            for k in range(orders):
                value += neighbours[k, i] * neighbours[k, j].conjugate()
            value = (value * (1.0 / orders) + (floor[i] if i == j else 0.0)) * scale
            if has_old:
                value = old_noise[i, j] + share * (value - old_noise[i, j])
            noise[j, i] = value.conjugate()
            noise[i, j] = value
    return results

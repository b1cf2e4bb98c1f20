"""Tests standard normal samples for a shift of the mean, of unknown onset and size.

The best onset is always a corner of the convex hull of the cumulative sum, so only those are
kept (Romano and others, "Fast online changepoint detection via functional pruning CUSUM
statistics"). A running bound makes a look at the newest corner nearly always enough (Ward and
others, "A constant-per-iteration likelihood ratio test for online changepoint detection for
exponential family models").
"""

import math
from collections import namedtuple

import numpy as np

from libc.math cimport INFINITY, isfinite

cdef enum:
    CORNERS = 48  # noise leaves about half the logarithm of the window


cdef struct Corner:
    double count  # of samples used before it
    double total  # their sum, times the side's sign
    double index  # count of all samples before it, the missing ones too
    double bound  # no older corner's statistic exceeds this one's by more


cdef struct Hull:
    double size
    Corner[CORNERS] corners


cdef struct Test:
    double window
    double[2] watched  # up, down
    double index
    double count
    double total
    double epoch_end
    Hull[2] current
    Hull[2] previous  # of the epoch before; forgetting a whole epoch at a time keeps it exact


Shift = namedtuple("Shift", "statistic onset size")
_SIDES = {"both": (1, 1), "up": (1, 0), "down": (0, 1)}


def new_state(window, sides="both"):
    """The onset is sought over at least the last `window` samples, and at most twice as many."""
    if not window >= 1 or sides not in _SIDES:
        raise ValueError("the window must be at least 1, and sides one of both, up and down")
    state = np.zeros(sizeof(Test) // sizeof(double))
    state[:3] = window, *_SIDES[sides]
    return state


cdef Test* checked(const double[::1] state) except NULL:
    if <size_t>state.shape[0] != sizeof(Test) // sizeof(double) or not state[0] >= 1:
        raise ValueError("the state must come from new_state")
    cdef Test* test = <Test*>&state[0]
    for side in range(2):
        for size in (test.current[side].size, test.previous[side].size):
            if not 0 <= size <= CORNERS:
                raise ValueError("the state is damaged")
    return test


cdef inline double statistic(const Corner* corner, double count, double total) noexcept nogil:
    cdef double rise = max(total - corner.total, 0.0)
    return 0.5 * rise * rise / (count - corner.count)


cdef int thin_out(Hull* hull, double count) noexcept nogil:
    """Only a smooth drift fills the hull. Drops the corner that its neighbours best replace."""
    cdef Corner* c = hull.corners
    cdef int k, closest = 1
    cdef double ratio, least = INFINITY
    for k in range(1, CORNERS - 1):
        ratio = (count - c[k - 1].count) / (count - c[k + 1].count)
        if ratio < least:
            closest, least = k, ratio
    for k in range(closest, CORNERS - 1):
        c[k] = c[k + 1]
    return CORNERS - 1


cdef inline void extend(Hull* hull, Corner last, double total) noexcept nogil:
    """Adds the sample that takes the sum from `last` to `total`."""
    cdef Corner* c = hull.corners
    cdef int size = <int>hull.size
    cdef double count = last.count + 1
    if size == CORNERS:
        size = thin_out(hull, count)
    c[size] = last
    while size and (total - c[size].total) * (c[size].count - c[size - 1].count) <= (
        c[size].total - c[size - 1].total
    ) * (count - c[size].count):
        size -= 1
    if size and c[size].count == last.count:
        c[size].bound = c[size - 1].bound + statistic(&c[size - 1], last.count, last.total)
    hull.size = size + (size > 0 or total > c[0].total)


cdef inline bint exceeds(const Hull* hull, double count, double total, double limit) noexcept nogil:
    cdef const Corner* corner
    cdef double rise, span
    cdef int k
    for k in range(<int>hull.size - 1, -1, -1):
        corner = &hull.corners[k]
        rise, span = max(total - corner.total, 0.0), 2 * (count - corner.count)
        if rise * rise <= (limit - corner.bound) * span:
            return False
        if rise * rise > limit * span:
            return True
    return False


cdef double search(Test* test, double* onset, double* size) noexcept nogil:
    cdef const Hull* hull
    cdef double sign, value, best = 0
    cdef int which, k
    onset[0], size[0] = test.index, 0
    for which in range(4):
        hull = &test.current[which] if which < 2 else &test.previous[which - 2]
        sign = -1 if which % 2 else 1
        for k in range(<int>hull.size):
            value = statistic(&hull.corners[k], test.count, sign * test.total)
            if value > best:
                best, onset[0] = value, hull.corners[k].index
                size[0] = (test.total - sign * hull.corners[k].total) / (
                    test.count - hull.corners[k].count
                )
    return best


cdef inline bint take(Test* test, double sample, double limit) noexcept nogil:
    cdef double sign, total = test.total + sample, count = test.count + 1
    cdef bint alarm = False
    cdef int side, k
    if test.count >= test.epoch_end:
        test.epoch_end = test.count + test.window
        for side in range(2):
            for k in range(<int>test.current[side].size):
                test.previous[side].corners[k] = test.current[side].corners[k]
            test.previous[side].size, test.current[side].size = test.current[side].size, 0
    for side in range(2):
        if test.watched[side]:
            sign = 1 - 2 * side
            extend(
                &test.current[side], Corner(test.count, sign * test.total, test.index, 0),
                sign * total,
            )
            alarm |= exceeds(&test.current[side], count, sign * total, limit)
            alarm |= exceeds(&test.previous[side], count, sign * total, limit)
    test.count, test.total = count, total
    return alarm


def update(
    double[::1] state not None,
    const double[::1] samples not None,
    double threshold=INFINITY,
    *,
    double[::1] statistics=None,
):
    """Takes samples up to the first whose statistic exceeds the threshold, and returns its index.

    Returns None if it took them all with no alarm. A sample that is not finite is skipped.
    `statistics`, as long as `samples`, gets the statistic after each sample taken; that costs
    the logarithm of the window for each.
    """
    cdef Test* test = checked(state)
    cdef Py_ssize_t i, alarm = -1
    cdef bint traced = statistics is not None
    cdef double onset, size
    if traced and statistics.shape[0] != samples.shape[0]:
        raise ValueError("statistics must be as long as samples")
    with nogil:
        for i in range(samples.shape[0]):
            if isfinite(samples[i]) and take(test, samples[i], threshold):
                alarm = i
            test.index += 1
            if traced:
                statistics[i] = search(test, &onset, &size)
            if alarm >= 0:
                break
    return alarm if alarm >= 0 else None


def best(const double[::1] state not None):
    """The log-likelihood ratio now, the index of the first shifted sample, and the new mean.

    The index counts all samples that this state has taken.
    """
    cdef double onset, size, value = search(checked(state), &onset, &size)
    return Shift(value, int(onset), size)


def threshold_for(samples_between_false_alarms, window, sides="both"):
    """From Siegmund and Venkatraman's approximation of the mean run length."""
    if not (samples_between_false_alarms > 1 and window >= 1) or sides not in _SIDES:
        raise ValueError("needs over one sample between alarms, a window, and valid sides")
    low, high = 1.0, 40.0  # the root of twice the threshold
    for _ in range(40):
        root = 0.5 * (low + high)
        rate = sum(_SIDES[sides]) * _crossing_rate(root, 1.5 * window + 0.5)
        low, high = (root, high) if rate * samples_between_false_alarms > 1 else (low, root)
    return 0.5 * high * high


def _crossing_rate(root, window):
    """False alarms a sample, on one side."""
    edges = np.geomspace(root / math.sqrt(window), 100 * root, 200)
    half = 0.5 * edges[1:] - 0.25 * np.diff(edges)
    below = 0.5 + 0.5 * np.array([math.erf(x / math.sqrt(2)) for x in half])
    density = np.exp(-0.5 * half * half) / math.sqrt(math.tau)
    overshoot = (below - 0.5) / half / (half * below + density)
    area = float(np.sum(2 * half * overshoot**2 * np.diff(edges)))
    return 0.5 * root * area * math.exp(-0.5 * root * root) / math.sqrt(math.tau)

"""Finds, to the sample, where a signal stands still although it must move."""

from libc.math cimport INFINITY, M_PI, NAN, fabs, isfinite

include "lanes.pxi"

cdef extern from "stay_lanes.h" nogil:
    ptrdiff_t pass_changes(const double*, ptrdiff_t, ptrdiff_t)

cdef double DEGREE = M_PI / 180
cdef double FADING = 0.99  # of the longest stay, at each change
cdef double LEAP = 3 * DEGREE  # no drive turns a blade this far in a sample and then stops dead
cdef double TRAVEL = 0.5 * DEGREE  # of the other blades, while one stands
cdef double FINE = 10 * DEGREE  # no minimum pitch is higher
cdef double FEATHERED = 75 * DEGREE
cdef double ON_THE_STOP_S = 10.0  # cyclic pitch lifts a blade off its stop within a turn


cdef struct Stay:
    double begun
    double value
    double since_s
    double last_s
    double active_s  # how long it has stood while it should have moved
    double repeats
    double longest_s  # slowly forgotten: a slow or coarse sensor always stands for a while
    double is_bad
    double leapt
    double resolution  # of the other two blades
    double[2] last
    double[2] lowest
    double[2] highest


STATE_SIZE = sizeof(Stay) // sizeof(double)


cdef inline bint others_left(Stay* s, double a, double b, double trim, double patience_s) noexcept:
    """The other two blades have moved, further than a blade on its stop would explain."""
    cdef double[2] now = [a, b]
    cdef double travel = INFINITY, step
    cdef int j
    if not (isfinite(a) and isfinite(b)):
        return False
    for j in range(2):
        if s.highest[j] >= s.lowest[j]:
            step = fabs(now[j] - s.last[j])
            if step > 0:
                s.resolution = min(s.resolution, step)
        s.last[j] = now[j]
        s.lowest[j], s.highest[j] = min(s.lowest[j], now[j]), max(s.highest[j], now[j])
        travel = min(travel, s.highest[j] - s.lowest[j])
    if s.leapt and s.repeats >= 3 and min(fabs(a - s.value), fabs(b - s.value)) > LEAP:
        return True
    if s.active_s <= patience_s or travel <= max(TRAVEL, 2.5 * s.resolution):
        return False
    if s.value < min(FINE, a, b):
        # Offsets add up to zero: how far the others rest above the stop, this one is below it.
        step = min(fabs(s.lowest[0] + s.lowest[1] - 2 * s.value), 2 * LEAP)
        return s.active_s > ON_THE_STOP_S and min(a, b) - s.value > max(step + 2 * TRAVEL, trim)
    return s.value < FEATHERED or s.active_s > 3 * ON_THE_STOP_S


cdef inline Py_ssize_t last_change(const double* x, Py_ssize_t i, Py_ssize_t count) noexcept:
    """Of the samples from `i` on that each differ from the one before."""
    i = pass_changes(x, i, count) if uses_avx2 else i
    while i + 1 < count and 0 < fabs(x[i + 1] - x[i]) < INFINITY:
        i += 1
    return i


def find_stays(
    double[::1] state not None,
    const double[::1] time not None,
    const unsigned char[::1] active not None,
    const double[::1] values not None,
    double patience_s,
    const double[::1] second=None,
    const double[::1] third=None,
    double trim=0.0,
):
    """Returns (now_s, since_s, value) where a stay is found, and with NaN for the last two
    where it ends.

    state          (STATE_SIZE), zeros to start
    active         (k); where false, standing still is no fault
    second, third  (k) for a pitch angle, the other blades': it must move only if they do
    trim           how far an offset that begins now may lift those above a blade on its stop
    """
    cdef Py_ssize_t i = -1, last, count = time.shape[0]
    cdef bint is_pitch = second is not None and third is not None, is_bad
    cdef double value, limit_s
    cdef list events = []
    if state.shape[0] != STATE_SIZE or not count == active.shape[0] == values.shape[0]:
        raise ValueError("the arrays do not match")
    if is_pitch and not count == second.shape[0] == third.shape[0]:
        raise ValueError("the arrays do not match")
    cdef Stay s = (<Stay*>&state[0])[0]
    if not s.begun:
        s.begun, s.value, s.resolution = 1, NAN, INFINITY
    while i + 1 < count:
        i += 1
        value = values[i]
        if not isfinite(value):
            continue
        if value != s.value:
            if s.repeats:
                if s.is_bad:
                    events.append((time[i], NAN, NAN))
                s.longest_s = max(s.longest_s, min(s.active_s, patience_s))
                s.active_s = s.repeats = s.is_bad = 0
            if s.longest_s > 0.1 * patience_s:
                s.longest_s *= FADING
            elif (last := last_change(&values[0], i, count)) > i:
                i, value, s.value = last, values[last], values[last - 1]
            s.leapt = fabs(value - s.value) > LEAP
            s.value, s.since_s = value, time[i]
            continue
        if not s.repeats:
            s.last_s = s.since_s
            s.lowest[0] = s.lowest[1] = INFINITY
            s.highest[0] = s.highest[1] = -INFINITY
        s.repeats += 1
        if active[i] and not s.is_bad:
            s.active_s += min(time[i] - s.last_s, patience_s)
            limit_s = max(patience_s, 5 * s.longest_s) if s.repeats >= 10 else INFINITY
            if is_pitch:
                is_bad = others_left(&s, second[i], third[i], trim, limit_s)
            else:
                is_bad = s.active_s > limit_s
            if is_bad:
                s.is_bad = 1
                events.append((time[i], s.since_s, value))
        s.last_s = time[i]
    (<Stay*>&state[0])[0] = s
    return events

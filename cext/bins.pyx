"""Sums signals into bins of time, so that what judges them costs the same at any sample rate."""

from libc.math cimport M_PI, isfinite, isnan, rint, sqrt

include "lanes.pxi"

cdef extern from "bin_lanes.h" nogil:
    ctypedef struct Signals:
        const double* x[LANES]
        double* sums[LANES]
        double* counts[LANES]
    ptrdiff_t add_lanes(Signals*, const ptrdiff_t*, ptrdiff_t)
    ptrdiff_t widen_range(const double*, ptrdiff_t, double*, double*)


cdef struct Tally:
    double low  # of the accepted samples
    double high
    double rejected  # samples that had a value, which the cleaner did not accept
    double rejected_low
    double rejected_high


TALLY_SIZE = sizeof(Tally) // sizeof(double)


cdef void tally_signal(
    Py_ssize_t count, const double* x, const double* raw, Tally* tally
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(widen_range(x, count, &tally.low, &tally.high) if uses_avx2 else 0, count):
        if not isnan(x[i]):
            tally.low, tally.high = min(tally.low, x[i]), max(tally.high, x[i])
        elif isfinite(raw[i]):
            tally.rejected += 1
            tally.rejected_low = min(tally.rejected_low, raw[i])
            tally.rejected_high = max(tally.rejected_high, raw[i])


def add_to_tallies(
    list accepted not None,
    list raw not None,
    const Py_ssize_t[::1] edges not None,
    double[:, :, ::1] tallies not None,
):
    """Tallies w stretches of c signals.

    accepted  c arrays, NaN where there is no value
    raw       c arrays: the same before cleaning
    edges     (w + 1) the first sample of each stretch, and the end of the last
    tallies   (w, c, TALLY_SIZE): low, high, rejected, rejected_low, rejected_high
    """
    cdef Py_ssize_t i, row, rows = len(accepted), count = tallies.shape[0]
    cdef const double[::1] x, before
    if not (
        rows == len(raw) == tallies.shape[1]
        and edges.shape[0] == count + 1
        and tallies.shape[2] == TALLY_SIZE
    ):
        raise ValueError("the arrays do not match")
    for i in range(count):
        if not 0 <= edges[i] <= edges[i + 1]:
            raise ValueError("the edges must rise from zero")
    for row in range(rows):
        x, before = accepted[row], raw[row]
        if min(x.shape[0], before.shape[0]) < edges[count]:
            raise ValueError("a signal is too short")
        for i in range(count):
            if edges[i] < edges[i + 1]:
                tally_signal(
                    edges[i + 1] - edges[i], &x[edges[i]], &before[edges[i]],
                    <Tally*>&tallies[i, row, 0],
                )


cdef void add_together(
    Py_ssize_t used, Py_ssize_t count, const Py_ssize_t* bins, Signals* s
) noexcept nogil:
    """Up to LANES signals: side by side as far as all have values, and then one by one."""
    cdef Py_ssize_t i, lane, done = 0
    if used == LANES and uses_avx2:
        done = add_lanes(s, <const ptrdiff_t*>bins, count)
    for lane in range(used):
        for i in range(done, count):
            if not isnan(s.x[lane][i]):
                s.sums[lane][bins[i]] += s.x[lane][i]
                s.counts[lane][bins[i]] += 1


def add_to_bins(
    list accepted not None,
    Py_ssize_t start,
    const Py_ssize_t[::1] bins not None,
    double[:, ::1] sums not None,
    double[:, ::1] counts not None,
):
    """Adds k samples of c signals, from sample `start` on. They are summed strictly in order.

    accepted      c arrays, NaN where there is no value
    bins          (k) the column of each sample
    sums, counts  (c, n)
    """
    cdef Py_ssize_t i, row, lane, rows = len(accepted), count = bins.shape[0]
    cdef const double[::1] x
    cdef Signals group
    if not (
        rows == sums.shape[0] == counts.shape[0] and sums.shape[1] == counts.shape[1] and start >= 0
    ):
        raise ValueError("the arrays do not match")
    for i in range(count):
        if not 0 <= bins[i] < sums.shape[1]:
            raise ValueError("a sample is outside the bins")
    for row in range(rows if count else 0):
        x, lane = accepted[row], row % LANES
        if x.shape[0] < start + count:
            raise ValueError("a signal is too short")
        group.x[lane] = &x[start]
        group.sums[lane], group.counts[lane] = &sums[row, 0], &counts[row, 0]
        if lane == LANES - 1 or row == rows - 1:
            add_together(lane + 1, count, &bins[0], &group)


def describe(const double[:, ::1] series not None, Py_ssize_t parts):
    """For each row of (c, n): its mean, its standard deviation, and the means of its parts."""
    cdef Py_ssize_t row, part, i, start, stop, count = series.shape[1]
    cdef double total, mean, squares
    cdef list means = [], deviations = [], courses = [], course
    if not 0 < parts <= count:
        raise ValueError("there must be a value in each part")
    for row in range(series.shape[0]):
        course, mean, stop = [], 0, 0
        for part in range(parts):
            start, stop, total = stop, ((part + 1) * count + parts - 1) // parts, 0
            for i in range(start, stop):
                total += series[row, i]
            course.append(total / (stop - start))
            mean += total
        mean, squares = mean / count, 0
        for i in range(count):
            squares += (series[row, i] - mean) * (series[row, i] - mean)
        means.append(mean)
        deviations.append(sqrt(squares / count))
        courses.append(course)
    return means, deviations, courses


def unwrap(double[::1] state not None, const double[::1] angle not None, double[::1] out not None):
    """Adds whole turns, so that no step is over half a turn. NaN stays NaN.

    state (2): the last result and the turns added, in radians; zeros to start
    """
    cdef Py_ssize_t i
    if state.shape[0] != 2 or angle.shape[0] != out.shape[0]:
        raise ValueError("the arrays do not match")
    cdef double last = state[0], added = state[1], step
    with nogil:
        for i in range(angle.shape[0]):
            step = angle[i] + added - last
            if step > M_PI or step < -M_PI:
                added -= 2 * M_PI * rint(step / (2 * M_PI))
            out[i] = angle[i] + added
            if not isnan(step):
                last = out[i]
    state[0], state[1] = last, added

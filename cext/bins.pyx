"""Sums signals into bins of time, so that what judges them costs the same at any sample rate."""

from libc.math cimport M_PI, isfinite, isnan, rint

include "lanes.pxi"

cdef extern from "bin_lanes.h" nogil:
    ctypedef struct Signals:
        const double* x[LANES]
        double* sums[LANES]
        double* counts[LANES]
        double[LANES] low, high
    ptrdiff_t add_lanes(Signals*, const ptrdiff_t*, ptrdiff_t)


cdef struct Tally:
    double low  # of the accepted samples
    double high
    double rejected  # samples that had a value, which the cleaner did not accept
    double rejected_low
    double rejected_high


TALLY_SIZE = sizeof(Tally) // sizeof(double)


cdef void add_signal(
    Py_ssize_t stop, const Py_ssize_t* bins, const double* x, const double* raw,
    double* sums, double* counts, Tally* tally,
) noexcept nogil:
    cdef Py_ssize_t i = 0, at
    cdef double low = tally.low, high = tally.high, total, count, value
    while i < stop:
        at = bins[i]
        total, count = sums[at], counts[at]
        while i < stop and bins[i] == at:
            value = x[i]
            if not isnan(value):
                total += value
                count += 1
                low, high = min(low, value), max(high, value)
            elif isfinite(raw[i]):
                tally.rejected += 1
                tally.rejected_low = min(tally.rejected_low, raw[i])
                tally.rejected_high = max(tally.rejected_high, raw[i])
            i += 1
        sums[at], counts[at] = total, count
    tally.low, tally.high = low, high


cdef void add_together(
    Py_ssize_t used, Py_ssize_t stop, const Py_ssize_t* bins, Signals* s, const double** raw,
    Tally* tallies,
) noexcept nogil:
    """Up to LANES signals: side by side as far as all have values, and then one by one."""
    cdef Py_ssize_t lane, done = 0
    if used == LANES and uses_avx2:
        for lane in range(LANES):
            s.low[lane], s.high[lane] = tallies[lane].low, tallies[lane].high
        done = add_lanes(s, <const ptrdiff_t*>bins, stop)
        for lane in range(LANES):
            tallies[lane].low, tallies[lane].high = s.low[lane], s.high[lane]
    for lane in range(used):
        add_signal(
            stop - done, bins + done, s.x[lane] + done, raw[lane] + done,
            s.sums[lane], s.counts[lane], tallies + lane,
        )


def add_to_bins(
    list accepted not None,
    list raw not None,
    Py_ssize_t start,
    const Py_ssize_t[::1] bins not None,
    double[:, ::1] sums not None,
    double[:, ::1] counts not None,
    double[:, ::1] tallies not None,
):
    """Adds k samples of c signals, from sample `start` on. They are summed strictly in order.

    accepted      c arrays, NaN where there is no value
    raw           c arrays: the same before cleaning
    bins          (k) the column of each sample
    sums, counts  (c, n)
    tallies       (c, TALLY_SIZE): low, high, rejected, rejected_low, rejected_high
    """
    cdef Py_ssize_t i, row, lane, rows = len(accepted), count = bins.shape[0]
    cdef const double[::1] x, before
    cdef Signals group
    cdef const double* raws[LANES]
    if not (
        rows == len(raw) == sums.shape[0] == counts.shape[0] == tallies.shape[0]
        and sums.shape[1] == counts.shape[1]
        and tallies.shape[1] == TALLY_SIZE
        and start >= 0
    ):
        raise ValueError("the arrays do not match")
    for i in range(count):
        if not 0 <= bins[i] < sums.shape[1]:
            raise ValueError("a sample is outside the bins")
    for row in range(rows if count else 0):
        x, before = accepted[row], raw[row]
        if min(x.shape[0], before.shape[0]) < start + count:
            raise ValueError("a signal is too short")
        lane = row % LANES
        group.x[lane], raws[lane] = &x[start], &before[start]
        group.sums[lane], group.counts[lane] = &sums[row, 0], &counts[row, 0]
        if lane == LANES - 1 or row == rows - 1:
            add_together(lane + 1, count, &bins[0], &group, raws, <Tally*>&tallies[row - lane, 0])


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

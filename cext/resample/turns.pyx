"""Resamples many channels to whole turns of a shaft, through a zero-phase anti-alias filter.

Samples wait in a ring until short holes are filled. Each is then shared between the two nearest
of 128 nodes a turn; sparse samples are first interpolated in time. A symmetric filter over the
nodes gives 32 points a turn. Dividing by the filtered weights keeps a constant exactly constant.
"""

import numpy as np

from libc.math cimport M_PI, NAN, ceil, fabs, floor, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

cdef enum:
    POINTS = 32
    STRIDE = 4  # nodes to a point
    NODES = POINTS * STRIDE  # in a turn, and in the ring of nodes
    REACH = 36  # of the filter, in nodes to either side; even
    RING = 64  # samples
    LONGEST_HOLE = RING - 8
    WIDEST_STEP = 48  # nodes between two samples; beyond it even the first order is lost
    SLACK = 4  # nodes that the angle may fall back
    FACTS = 3  # of a turn: its end, its duration, and flags

cdef enum:
    FOLLOWS = 1
    UNMARKED = 2

cdef double STALL_S = 1.0  # without advancing by a node


cdef struct Header:
    int64_t received  # samples since the last break
    int64_t spread  # intervals between them that have been shared out
    int64_t holes  # channels whose last sample is missing
    int64_t front  # the highest node passed
    int64_t next_point
    int64_t filled  # points of the present turn
    int64_t follows
    double progress  # a recent position, and when it was reached
    double progress_s
    double marked_at  # position of the last marked sample
    double last_width  # in time, of the last piece shared out
    double interval
    double[2] lap_s  # when the last two turns began, newest first
    double[RING] time
    double[RING] position  # the angle, in nodes


cdef struct Work:
    Header* s
    Py_ssize_t channels
    double* missing  # (channels) length of each open hole
    double* scratch  # (channels + 1)
    double* ring  # (RING, channels)
    double* nodes  # (NODES, channels + 1); the last column is the weight
    double* turn  # (POINTS, channels)
    double* between  # (channels) an interpolated sample
    double* out
    double* facts
    Py_ssize_t room
    Py_ssize_t found


POINTS_PER_TURN = POINTS
FACT_SIZE = FACTS
FOLLOWS_FLAG = FOLLOWS
UNMARKED_FLAG = UNMARKED


def filter_taps():
    """Flat to order 8 and 70 dB down from order 16, with the droop of the sharing undone."""
    offsets = np.arange(1 - REACH, REACH)
    taps = np.sinc(offsets * 24 / NODES) * np.kaiser(len(offsets), 6.8)
    taps = np.convolve(taps, [-1, 14, -1])
    return taps / taps.sum()


cdef double[2 * REACH + 1] TAPS = filter_taps()


def state_size(Py_ssize_t channels):
    return sizeof(Header) // sizeof(double) + (3 + RING + NODES + POINTS) * channels + NODES + 1


def widened(state, Py_ssize_t channels, Py_ssize_t more):
    """A state with `more` channels after the others, as if they had been missing all along."""
    if len(state) != state_size(channels):
        raise ValueError("the state does not match")
    sizes = [sizeof(Header) // sizeof(double), channels, RING * channels, NODES * (channels + 1)]
    header, missing, ring, nodes, turn, _ = np.split(state, np.cumsum([*sizes, POINTS * channels]))

    def wider(part, rows, filling):
        table = part.reshape(rows, len(part) // rows)
        return np.insert(table, [channels] * more, filling, axis=1).ravel()

    parts = (
        header, wider(missing, 1, RING), wider(ring, RING, NAN), wider(nodes, NODES, NAN),
        wider(turn, POINTS, NAN), np.zeros(2 * (channels + more) + 1),
    )
    cdef double[::1] result = np.concatenate(parts)
    (<Header*>&result[0]).holes = 1
    return result.base


cdef inline Py_ssize_t slot(int64_t sample) noexcept nogil:
    return sample & (RING - 1)


cdef inline double* node(const Work* w, int64_t index) noexcept nogil:
    return w.nodes + (index & (NODES - 1)) * (w.channels + 1)


cdef void deliver(Work* w) noexcept nogil:
    cdef Header* s = w.s
    cdef Py_ssize_t c, k
    if w.found < w.room:
        for c in range(w.channels):
            for k in range(POINTS):
                w.out[(c * w.room + w.found) * POINTS + k] = w.turn[k * w.channels + c]
        w.facts[w.found * FACTS] = s.lap_s[0]
        w.facts[w.found * FACTS + 1] = s.lap_s[0] - s.lap_s[1]
        w.facts[w.found * FACTS + 2] = FOLLOWS * (s.follows != 0) + UNMARKED * (
            s.marked_at < (s.next_point - POINTS) * STRIDE
        )
    w.found += 1
    s.follows = 1


cdef void filter_point(Work* w) noexcept nogil:
    cdef Header* s = w.s
    cdef Py_ssize_t c, n = w.channels, column = s.next_point & (POINTS - 1)
    cdef int64_t centre = s.next_point * STRIDE
    cdef double* total = w.scratch
    cdef double* left = node(w, centre)
    cdef double* right
    cdef double* far_left
    cdef double* far_right
    cdef double tap = TAPS[REACH], bulk = tap * left[n], far_tap
    cdef int j
    for c in range(n + 1):
        total[c] = tap * left[c]
    for j in range(1, REACH, 2):  # two pairs of taps at a time halves the stores
        left, right, tap = node(w, centre - j), node(w, centre + j), TAPS[REACH + j]
        far_left, far_right = node(w, centre - j - 1), node(w, centre + j + 1)
        far_tap = TAPS[REACH + j + 1]
        bulk += fabs(tap) * (left[n] + right[n]) + fabs(far_tap) * (far_left[n] + far_right[n])
        for c in range(n + 1):
            total[c] += tap * (left[c] + right[c]) + far_tap * (far_left[c] + far_right[c])
    # A shaft that all but stopped piles weight on a negative lobe of the filter.
    tap = 1 / total[n] if total[n] > 0.3 * bulk else NAN
    for c in range(n):
        w.turn[column * n + c] = total[c] * tap
    s.filled = s.filled + 1 if column else 1
    s.next_point += 1
    if s.filled == POINTS:
        deliver(w)


cdef inline void share(
    Work* w, const double* values, double position, double weight
) noexcept nogil:
    cdef Header* s = w.s
    cdef int64_t below = <int64_t>position
    cdef Py_ssize_t c, n = w.channels
    below -= position < below
    while s.front < below:
        s.front += 1
        memset(node(w, s.front + 1), 0, (n + 1) * sizeof(double))
        if s.front > s.next_point * STRIDE + REACH:
            filter_point(w)
    cdef double upper = weight * (position - below), lower = weight - upper
    cdef double* first = node(w, below)
    cdef double* second = node(w, below + 1)
    for c in range(n):
        first[c] += lower * values[c]
        second[c] += upper * values[c]
    first[n] += lower
    second[n] += upper


cdef void interpolate(Work* w, int64_t sample, double now, int reach, double* out) noexcept nogil:
    """Lagrange's polynomial through `reach` samples on either side of the interval."""
    cdef Py_ssize_t c, n = w.channels
    cdef const double* time = w.s.time
    cdef const double* row
    cdef double above, below
    cdef int64_t j, k
    memset(out, 0, n * sizeof(double))
    for j in range(sample + 1 - reach, sample + 1 + reach):
        above = below = 1
        for k in range(sample + 1 - reach, sample + 1 + reach):
            if k != j:
                above *= now - time[slot(k)]
                below *= time[slot(j)] - time[slot(k)]
        above /= below
        row = w.ring + slot(j) * n
        for c in range(n):
            out[c] += above * row[c]


cdef int usable_reach(const Header* s, int64_t sample, double width) noexcept nogil:
    """A long polynomial would ring across a hole in time."""
    cdef int64_t j
    if sample < 2:
        return 1
    for j in range(sample - 2, sample + 3):
        if not 0.45 * width < s.time[slot(j + 1)] - s.time[slot(j)] < 2.2 * width:
            return 1
    return 3


cdef inline void spread_interval(Work* w) noexcept nogil:
    cdef Header* s = w.s
    cdef int64_t sample = s.spread
    cdef double start_s = s.time[slot(sample)], width = s.time[slot(sample + 1)] - start_s
    cdef double start = s.position[slot(sample)], step = s.position[slot(sample + 1)] - start
    cdef int j, reach, pieces = 1 + <int>(0.5 * min(max(step, 0.0), <double>WIDEST_STEP))
    cdef double piece = width / pieces
    share(w, w.ring + slot(sample) * w.channels, start, 0.5 * (s.last_width + piece))
    cdef int64_t lap = (s.front & ~<int64_t>(NODES - 1)) + NODES
    if pieces > 1:
        reach = usable_reach(s, sample, width)
        for j in range(1, pieces):
            interpolate(w, sample, start_s + j * piece, reach, w.between)
            share(w, w.between, start + j * step / pieces, piece)
    if start + step >= lap:
        s.lap_s[1] = s.lap_s[0]
        s.lap_s[0] = start_s + width * (lap - start) / step
    s.last_width = piece
    s.spread += 1


cdef inline bint bridgeable(double samples, double span) noexcept nogil:
    return samples <= LONGEST_HOLE and span <= NODES / 4.8


cdef int64_t mend_holes(Work* w, int64_t sample) noexcept nogil:
    """Fills holes that end at `sample`. Returns the longest that may yet be filled."""
    cdef Header* s = w.s
    cdef Py_ssize_t c, n = w.channels
    cdef int64_t j, before, waiting = 0
    cdef double value, first, first_s, slope
    s.holes = 0
    for c in range(n):
        value = w.ring[slot(sample) * n + c]
        if not (isnan(value) or w.missing[c]):
            continue
        before = sample - 1 - <int64_t>min(w.missing[c], <double>RING)
        if before >= 0 and bridgeable(
            w.missing[c], s.position[slot(sample)] - s.position[slot(before)]
        ):
            if isnan(value):
                waiting = max(waiting, sample - before)
            else:
                first = w.ring[slot(before) * n + c]
                first_s = s.time[slot(before)]
                slope = (value - first) / (s.time[slot(sample)] - first_s)
                for j in range(before + 1, sample):
                    w.ring[slot(j) * n + c] = first + slope * (s.time[slot(j)] - first_s)
        w.missing[c] = w.missing[c] + 1 if isnan(value) else 0
        s.holes += isnan(value) != 0
    return waiting


cdef void begin(Work* w, double now, double position) noexcept nogil:
    cdef Header* s = w.s
    s.received = s.spread = s.holes = s.filled = s.follows = 0
    s.front = <int64_t>floor(position)
    s.next_point = <int64_t>ceil((position + REACH + 1) / STRIDE)
    s.progress, s.progress_s = position, now
    s.marked_at = position - NODES
    s.last_width = s.interval = 0
    memset(w.missing, 0, w.channels * sizeof(double))
    memset(w.nodes, 0, NODES * (w.channels + 1) * sizeof(double))


cdef inline bint continues(Header* s, double now, double position) noexcept nogil:
    cdef double step = position - s.position[slot(s.received - 1)]
    cdef double width = now - s.time[slot(s.received - 1)]
    if not (-SLACK < step <= WIDEST_STEP and width > 0):
        return False
    if s.interval and width > 1.5 * s.interval and not bridgeable(width / s.interval - 1.5, step):
        return False
    s.interval = s.interval + 0.1 * (width - s.interval) if s.interval else width
    if position >= s.progress + 1:
        s.progress, s.progress_s = position, now
    return now - s.progress_s < STALL_S


cdef void run(
    Work* w,
    Py_ssize_t count,
    const double* time,
    const double* angle,
    const unsigned char* marked,
    const double* values,
) noexcept nogil:
    cdef Header* s = w.s
    cdef Py_ssize_t i, c, n = w.channels
    cdef int64_t waiting
    cdef double position, value
    cdef bint missing
    cdef double* row
    for i in range(count):
        position = angle[i] * (NODES / (2 * M_PI))
        if not fabs(position) < 1e15:
            s.received = 0
            continue
        if s.received and continues(s, time[i], position):
            position = max(position, s.position[slot(s.received - 1)])
        else:
            begin(w, time[i], position)
        s.time[slot(s.received)] = time[i]
        s.position[slot(s.received)] = position
        if marked[i]:
            s.marked_at = position
        row = w.ring + slot(s.received) * n
        missing = s.holes != 0
        for c in range(n):
            value = values[c * count + i]
            row[c] = value
            missing |= value != value
        waiting = mend_holes(w, s.received) if missing else 0
        s.received += 1
        while s.spread + 3 < s.received - waiting:
            spread_interval(w)


def resample_turns(
    double[::1] state not None,
    const double[::1] time not None,
    const double[::1] angle not None,
    const unsigned char[::1] marked not None,
    const double[:, ::1] values not None,
    double[:, :, ::1] out not None,
    double[:, ::1] facts not None,
):
    """Returns how many turns were completed. A turn comes out about a third of a turn late.

    state    (state_size(c)), zeros to start
    angle    (k) unwrapped rad. A NaN, a hole, a stall or a reversal drops the turn under way.
    marked   (k); a turn with no marked sample gets the UNMARKED_FLAG
    values   (c, k); a hole too long to fill makes nearby points NaN, in its channel only
    out      (c, room, POINTS_PER_TURN); point j is at angle 2πj/32
    facts    (room, FACT_SIZE): end time, duration, and the sum of the flags

    The forward travel of `angle` in turns, plus 3, is room enough.
    """
    cdef Py_ssize_t n = values.shape[0], count = time.shape[0]
    if (
        state.shape[0] != state_size(n)
        or not count == angle.shape[0] == marked.shape[0] == values.shape[1]
        or (out.shape[0], out.shape[2]) != (n, POINTS)
        or (facts.shape[0], facts.shape[1]) != (out.shape[1], FACTS)
    ):
        raise ValueError("the arrays do not match")
    if count == 0:
        return 0
    cdef Work w
    w.s, w.channels, w.room, w.found = <Header*>&state[0], n, out.shape[1], 0
    w.missing = <double*>(w.s + 1)
    w.ring = w.missing + n
    w.nodes = w.ring + RING * n
    w.turn = w.nodes + NODES * (n + 1)
    w.between = w.turn + POINTS * n
    w.scratch = w.between + n
    w.out = &out[0, 0, 0] if n and w.room else NULL
    w.facts = &facts[0, 0] if w.room else NULL
    cdef const double* first = &values[0, 0] if n else NULL
    with nogil:
        run(&w, count, &time[0], &angle[0], &marked[0], first)
    if w.found > w.room:
        raise ValueError(f"out has room for {w.room} turns, and there were {w.found}")
    return w.found

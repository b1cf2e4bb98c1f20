"""Resamples many channels to whole turns of a shaft, through a zero-phase anti-alias filter.

Samples wait in a ring until short holes are filled. Each is then shared between the two nearest
of 128 nodes a turn; sparse samples are first interpolated in time. A symmetric filter over the
nodes gives 32 points a turn. Dividing by the filtered weights keeps a constant exactly constant.

The loop over samples only decides what goes where. The sums, which `turn_rows.h` does for several
channels at a time, follow in runs. For that, a call unrolls the state's rings into plain arrays.
"""

import numpy as np

from libc.math cimport M_PI, NAN, ceil, fabs, floor, isnan
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

include "../lanes.pxi"

cdef extern from "turn_rows.h" nogil:
    enum: STENCIL
    ctypedef struct Share:
        const double* row
        double* node
        double lower
        double upper
        const double* weights
        int reach
    bint fill_rows "CHOSEN(fill_rows)"(double*, Py_ssize_t, const double**, Py_ssize_t)
    void add_shares "CHOSEN(add_shares)"(const Share*, Py_ssize_t, Py_ssize_t)
    void filter_rows "CHOSEN(filter_rows)"(const double*, Py_ssize_t, const double*, int, double*)

cdef enum:
    POINTS = 32
    STRIDE = 4  # nodes to a point
    NODES = POINTS * STRIDE  # in a turn, and in the ring of nodes
    REACH = 36  # of the filter, in nodes to either side
    RING = 64  # samples
    LONGEST_HOLE = RING - 8
    WIDEST_STEP = 48  # nodes between two samples; beyond it even the first order is lost
    SLACK = 4  # nodes that the angle may fall back
    FACTS = 3  # of a turn: its end, its duration, and flags

cdef enum:
    CHUNK = 128  # samples taken at a time
    HISTORY = RING + 8  # rows before a chunk
    SHARES = 128  # that may wait
    NODE_ROWS = 384
    MOST_PIECES = 1 + WIDEST_STEP // 2

cdef enum:
    FOLLOWS = 1
    UNMARKED = 2

cdef double STALL_S = 1.0  # without advancing by a node
cdef double EVEN = 1e-7  # intervals that differ by less, as a share, count as equal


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


cdef struct Point:
    const double* centre
    Py_ssize_t column
    Py_ssize_t turn  # the place in `out` of the turn that it completes, or -1


cdef struct Work:
    Header s
    Py_ssize_t channels
    Py_ssize_t width  # of a row
    double* missing  # (channels) length of each open hole
    double* turn  # (POINTS, channels)
    double* rows  # (HISTORY + CHUNK, width) samples; sample j is at origin + j, as in the next two
    double[HISTORY + CHUNK] time
    double[HISTORY + CHUNK] position
    Py_ssize_t origin
    double* nodes  # (NODE_ROWS, width); nodes not reached yet are zero
    int64_t first_node
    double* total  # (width)
    const double** columns  # (width)
    Share[SHARES] shares
    double[SHARES][STENCIL] weights
    Py_ssize_t waiting_shares
    Point[NODE_ROWS] points
    Py_ssize_t waiting_points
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
cdef double TAP_MAGNITUDE = np.abs(filter_taps()).sum()
cdef double[CHUNK] ONES = np.ones(CHUNK)
cdef double[MOST_PIECES + 1][MOST_PIECES][STENCIL] EVEN_WEIGHTS  # by pieces, and piece
cdef double[MOST_PIECES + 1] SHARE_OF  # 1 / pieces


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


cdef void lagrange(const double* time, int count, double now, double* weights) noexcept nogil:
    cdef double above, below
    cdef int j, k
    for j in range(count):
        above = below = 1
        for k in range(count):
            if k != j:
                above *= now - time[k]
                below *= time[j] - time[k]
        weights[j] = above / below


cdef void tabulate() noexcept:
    cdef double[STENCIL] time = [-2, -1, 0, 1, 2, 3]
    cdef int pieces, piece
    for pieces in range(1, MOST_PIECES + 1):
        SHARE_OF[pieces] = 1.0 / pieces
        for piece in range(pieces):
            lagrange(time, STENCIL, <double>piece / pieces, EVEN_WEIGHTS[pieces][piece])


tabulate()


cdef inline double* node(const Work* w, int64_t index) noexcept nogil:
    return w.nodes + (index - w.first_node) * w.width


cdef bint is_sound(const double* weight, Py_ssize_t width, double total) noexcept nogil:
    """A shaft that all but stopped piles weight on a negative lobe of the filter."""
    cdef double bulk = 0
    cdef int j
    for j in range(-REACH, REACH + 1):
        bulk += fabs(TAPS[REACH + j]) * weight[j * width]
    return total > 0.3 * bulk


cdef void add_up(Work* w) noexcept nogil:
    """Does the sums that wait."""
    cdef Py_ssize_t i, c, k, n = w.channels
    cdef const double* weight
    cdef double scale, heaviest = 0
    cdef const Point* point
    add_shares(w.shares, w.waiting_shares, w.width)
    if w.waiting_points:
        weight = w.points[0].centre + n - REACH * w.width
        for i in range(STRIDE * (w.waiting_points - 1) + 2 * REACH + 1):
            heaviest = max(heaviest, weight[i * w.width])
    for i in range(w.waiting_points):
        point = &w.points[i]
        filter_rows(point.centre, w.width, &TAPS[REACH], REACH, w.total)
        scale = 1 / w.total[n]
        if not w.total[n] > 0.31 * TAP_MAGNITUDE * heaviest:
            scale = scale if is_sound(point.centre + n, w.width, w.total[n]) else NAN
        for c in range(n):
            w.turn[point.column * n + c] = w.total[c] * scale
        if point.turn >= 0:
            for c in range(n):
                for k in range(POINTS):
                    w.out[(c * w.room + point.turn) * POINTS + k] = w.turn[k * n + c]
    w.waiting_shares = w.waiting_points = 0


cdef void slide_nodes(Work* w) noexcept nogil:
    cdef int64_t oldest = w.s.front + 2 - NODES
    add_up(w)
    memmove(w.nodes, node(w, oldest), NODES * w.width * sizeof(double))
    memset(w.nodes + NODES * w.width, 0, (NODE_ROWS - NODES) * w.width * sizeof(double))
    w.first_node = oldest


cdef void note_point(Work* w) noexcept nogil:
    cdef Header* s = &w.s
    cdef Point* point = &w.points[w.waiting_points]
    w.waiting_points += 1
    point.centre, point.column = node(w, s.next_point * STRIDE), s.next_point & (POINTS - 1)
    point.turn = -1
    s.filled = s.filled + 1 if point.column else 1
    s.next_point += 1
    if s.filled != POINTS:
        return
    if w.found < w.room:
        point.turn = w.found
        w.facts[w.found * FACTS] = s.lap_s[0]
        w.facts[w.found * FACTS + 1] = s.lap_s[0] - s.lap_s[1]
        w.facts[w.found * FACTS + 2] = FOLLOWS * (s.follows != 0) + UNMARKED * (
            s.marked_at < (s.next_point - POINTS) * STRIDE
        )
    w.found += 1
    s.follows = 1


cdef inline Share* share(
    Work* w, Py_ssize_t row, int reach, double position, double weight
) noexcept nogil:
    cdef Header* s = &w.s
    cdef int64_t below = <int64_t>position
    below -= position < below
    if w.waiting_shares == SHARES:
        add_up(w)
    if below + 1 - w.first_node >= NODE_ROWS:
        slide_nodes(w)
    s.front = max(s.front, below)
    while s.front > s.next_point * STRIDE + REACH:
        note_point(w)
    cdef Share* added = &w.shares[w.waiting_shares]
    cdef double upper = weight * (position - below)
    w.waiting_shares += 1
    added.row, added.reach, added.node = w.rows + row * w.width, reach, node(w, below)
    added.lower, added.upper = weight - upper, upper
    return added


cdef void share_between(Work* w, Py_ssize_t at, int pieces) noexcept nogil:
    """By Lagrange's polynomial through three samples on either side of the interval."""
    cdef const double* time = w.time + at
    cdef double width = time[1] - time[0], piece = width * SHARE_OF[pieces], other
    cdef double start = w.position[at], step = w.position[at + 1] - start
    cdef int j, reach = 1 if w.s.spread < 2 else 3
    cdef bint is_even = reach == 3
    cdef Share* added
    if is_even:
        for j in range(-2, 3):
            other = time[j + 1] - time[j]
            if fabs(other - width) < EVEN * width:
                continue
            is_even = False
            if not 0.45 * width < other < 2.2 * width:
                reach = 1  # a long polynomial would ring across a hole in time
    for j in range(1, pieces):
        added = share(w, at + 1 - reach, reach, start + j * step * SHARE_OF[pieces], piece)
        if is_even:
            added.weights = EVEN_WEIGHTS[pieces][j]
        else:
            added.weights = w.weights[w.waiting_shares - 1]
            lagrange(time + 1 - reach, 2 * reach, time[0] + j * piece, <double*>added.weights)


cdef inline void spread_interval(Work* w) noexcept nogil:
    cdef Header* s = &w.s
    cdef Py_ssize_t at = w.origin + s.spread
    cdef double start_s = w.time[at], width = w.time[at + 1] - start_s
    cdef double start = w.position[at], step = w.position[at + 1] - start
    cdef int pieces = 1 + <int>(0.5 * min(step, <double>WIDEST_STEP)) if step >= 2 else 1
    cdef double piece = width * SHARE_OF[pieces]
    share(w, at, 0, start, 0.5 * (s.last_width + piece))
    cdef int64_t lap = (s.front & ~<int64_t>(NODES - 1)) + NODES
    if pieces > 1:
        share_between(w, at, pieces)
    if start + step >= lap:
        s.lap_s[1] = s.lap_s[0]
        s.lap_s[0] = start_s + width * (lap - start) / step
    s.last_width = piece
    s.spread += 1


cdef inline bint bridgeable(double samples, double span) noexcept nogil:
    return samples <= LONGEST_HOLE and span <= NODES / 4.8


cdef int64_t mend_holes(Work* w, int64_t sample) noexcept nogil:
    """Fills holes that end at `sample`. Returns the longest that may yet be filled."""
    cdef Header* s = &w.s
    cdef const double* time = w.time + w.origin
    cdef const double* position = w.position + w.origin
    cdef double* rows = w.rows + w.origin * w.width
    cdef Py_ssize_t c, n = w.width
    cdef int64_t j, before, waiting = 0
    cdef double value, first, first_s, slope
    s.holes = 0
    for c in range(w.channels):
        value = rows[sample * n + c]
        if not (isnan(value) or w.missing[c]):
            continue
        before = sample - 1 - <int64_t>min(w.missing[c], <double>RING)
        if before >= 0 and bridgeable(w.missing[c], position[sample] - position[before]):
            if isnan(value):
                waiting = max(waiting, sample - before)
            else:
                first = rows[before * n + c]
                first_s = time[before]
                slope = (value - first) / (time[sample] - first_s)
                for j in range(before + 1, sample):
                    rows[j * n + c] = first + slope * (time[j] - first_s)
        w.missing[c] = w.missing[c] + 1 if isnan(value) else 0
        s.holes += isnan(value) != 0
    return waiting


cdef void begin(Work* w, Py_ssize_t at, double now, double position) noexcept nogil:
    cdef Header* s = &w.s
    add_up(w)
    memset(w.nodes, 0, (s.front + 2 - w.first_node) * w.width * sizeof(double))
    s.received = s.spread = s.holes = s.filled = s.follows = 0
    s.front = <int64_t>floor(position)
    s.next_point = <int64_t>ceil((position + REACH + 1) / STRIDE)
    s.progress, s.progress_s = position, now
    s.marked_at = position - NODES
    s.last_width = s.interval = 0
    memset(w.missing, 0, w.channels * sizeof(double))
    w.origin, w.first_node = at, s.front


cdef inline bint continues(Work* w, Py_ssize_t at, double now, double position) noexcept nogil:
    cdef Header* s = &w.s
    cdef double step = position - w.position[at - 1], width = now - w.time[at - 1]
    if not (-SLACK < step <= WIDEST_STEP and width > 0):
        return False
    if s.interval and width > 1.5 * s.interval and not bridgeable(width / s.interval - 1.5, step):
        return False
    s.interval = s.interval + 0.1 * (width - s.interval) if s.interval else width
    if position >= s.progress + 1:
        s.progress, s.progress_s = position, now
    return now - s.progress_s < STALL_S


cdef inline Py_ssize_t pass_dense(
    Work* w,
    Py_ssize_t first,
    Py_ssize_t stop,
    const double* time,
    const double* angle,
    const unsigned char* marked,
) noexcept nogil:
    """`continues` and `spread_interval` in registers, while samples are dense, even and rising.

    Returns the first sample that is not, or that needs more room or ends a turn.
    """
    cdef Header* s = &w.s
    cdef double* times = w.time + HISTORY
    cdef double* positions = w.position + HISTORY
    if not 0 <= positions[first - 3] > positions[first - 2] - 2:
        return first
    cdef double interval = s.interval, progress = s.progress, progress_s = s.progress_s
    cdef double last_width = s.last_width, last = positions[first - 1], position, width, weight
    cdef int64_t below = s.front, lap = (s.front & ~<int64_t>(NODES - 1)) + NODES
    cdef int64_t due = s.next_point * STRIDE + REACH
    cdef double limit = min(lap, w.first_node + NODE_ROWS - 1), start, end
    cdef Py_ssize_t i = first, stride = w.width
    cdef const double* row = w.rows + (HISTORY + first - 3) * stride
    cdef Share* added = &w.shares[w.waiting_shares]
    stop = min(stop, first + SHARES - w.waiting_shares)
    while i < stop:
        position, width = angle[i] * (NODES / (2 * M_PI)), time[i] - times[i - 1]
        start, end = positions[i - 3], positions[i - 2]
        if not (
            0 <= position - last < 2 and end - start < 2 and end < limit
            and 0 < width <= 1.5 * interval and time[i] - progress_s < STALL_S
        ):
            break
        interval = interval + 0.1 * (width - interval)
        if position >= progress + 1:
            progress, progress_s = position, time[i]
        times[i], positions[i], last = time[i], position, position
        if marked[i]:
            s.marked_at = position
        below, width = <int64_t>start, times[i - 2] - times[i - 3]
        while below > due:
            note_point(w)
            due += STRIDE
        weight, last_width = 0.5 * (last_width + width), width
        width = weight * (start - below)
        added.row, added.reach, added.node = row, 0, node(w, below)
        added.lower, added.upper = weight - width, width
        added, row, i = added + 1, row + stride, i + 1
    s.interval, s.progress, s.progress_s, s.last_width = interval, progress, progress_s, last_width
    s.front = max(s.front, below)
    s.received += i - first
    s.spread += i - first
    w.waiting_shares += i - first
    return i


cdef void take_chunk(
    Work* w, Py_ssize_t count, const double* time, const double* angle, const unsigned char* marked
) noexcept nogil:
    cdef Header* s = &w.s
    cdef Py_ssize_t i = -1, at, kept
    cdef int64_t waiting
    cdef double position
    cdef bint has_holes = fill_rows(w.rows + HISTORY * w.width, w.width, w.columns, count)
    has_holes |= s.holes != 0
    while i + 1 < count:
        i += 1
        if s.received == s.spread + 3 and s.interval and not has_holes:
            i = pass_dense(w, i, count, time, angle, marked)
            if i == count:
                break
        position, at = angle[i] * (NODES / (2 * M_PI)), HISTORY + i
        if not fabs(position) < 1e15:
            s.received = 0
            continue
        if s.received and continues(w, at, time[i], position):
            position = max(position, w.position[at - 1])
        else:
            begin(w, at, time[i], position)
        w.time[at], w.position[at] = time[i], position
        if marked[i]:
            s.marked_at = position
        waiting = mend_holes(w, s.received) if has_holes else 0
        s.received += 1
        while s.spread + 3 < s.received - waiting:
            spread_interval(w)
    add_up(w)
    kept = needed_rows(s)
    at = HISTORY - kept
    memmove(w.rows + at * w.width, w.rows + (at + count) * w.width, kept * w.width * sizeof(double))
    memmove(&w.time[at], &w.time[at + count], kept * sizeof(double))
    memmove(&w.position[at], &w.position[at + count], kept * sizeof(double))
    w.origin = HISTORY - s.received


cdef inline Py_ssize_t needed_rows(const Header* s) noexcept nogil:
    return min(s.received, RING if s.holes else 8)


cdef inline void move(double* ours, double* saved, Py_ssize_t count, bint saving) noexcept nogil:
    memcpy(saved if saving else ours, ours if saving else saved, count * sizeof(double))


cdef void exchange(Work* w, double* ring, double* nodes, bint saving) noexcept nogil:
    """Between the state's rings and the plain arrays."""
    cdef Header* s = &w.s
    cdef Py_ssize_t at, slot, n = w.channels
    cdef int64_t j
    for j in range(s.received - needed_rows(s), s.received):
        at, slot = w.origin + j, j & (RING - 1)
        move(w.rows + at * w.width, ring + slot * n, n, saving)
        move(&w.time[at], &s.time[slot], 1, saving)
        move(&w.position[at], &s.position[slot], 1, saving)
        w.rows[at * w.width + n] = 1
    for j in range(max(s.front + 2 - NODES, w.first_node), s.front + 2):
        move(node(w, j), nodes + (j & (NODES - 1)) * (n + 1), n + 1, saving)


cdef void run(
    Work* w,
    double* state,
    Py_ssize_t count,
    const double* time,
    const double* angle,
    const unsigned char* marked,
) noexcept nogil:
    cdef Py_ssize_t c, start = 0, n = w.channels
    w.s = (<Header*>state)[0]
    w.missing = <double*>(<Header*>state + 1)
    cdef double* ring = w.missing + n
    cdef double* nodes = ring + RING * n
    w.turn = nodes + NODES * (n + 1)
    w.origin, w.first_node = HISTORY - w.s.received, w.s.front + 2 - NODES
    w.waiting_shares = w.waiting_points = w.found = 0
    exchange(w, ring, nodes, False)
    while start < count:
        take_chunk(w, min(count - start, CHUNK), time + start, angle + start, marked + start)
        start += CHUNK
        for c in range(n):
            w.columns[c] += CHUNK
    exchange(w, ring, nodes, True)
    (<Header*>state)[0] = w.s


def resample_turns(
    double[::1] state not None,
    const double[::1] time not None,
    const double[::1] angle not None,
    const unsigned char[::1] marked not None,
    values,
    double[:, :, ::1] out not None,
    double[:, ::1] facts not None,
):
    """Returns how many turns were completed. A turn comes out about a third of a turn late.

    state    (state_size(c)), zeros to start
    angle    (k) unwrapped rad. A NaN, a hole, a stall or a reversal drops the turn under way.
    marked   (k); a turn with no marked sample gets the UNMARKED_FLAG
    values   c arrays (k); a hole too long to fill makes nearby points NaN, in its channel only
    out      (c, room, POINTS_PER_TURN); point j is at angle 2πj/32
    facts    (room, FACT_SIZE): end time, duration, and the sum of the flags

    The forward travel of `angle` in turns, plus 3, is room enough.
    """
    cdef list channels = list(values)
    cdef Py_ssize_t c, n = len(channels), count = time.shape[0]
    if (
        state.shape[0] != state_size(n)
        or not count == angle.shape[0] == marked.shape[0]
        or any([len(each) != count for each in channels])
        or (out.shape[0], out.shape[2]) != (n, POINTS)
        or (facts.shape[0], facts.shape[1]) != (out.shape[1], FACTS)
    ):
        raise ValueError("the arrays do not match")
    if count == 0:
        return 0
    cdef Work w
    cdef const double[::1] channel
    w.channels, w.width, w.room = n, (n + LANES) // LANES * LANES, out.shape[1]
    w.out = &out[0, 0, 0] if n and w.room else NULL
    w.facts = &facts[0, 0] if w.room else NULL
    cdef size_t row_bytes = w.width * sizeof(double), line = LANES * sizeof(double)
    cdef size_t size = (HISTORY + CHUNK + NODE_ROWS + 2) * row_bytes + line
    cdef char* space = <char*>calloc(size, 1)
    if not space:
        raise MemoryError
    try:
        w.rows = <double*>(space + line - <size_t>space % line)
        w.nodes = w.rows + (HISTORY + CHUNK) * w.width
        w.total = w.nodes + NODE_ROWS * w.width
        w.columns = <const double**>(w.total + w.width)
        for c in range(w.width):
            w.columns[c] = ONES
        for c in range(n):
            channel = channels[c]
            w.columns[c] = &channel[0]
        with nogil:
            run(&w, &state[0], count, &time[0], &angle[0], &marked[0])
    finally:
        free(space)
    if w.found > w.room:
        raise ValueError(f"out has room for {w.room} turns, and there were {w.found}")
    return w.found

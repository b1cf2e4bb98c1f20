"""Marks wild, frozen, saturated and out-of-range samples, and counts them."""

from libc.math cimport INFINITY, NAN, fabs, isnan

include "lanes.pxi"

cdef extern from "screen_lanes.h" nogil:
    const double SHARE, FADING, TINY
    ctypedef struct Ordinary:
        const double* x[LANES]
        double[LANES] low, high, factor, frozen_s, since
        double[LANES] last, mean_step, mean_repeats, resolution, stay
    int pass_lanes(Ordinary*, const double*, Py_ssize_t)
    Py_ssize_t pass_within(const double*, Py_ssize_t, double, double)

cdef enum:
    AHEAD = 4  # samples looked ahead; a wild stretch is shorter than this
    SETTLED = 8  # steps before their mean size is trusted
    LIVELY = 100  # reversals that show a signal to be a measurement, not a setting
    CHUNK = 128  # samples that are tried side by side


cdef struct Rule:
    double low
    double high
    double wild_factor  # of the mean step; infinite to turn the test off
    double frozen_s  # infinite to turn the test off
    double may_be_constant  # if 1, it counts as frozen only after it has been lively
    double rail_s  # for how long a stay at a rail is marked; 0 to turn the test off


cdef struct Channel:
    double samples
    double missing
    double wild
    double frozen
    double saturated
    double out_of_range
    double last  # the last value that was accepted
    double last_step
    double unseen  # samples since then
    double steps
    double mean_step
    double resolution
    double reversals  # counted until it is known to be lively
    double repeats  # of the last value
    double mean_repeats
    double since  # when the last value first came
    double longest_stay  # slowly forgotten
    double lowest
    double highest
    double low_rail
    double high_rail


LOOK_AHEAD = AHEAD
RULE_SIZE = sizeof(Rule) // sizeof(double)
STATE_SIZE = sizeof(Channel) // sizeof(double)
COUNTS = ("samples", "missing", "wild", "frozen", "saturated", "out_of_range")  # lead the state


cdef void begin(Channel* c, const Rule* rule) noexcept nogil:
    c.last = NAN
    c.resolution = c.lowest = INFINITY
    c.highest = -INFINITY
    c.low_rail = rule.low
    c.high_rail = rule.high


cdef bint is_wild(const Channel* c, double factor, const double* x) noexcept nogil:
    """x[0] is far from the signal, which then carries on as before. A step never returns."""
    cdef bint has_past = c.unseen < AHEAD and not isnan(c.last)
    cdef double level = c.last if has_past else x[1]
    cdef double jump = fabs(x[0] - level), usual = c.mean_step
    cdef int j
    if c.steps < SETTLED or not has_past:
        usual = 3 * max(fabs(x[2] - x[3]), fabs(x[3] - x[4]), usual)
    if not (jump > factor * usual and jump > 0.01 * fabs(level)):
        return False
    if isnan(x[1]) and isnan(x[2]):  # no future to ask
        return jump > 5 * factor * usual and jump > 0.5 * fabs(level)
    for j in range(1, AHEAD):
        if fabs(x[j] - level) < 0.35 * jump and not fabs(x[j + 1] - level) >= 0.35 * jump:
            return True
    return False


cdef inline bint hits_rail(const Channel* c, const double* x) noexcept nogil:
    """A fast signal stops dead at its extreme. A rounded peak would come in by small steps."""
    return (
        x[1] == x[0]
        and x[2] == x[0]
        and c.steps > 2 * SETTLED
        and c.mean_repeats < 0.5
        and fabs(x[0] - c.last) + fabs(c.last_step) > 16 * c.resolution
    )


cdef inline void note_change(
    Channel* c, const Rule* rule, const double* x, double now
) noexcept nogil:
    cdef double step = x[0] - c.last, share
    if x[0] >= c.highest:
        c.highest = x[0]
        if hits_rail(c, x):
            c.high_rail = x[0]
        elif x[0] > c.high_rail:
            c.high_rail = rule.high
    if x[0] <= c.lowest:
        c.lowest = x[0]
        if hits_rail(c, x):
            c.low_rail = x[0]
        elif x[0] < c.low_rail:
            c.low_rail = rule.low
    if not isnan(step):
        c.steps += 1
        share = max(1 / c.steps, SHARE)
        c.mean_step += share * (fabs(step) - c.mean_step)
        c.mean_repeats += share * (min(c.repeats, 8.0) + TINY - c.mean_repeats)
        c.resolution = min(c.resolution, fabs(step))
        c.reversals += step * c.last_step < 0
        c.last_step = step
        c.longest_stay = max(FADING * c.longest_stay, min(now - c.since, rule.frozen_s))
    c.last = x[0]
    c.repeats = 0
    c.since = now


cdef inline bint is_frozen(const Channel* c, const Rule* rule, double now) noexcept nogil:
    return (
        now - c.since > max(rule.frozen_s, 5 * c.longest_stay)
        and c.repeats >= 10
        and (c.reversals > LIVELY or not rule.may_be_constant)
    )


cdef inline bint is_judged(const Rule* rule) noexcept nogil:
    return min(rule.wild_factor, rule.frozen_s) < INFINITY or rule.rail_s > 0


cdef inline bint is_in_stride(const Channel* c) noexcept nogil:
    return c.reversals > LIVELY and c.repeats == 0 and c.unseen == 0


cdef Py_ssize_t pass_ordinary(
    Channel* c, const Rule* rule, Py_ssize_t start, Py_ssize_t stop, const double* time,
    const double* x,
) noexcept nogil:
    """`note_change` in registers, while nothing is of note. Returns the first sample that is."""
    cdef double low = max(c.lowest, c.low_rail), high = min(c.highest, c.high_rail)
    cdef double last = c.last, last_step = c.last_step, mean_step = c.mean_step, since = c.since
    cdef double mean_repeats = c.mean_repeats, stay = c.longest_stay, step
    cdef double resolution = c.resolution, factor = rule.wild_factor, frozen_s = rule.frozen_s
    cdef Py_ssize_t i = start
    while i < stop:
        step = x[i] - last
        if not (low < x[i] < high and 0 < fabs(step) <= factor * mean_step):
            break
        mean_step = (1 - SHARE) * mean_step + SHARE * fabs(step)
        mean_repeats = (1 - SHARE) * mean_repeats + SHARE * TINY
        resolution = min(resolution, fabs(step))
        stay = max(FADING * stay, min(time[i] - since, frozen_s))
        last, last_step, since = x[i], step, time[i]
        i += 1
    c.last, c.last_step, c.mean_step, c.since = last, last_step, mean_step, since
    c.mean_repeats, c.longest_stay, c.resolution = mean_repeats, stay, resolution
    c.steps += i - start
    return i


cdef void screen_channel(
    Channel* c,
    const Rule* rule,
    Py_ssize_t count,
    const double* time,
    const unsigned char* active,
    const double* x,
    unsigned char* marks,
) noexcept nogil:
    cdef bint judged = is_judged(rule)
    cdef Py_ssize_t i = -1
    cdef double value, low = rule.low, high = rule.high
    if c.samples == 0:
        begin(c, rule)
    c.samples += count
    while True:
        i += 1
        if not judged:
            i += pass_within(x + i, count - i, low, high) if uses_avx2 else 0
            while i < count and low <= x[i] <= high:
                i += 1
        elif is_in_stride(c):
            i = pass_ordinary(c, rule, i, count, time, x)
        if i >= count:
            break
        value = x[i]
        marks[i] = not isnan(value)
        if not low <= value <= high:
            c.missing += isnan(value) != 0
            c.out_of_range += isnan(value) == 0
            c.unseen += 1
            continue
        if value == c.last:
            c.repeats += 1
            if not active[i]:
                c.since = time[i]
            elif is_frozen(c, rule, time[i]):
                c.frozen += 1
                continue
        else:
            if not fabs(value - c.last) <= rule.wild_factor * c.mean_step:
                if is_wild(c, rule.wild_factor, x + i):
                    c.wild += 1
                    c.unseen += 1
                    continue
            note_change(c, rule, x + i, time[i])
        c.unseen = 0
        if (value == c.high_rail or value == c.low_rail) and active[i]:
            if time[i] - c.since < rule.rail_s:
                c.saturated += 1
                continue
        marks[i] = False


cdef struct Row:
    Channel* channel
    const Rule* rule
    const double* x
    unsigned char* marks


cdef void screen_together(
    const Row* rows, int used, Py_ssize_t start, Py_ssize_t count, const double* time,
    const unsigned char* active,
) noexcept nogil:
    """A chunk of up to LANES channels. One with anything of note is done again, alone."""
    cdef Ordinary o
    cdef const Row* row
    cdef Channel* c
    cdef int lane, passed = 0
    for lane in range(LANES):
        row = &rows[min(lane, used - 1)]
        c, o.x[lane] = row.channel, row.x + start
        passed |= is_in_stride(c) << lane
        o.low[lane], o.high[lane] = max(c.lowest, c.low_rail), min(c.highest, c.high_rail)
        o.factor[lane], o.frozen_s[lane] = row.rule.wild_factor, row.rule.frozen_s
        o.last[lane], o.since[lane], o.stay[lane] = c.last, c.since, c.longest_stay
        o.mean_step[lane], o.mean_repeats[lane] = c.mean_step, c.mean_repeats
        o.resolution[lane] = c.resolution
    if passed:
        passed &= pass_lanes(&o, time + start, count) if count > 1 else 0
    for lane in range(used):
        row, c = &rows[lane], rows[lane].channel
        if not passed & 1 << lane:
            screen_channel(
                c, row.rule, count, time + start, active + start, o.x[lane], row.marks + start
            )
            continue
        c.last, c.since = o.x[lane][count - 1], time[start + count - 1]
        c.last_step, c.resolution = c.last - o.x[lane][count - 2], o.resolution[lane]
        c.mean_step, c.mean_repeats = o.mean_step[lane], o.mean_repeats[lane]
        c.longest_stay, c.samples, c.steps = o.stay[lane], c.samples + count, c.steps + count


def screen(
    double[:, ::1] state not None,
    const double[:, ::1] rules not None,
    const double[::1] time not None,
    const unsigned char[::1] active not None,
    const double[:, ::1] values not None,
    unsigned char[:, ::1] marks not None,
):
    """Judges k samples of c channels.

    state    (c, STATE_SIZE), zeros to start; its first columns are the COUNTS
    rules    (c, RULE_SIZE): low, high, wild_factor, frozen_s, may_be_constant, rail_s
    time     (k)
    active   (k); where false, a constant value is no fault
    values   (c, k + LOOK_AHEAD); the last columns are only looked at, and NaN at the end of data
    marks    (c, k), false to start; set where a sample has a value that is not data
    """
    cdef Py_ssize_t row, chunk, start, rows = values.shape[0], count = time.shape[0]
    if (
        (state.shape[0], state.shape[1]) != (rows, STATE_SIZE)
        or (rules.shape[0], rules.shape[1]) != (rows, RULE_SIZE)
        or (marks.shape[0], marks.shape[1]) != (rows, count)
        or active.shape[0] != count
        or values.shape[1] != count + AHEAD
    ):
        raise ValueError("the arrays do not match")
    if count == 0:
        return
    cdef Row[LANES] group
    cdef Row* new
    cdef int used = 0
    with nogil:
        for row in range(rows):
            new = &group[used]
            new.channel, new.rule = <Channel*>&state[row, 0], <const Rule*>&rules[row, 0]
            new.x, new.marks = &values[row, 0], &marks[row, 0]
            if uses_avx2 and is_judged(new.rule):
                used += 1
            else:
                screen_channel(new.channel, new.rule, count, &time[0], &active[0], new.x, new.marks)
            if used == LANES or (used and row == rows - 1):
                for chunk in range((count + CHUNK - 1) // CHUNK):
                    start = chunk * CHUNK
                    screen_together(
                        group, used, start, min(count - start, CHUNK), &time[0], &active[0]
                    )
                used = 0

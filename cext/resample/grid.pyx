"""Cubic interpolation of many channels at even steps of a shaft's angle, with no filter.

For signals that hold nothing above half the new rate. Otherwise use `turns`.
"""

from libc.math cimport M_PI, ceil, fabs

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address)
    #endif
    """
    void prefetch(const void* address) noexcept nogil

cdef enum:
    KEPT = 3  # samples carried from one call to the next
    HEADER = 2  # how many of them there are, and the next grid point
    BATCH = 128  # points


def state_size(Py_ssize_t channels):
    return HEADER + KEPT * (channels + 1)


cdef inline double at(const double* kept, const double* new, Py_ssize_t i) noexcept nogil:
    return new[i] if i >= 0 else kept[KEPT + i]


cdef inline void keep(double* kept, const double* new, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(KEPT):
        kept[j] = at(kept, new, count - KEPT + j)


cdef inline void cubic_weights(double a, double b, double c, double d, double* w) noexcept nogil:
    """Lagrange's weights at zero for samples at a, b, c and d."""
    cdef double ab = b - a, ac = c - a, ad = d - a, bc = c - b, bd = d - b, cd = d - c
    cdef double scale = d / (ab * ac * ad * bc * bd * cd)
    w[0] = scale * (b * c * bc * bd * cd)
    w[1] = -scale * (a * c * ac * ad * cd)
    w[2] = scale * (a * b * ab * ad * bd)
    w[3] = 1 - w[0] - w[1] - w[2]


cdef struct Batch:
    Py_ssize_t size
    Py_ssize_t[BATCH] after  # the sample just past each point
    double[BATCH][4] weights


cdef bint weigh(
    Batch* batch, const double* kept, const double* angle, double point, double step
) noexcept nogil:
    """False if the angle does not rise."""
    cdef Py_ssize_t i, j
    cdef double a, b, c, d, target
    for j in range(batch.size):
        i, target = batch.after[j], (point + j) * step
        a, b = at(kept, angle, i - 2), at(kept, angle, i - 1)
        c, d = at(kept, angle, i), angle[i + 1]
        if not a < b < c < d:
            return False
        cubic_weights(a - target, b - target, c - target, d - target, batch.weights[j])
    return True


cdef void apply(Batch* batch, const double* kept, const double* x, double* out) noexcept nogil:
    """A tight loop over one channel, so that its cache misses overlap."""
    cdef const double* w
    cdef Py_ssize_t i, j
    for j in range(batch.size):
        i, w = batch.after[j], batch.weights[j]
        if i >= 2:
            out[j] = w[0] * x[i - 2] + w[1] * x[i - 1] + w[2] * x[i] + w[3] * x[i + 1]
        else:
            out[j] = (
                w[0] * at(kept, x, i - 2) + w[1] * at(kept, x, i - 1) + w[2] * at(kept, x, i)
                + w[3] * x[i + 1]
            )


cdef Py_ssize_t run(
    double* state,
    Py_ssize_t channels,
    Py_ssize_t count,
    const double* angle,
    const double* values,
    double step,
    Py_ssize_t room,
    double* out,
) noexcept nogil:
    """Returns the number of points, or -1 if the angle does not rise, or -2 if out is full."""
    cdef double* kept = state + HEADER
    cdef Batch batch
    cdef Py_ssize_t c, found = 0, stride = 1, had = <Py_ssize_t>state[0]
    cdef Py_ssize_t i = 2 - had, before
    cdef double point = state[1], target
    if had < 2 and i <= count:
        point = ceil(at(kept, angle, i - 1) / step)
    while i < count - 1:
        batch.size = 0
        while batch.size < BATCH:
            target, before = (point + batch.size) * step, i
            # The spacing hardly changes, so leap most of the way past the samples between.
            if i + stride < count and angle[i + stride] <= target:
                i += stride
            while i < count - 1 and at(kept, angle, i) <= target:
                i += 1
            if i >= count - 1:
                break
            stride = max(i - before - 2, 1)
            batch.after[batch.size] = i
            batch.size += 1
            for c in range(channels):
                prefetch(values + c * count + max(i, 0))
        if not weigh(&batch, kept, angle, point, step):
            return -1
        if found + batch.size > room:
            return -2
        for c in range(channels):
            apply(&batch, kept + KEPT * (c + 1), values + c * count, out + c * room + found)
        found += batch.size
        point += batch.size
    keep(kept, angle, count)
    for c in range(channels):
        keep(kept + KEPT * (c + 1), values + c * count, count)
    state[0], state[1] = min(had + count, KEPT), point
    return found


def resample_grid(
    double[::1] state not None,
    const double[::1] angle not None,
    const double[:, ::1] values not None,
    int points_per_turn,
    double[:, ::1] out not None,
):
    """Returns how many points were written, and the number of the first.

    Point j lies at angle 2πj / points_per_turn. The points start at the second sample.

    state    (state_size(c)), zeros to start
    angle    (k) unwrapped rad, rising strictly
    values   (c, k)
    out      (c, room); the travel since the third-last sample of the call before, in points, plus 1
    """
    cdef Py_ssize_t channels = values.shape[0], count = angle.shape[0], found
    if (
        channels < 1 or out.shape[1] < 1 or points_per_turn < 1 or values.shape[1] != count
        or out.shape[0] != channels or state.shape[0] != state_size(channels)
        or not 0 <= state[0] <= KEPT
    ):
        raise ValueError("the arrays do not match")
    if count == 0:
        return 0, int(state[1])
    if not fabs(angle[0]) + fabs(angle[count - 1]) < 1e12:
        raise ValueError("the angle must be finite")
    with nogil:
        found = run(
            &state[0], channels, count, &angle[0], &values[0, 0], 2 * M_PI / points_per_turn,
            out.shape[1], &out[0, 0],
        )
    if found < 0:
        raise ValueError("the angle must rise strictly" if found == -1 else "out is too short")
    return found, int(state[1]) - found

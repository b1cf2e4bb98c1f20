# The two halves of a Kalman step, inline so that other kernels can use them and so that the
# compiler unrolls them wherever `n` is a constant. Matrices are row-major, n by n.

cdef enum:
    MAX_STATES = 16


cdef inline double dot(int n, const double* a, const double* b) noexcept nogil:
    cdef double total = a[0] * b[0]
    cdef int i
    for i in range(1, n):
        total += a[i] * b[i]
    return total


cdef inline void combine(
    int n, const double* weights, const double* rows, double* out
) noexcept nogil:
    """out = weights' rows. Runs along the rows, which the compiler can vectorize."""
    cdef int i, j
    for j in range(n):
        out[j] = weights[0] * rows[j]
    for i in range(1, n):
        for j in range(n):
            out[j] += weights[i] * rows[i * n + j]


cdef inline void predict(
    int n, double* x, double* p, const double* f, const double* q
) noexcept nogil:
    """x = F x and P = F P F' + Q. One triangle is computed and mirrored."""
    cdef double[MAX_STATES] moved
    cdef double[MAX_STATES * MAX_STATES] fp
    cdef int i, j
    for i in range(n):
        moved[i] = dot(n, f + i * n, x)
        combine(n, f + i * n, p, fp + i * n)
    for i in range(n):
        x[i] = moved[i]
        for j in range(n):
            if j >= i:
                p[i * n + j] = dot(n, fp + i * n, f + j * n) + q[i * n + j]
                p[j * n + i] = p[i * n + j]


cdef inline double spread(int n, const double* p, const double* h) noexcept nogil:
    """h P h', the variance of the predicted measurement."""
    cdef double[MAX_STATES] ph
    combine(n, h, p, ph)
    return dot(n, h, ph)


cdef inline void correct(
    int n, double* x, double* p, const double* h, double noise, double innovation
) noexcept nogil:
    """Takes in one scalar measurement, in Joseph's form at a cost of n²."""
    cdef double[MAX_STATES] ph
    cdef double[MAX_STATES] gain
    cdef double[MAX_STATES] rest
    cdef int i, j
    combine(n, h, p, ph)
    cdef double inverse = 1.0 / (dot(n, h, ph) + noise)
    for i in range(n):
        gain[i] = ph[i] * inverse
        x[i] += gain[i] * innovation
    for i in range(n):
        for j in range(n):
            p[i * n + j] -= gain[i] * ph[j]
    # Zero in exact arithmetic. It holds the rounding error that would cost P its positivity.
    for i in range(n):
        rest[i] = dot(n, p + i * n, h) - noise * gain[i]
    for i in range(n):
        for j in range(n):
            if j >= i:
                p[i * n + j] -= rest[i] * gain[j]
                p[j * n + i] = p[i * n + j]

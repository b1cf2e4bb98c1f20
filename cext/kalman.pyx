"""A linear Kalman filter for small states."""

from libc.math cimport isfinite


cdef struct Job:
    Py_ssize_t count
    int outputs
    int inputs
    double* x
    double* p
    const double* f
    const double* q
    const double* h
    const double* r
    const double* b
    const double* u
    const double* z
    double* innovations
    double* variances
    double* states


# Each size below gets its own compiled copy of the loop, unrolled. Its length is the size.
cdef struct Two:
    char[2] length
cdef struct Three:
    char[3] length
cdef struct Four:
    char[4] length
cdef struct Other:
    char[MAX_STATES] length
ctypedef fused Size:
    Two
    Three
    Four
    Other


cdef void run(Size* size, int states, const Job* job) noexcept nogil:
    cdef int n = states if Size is Other else <int>sizeof(Size)
    cdef int m = job.outputs
    cdef double[MAX_STATES] x
    cdef double[MAX_STATES * MAX_STATES] p
    cdef const double* h
    cdef double value
    cdef Py_ssize_t k
    cdef int i, j
    for i in range(n):
        x[i] = job.x[i]
    for i in range(n * n):
        p[i] = job.p[i]
    for k in range(job.count):
        predict(n, x, p, job.f, job.q)
        for j in range(job.inputs):
            value = job.u[k * job.inputs + j]
            if isfinite(value):
                for i in range(n):
                    x[i] += job.b[i * job.inputs + j] * value
        if job.innovations != NULL:
            for j in range(m):
                job.innovations[k * m + j] = job.z[k * m + j] - dot(n, job.h + j * n, x)
        if job.variances != NULL:
            for j in range(m):
                job.variances[k * m + j] = spread(n, p, job.h + j * n) + job.r[j]
        for j in range(m):
            value = job.z[k * m + j]
            if isfinite(value):
                h = job.h + j * n
                correct(n, x, p, h, job.r[j], value - dot(n, h, x))
        if job.states != NULL:
            for i in range(n):
                job.states[k * n + i] = x[i]
    for i in range(n):
        job.x[i] = x[i]
    for i in range(n * n):
        job.p[i] = p[i]


cdef const double* checked(
    str name, const double[:, ::1] array, Py_ssize_t rows, Py_ssize_t columns
) except? NULL:
    if array is None:
        return NULL
    if array.shape[0] != rows or array.shape[1] != columns:
        raise ValueError(f"{name} must have shape ({rows}, {columns})")
    return &array[0, 0] if rows and columns else NULL


def kalman_filter(
    double[::1] state not None,
    double[:, ::1] covariance not None,
    const double[:, ::1] transition not None,
    const double[:, ::1] process_noise not None,
    const double[:, ::1] observation not None,
    const double[::1] measurement_noise not None,
    const double[:, ::1] measurements not None,
    *,
    const double[:, ::1] control_gain=None,
    const double[:, ::1] controls=None,
    double[:, ::1] innovations=None,
    double[:, ::1] variances=None,
    double[:, ::1] states=None,
):
    """For each of k samples, predicts x = F x + B u and then takes in the measurements.

    state (n), covariance (n, n)   updated in place; n is at most 16
    transition, process_noise      F and Q, (n, n)
    observation                    H, (m, n)
    measurement_noise              (m) variances, positive; the errors are independent
    measurements                   (k, m); one that is not finite is skipped
    control_gain, controls         B (n, c) and u (k, c); a control that is not finite counts as 0
    innovations, variances         out, (k, m): z - H x and its variance, before the correction
    states                         out, (k, n): after the correction
    """
    cdef Py_ssize_t n = state.shape[0], m = measurement_noise.shape[0], j
    cdef Job job
    if not 1 <= n <= MAX_STATES or m < 1:
        raise ValueError(f"needs 1 to {MAX_STATES} states and at least one measurement")
    if (control_gain is None) != (controls is None):
        raise ValueError("control_gain and controls go together")
    for j in range(m):
        if not (measurement_noise[j] > 0 and isfinite(measurement_noise[j])):
            raise ValueError("measurement_noise must be positive and finite")
    job.count = measurements.shape[0]
    job.outputs = m
    job.inputs = 0 if controls is None else controls.shape[1]
    job.x = &state[0]
    job.r = &measurement_noise[0]
    job.p = <double*>checked("covariance", covariance, n, n)
    job.f = checked("transition", transition, n, n)
    job.q = checked("process_noise", process_noise, n, n)
    job.h = checked("observation", observation, m, n)
    job.z = checked("measurements", measurements, job.count, m)
    job.b = checked("control_gain", control_gain, n, job.inputs)
    job.u = checked("controls", controls, job.count, job.inputs)
    job.innovations = <double*>checked("innovations", innovations, job.count, m)
    job.variances = <double*>checked("variances", variances, job.count, m)
    job.states = <double*>checked("states", states, job.count, n)
    with nogil:
        if n == 2:
            run(<Two*>NULL, n, &job)
        elif n == 3:
            run(<Three*>NULL, n, &job)
        elif n == 4:
            run(<Four*>NULL, n, &job)
        else:
            run(<Other*>NULL, n, &job)

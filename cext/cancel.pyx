"""Takes out of each tested channel's 1P the noise that two reference channels also show."""


cdef inline double power(double complex z) noexcept:
    return z.real * z.real + z.imag * z.imag


def cancel_gusts(
    double complex[:, ::1] gram not None,
    double complex[:, ::1] cross not None,
    double memory,
    references,
    tested,
    const double complex[:] phasors not None,
    const double complex[:, :] neighbours not None,
    const double[:] floor not None,
    const double complex[:] earlier=None,
    const double complex[:, :] earlier_noise=None,
):
    """For each tested channel, after cancelling: its phasor; its noise power in the two nearest
    orders, and in all; the earlier phasor, and the earlier noise power.

    The gains come from the batches before, so this batch's noise stays a fair sample.

    gram, cross    (2, 2), (2, t): recent products of the references' noise with their own and
                   with the tested channels'. They are multiplied by `memory`, and brought up to date.
    references     two of the c columns; -1 for one that is absent
    tested         pairs of a column of `cross` and one of the c columns
    phasors        (c); neighbours (orders, c), nearest first; floor (c), the least noise power
    earlier        (c), a mean of earlier phasors; earlier_noise (c, c), their covariance
    """
    cdef Py_ssize_t channels = phasors.shape[0], orders = neighbours.shape[0], row, column, i, j, k
    cdef Py_ssize_t[3] used = [references[0], references[1], 0]
    cdef double complex[3] mix
    cdef double complex[2][2] ridged
    cdef double complex determinant, value, usual, noise
    cdef double activity, near, beside
    cdef bint has_earlier = earlier is not None and earlier_noise is not None
    cdef list results = []
    if (
        (gram.shape[0], gram.shape[1], cross.shape[0]) != (2, 2, 2)
        or not channels == neighbours.shape[1] == floor.shape[0]
        or orders < 2
        or max(used[0], used[1]) >= channels
        or (has_earlier and earlier.shape[0] != channels)
        or (has_earlier and not channels == earlier_noise.shape[0] == earlier_noise.shape[1])
        or not all([0 <= a < cross.shape[1] and 0 <= b < channels for a, b in tested])
    ):
        raise ValueError("the arrays do not match")

    for i in range(2):
        activity = gram[i, i].real
        for j in range(2):
            ridged[i][j], value = gram[i, j], 0
            for k in range(orders if min(used[i], used[j]) >= 0 else 0):
                value += neighbours[k, used[i]].conjugate() * neighbours[k, used[j]]
            gram[i, j] = memory * gram[i, j] + value
            activity += value.real if i == j else 0
        # A reference that was idle until now, as the pitch is below rated, has taught nothing yet.
        ridged[i][i] = ridged[i][i] + (
            0.04 * activity + (floor[used[i]] if used[i] >= 0 else 0) + 1e-10
        )
    determinant = ridged[0][0] * ridged[1][1] - ridged[0][1] * ridged[1][0]

    for row, column in tested:
        used[2], mix[2] = column, 1
        mix[0] = (ridged[0][1] * cross[1, row] - ridged[1][1] * cross[0, row]) / determinant
        mix[1] = (ridged[1][0] * cross[0, row] - ridged[0][0] * cross[1, row]) / determinant
        near = beside = 0
        for k in range(orders):
            value = 0
            for i in range(3):
                if used[i] >= 0:
                    value += mix[i] * neighbours[k, used[i]]
            beside += power(value)
            near += power(value) if k < 2 else 0
        value = usual = noise = 0
        for i in range(3):
            if used[i] >= 0:
                value += mix[i] * phasors[used[i]]
            if used[i] >= 0 and has_earlier:
                usual += mix[i] * earlier[used[i]]
                for j in range(3):
                    if used[j] >= 0:
                        noise += mix[i] * earlier_noise[used[i], used[j]] * mix[j].conjugate()
        results.append((value, near / 2, beside / orders, usual, noise.real))

    for i in range(2):
        for row in range(cross.shape[1]):
            cross[i, row] = memory * cross[i, row]
        for row, column in tested:
            for k in range(orders if used[i] >= 0 else 0):
                value = neighbours[k, used[i]].conjugate() * neighbours[k, column]
                cross[i, row] = cross[i, row] + value
    return results

# Small dense complex algebra. Rows are `width` apart, and only the lower triangle counts.

from libc.math cimport sqrt

ctypedef double complex Complex


cdef inline Complex dot(const Complex* left, const Complex* right, Py_ssize_t count) noexcept nogil:
    """The sum of conj(left) * right, in real arithmetic that a compiler can vectorize."""
    cdef const double* a = <const double*>left
    cdef const double* b = <const double*>right
    cdef double[4] straight = [0, 0, 0, 0], crossed = [0, 0, 0, 0]
    cdef double[2] total
    cdef Py_ssize_t i, j
    for i in range(count // 2):
        for j in range(4):
            straight[j] += a[4 * i + j] * b[4 * i + j]
            crossed[j] += a[4 * i + j] * b[4 * i + (j ^ 1)]
    if count % 2:
        i = 2 * count - 2
        for j in range(2):
            straight[j] += a[i + j] * b[i + j]
            crossed[j] += a[i + j] * b[i + (j ^ 1)]
    total[0] = (straight[0] + straight[2]) + (straight[1] + straight[3])
    total[1] = (crossed[0] + crossed[2]) - (crossed[1] + crossed[3])
    return (<Complex*>total)[0]


cdef void eliminate(
    Complex* matrix, Py_ssize_t width, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t count,
    double least,
) noexcept nogil:
    """Cholesky's method on the first `count` columns, for the rows from `first` to `stop`.

    The columns after them get the Schur complement. `least` is a bound on the pivots.
    """
    cdef Py_ssize_t i, j
    cdef Complex* row
    cdef Complex rest
    for i in range(first, stop):
        row = matrix + i * width
        for j in range(i + 1):
            rest = row[j] - dot(matrix + j * width, row, min(j, count))
            if j >= count:
                row[j] = rest
            elif j < i:
                row[j] = rest * (1 / matrix[j * width + j].real)
            else:
                row[j] = sqrt(max(rest.real, least))


cdef inline void invert(
    const Complex* root, Py_ssize_t width, Py_ssize_t count, Complex* scratch, Complex* out
) noexcept nogil:
    """The whole inverse (count, count) of root @ root^H. `scratch` is as large."""
    cdef Py_ssize_t i, j
    cdef Complex* column  # of the root's inverse, conjugated
    for j in range(count):
        column = scratch + j * count
        column[j] = 1 / root[j * width + j].real
        for i in range(j + 1, count):
            column[i] = dot(root + i * width + j, column + j, i - j) * (
                -1 / root[i * width + i].real
            )
    for i in range(count):
        for j in range(i + 1):
            out[j * count + i] = dot(scratch + i * count + i, scratch + j * count + i, count - i)
            out[i * count + j] = out[j * count + i].conjugate()

# Small dense complex algebra. Rows are `width` apart, and only the lower triangle counts.

from libc.math cimport sqrt

include "lanes.pxi"

cdef extern from "dot_lanes.h" nogil:
    void complex_dot "CHOSEN(complex_dot)"(const double*, const double*, ptrdiff_t, double*)

ctypedef double complex Complex


cdef inline Complex dot(const Complex* left, const Complex* right, Py_ssize_t count) noexcept nogil:
    """The sum of conj(left) * right."""
    cdef Complex total
    complex_dot(<const double*>left, <const double*>right, count, <double*>&total)
    return total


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

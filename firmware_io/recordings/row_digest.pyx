"""The one pass over every cell of a recording that reading it needs."""

import numpy as np

from libc.math cimport NAN, isinf
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef enum:
    CHUNK = 1024  # columns, whose sums stay in the nearest cache


cdef inline uint64_t bits_of(const double* cell) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, cell, sizeof(bits))
    return bits


cdef void add_cells(double* cells, Py_ssize_t count, uint64_t* digests) noexcept nogil:
    cdef uint64_t bits, carries = 0, exponent = <uint64_t>0x7FF << 52, one = <uint64_t>1 << 52
    cdef Py_ssize_t i
    for i in range(count):
        bits = bits_of(cells + i)
        digests[i] += bits
        carries |= (bits & exponent) + one  # into the top bit, if it is not finite
    for i in range(count if carries >> 63 else 0):
        if isinf(cells[i]):
            digests[i] -= bits_of(cells + i)
            cells[i] = NAN
            digests[i] += bits_of(cells + i)


def finite_digests(double[:, ::1] part not None):
    """Turns infinities into NaN. Returns one number for each column, from all its bits."""
    cdef Py_ssize_t chunk, start, row, count = part.shape[1]
    result = np.zeros(count, np.uint64)
    cdef uint64_t[::1] digests = result
    with nogil:
        for chunk in range((count + CHUNK - 1) // CHUNK):
            start = chunk * CHUNK
            for row in range(part.shape[0]):
                add_cells(&part[row, start], min(count - start, CHUNK), &digests[start])
    return result

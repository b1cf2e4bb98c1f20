"""The one pass over every cell of a recording that reading it needs."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef bint add_cells(const double* cells, Py_ssize_t count, uint64_t* digests) noexcept nogil:
    """Returns whether a cell is not finite."""
    cdef uint64_t bits, carries = 0, exponent = <uint64_t>0x7FF << 52, one = <uint64_t>1 << 52
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(&bits, cells + i, sizeof(bits))
        digests[i] += bits
        carries |= (bits & exponent) + one
    return carries >> 63


def finite_digests(list columns not None):
    """One number for each row, from all its bits.

    A column that has an infinity is first replaced in the list, by a copy with NaN there.
    """
    cdef Py_ssize_t at, count = len(columns[0])
    cdef const double[::1] cells
    result = np.zeros(count, np.uint64)
    cdef uint64_t[::1] digests = result
    for at in range(len(columns) if count else 0):
        cells = column = columns[at] = np.ascontiguousarray(columns[at])
        if cells.shape[0] != count:
            raise ValueError("the arrays do not match")
        if add_cells(&cells[0], count, &digests[0]) and (infinite := np.isinf(column)).any():
            columns[at] = np.where(infinite, np.nan, column)
            result += columns[at].view(np.uint64) - column.view(np.uint64)
    return result

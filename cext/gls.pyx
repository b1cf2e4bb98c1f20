"""Generalized least squares for real shapes in a complex series, beside an uncertain background."""

import numpy as np

include "hermitian.pxi"


cdef class Fit:
    """A series of n values with its background fitted and set aside.

    variance    (n), along one axis; infinite for a value that is not known
    background  (n, k): what the series may follow anyway, each column of unit prior
    """

    cdef readonly double misfit
    cdef readonly Py_ssize_t known  # values
    cdef double[::1] weights
    cdef Complex[:, ::1] rows  # the whitened background's k, and then the weighted residual

    def __init__(
        self,
        const Complex[:] values not None,
        const double[:] variance not None,
        const Complex[:, :] background not None,
    ):
        cdef Py_ssize_t i, j, r, n = values.shape[0], k = background.shape[1]
        if not 0 < n == variance.shape[0] == background.shape[0]:
            raise ValueError("the arrays do not match")
        self.weights, self.rows = np.empty(n), np.empty((k + 1, n), np.complex128)
        cdef Complex[:, ::1] rows = self.rows, gram = np.empty((k + 1, k + 1), np.complex128)
        cdef double root
        for r in range(n):
            self.weights[r] = 1 / variance[r]
            self.known += self.weights[r] != 0
            root = sqrt(self.weights[r])
            for i in range(k):
                rows[i, r] = root * background[r, i]
            rows[k, r] = root * values[r]
        for i in range(k + 1):
            for j in range(i + 1):
                gram[i, j] = dot(&rows[i, 0], &rows[j, 0], n) + <double>(i == j < k)
        eliminate(&gram[0, 0], k + 1, 0, k + 1, k, 1)
        self.misfit = gram[k, k].real
        for i in range(k + 1):
            for j in range(i):
                for r in range(n):
                    rows[i, r] = rows[i, r] - gram[i, j].conjugate() * rows[j, r]
            for r in range(n if i < k else 0):
                rows[i, r] = rows[i, r] * (1 / gram[i, i].real)
        for r in range(n):
            root = sqrt(self.weights[r])
            for i in range(k + 1):
                rows[i, r] = rows[i, r] * root

    def estimate(self, const double[:] shape not None):
        """The size of this shape (n), were it the only one there, and its variance."""
        cdef Py_ssize_t i, r, k = self.rows.shape[0] - 1
        cdef Complex match = 0
        cdef double information = 0
        if shape.shape[0] != self.rows.shape[1]:
            raise ValueError("the arrays do not match")
        for r in range(shape.shape[0]):
            information += self.weights[r] * shape[r] * shape[r]
        for i in range(k + 1):
            match = 0
            for r in range(shape.shape[0]):
                match += self.rows[i, r] * shape[r]
            if i < k:
                information -= match.real * match.real + match.imag * match.imag
        return match / max(information, 1e-12), 1 / max(information, 1e-12)

    def scan(self, shapes):
        """`estimate` for each column of `shapes` (n, s): the sizes (s) and the variances (s)."""
        rows = np.asarray(self.rows)
        parts = np.concatenate([rows.real, rows.imag]) @ shapes
        match = parts[len(rows) - 1] + 1j * parts[2 * len(rows) - 1]
        parts[len(rows) - 1 :: len(rows)] = 0
        hidden = np.einsum("ij,ij->j", parts, parts)
        variance = 1 / np.maximum(np.asarray(self.weights) @ (shapes * shapes) - hidden, 1e-12)
        return match * variance, variance

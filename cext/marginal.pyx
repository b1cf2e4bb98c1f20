"""The likelihood of a few complex unknowns x, with a response's uncertain weights integrated out.

    values = (a + A w) p + (b + B w) q + (c + C w) conj(p)² + nuisance · x[2:] + noise
    p = x[0] + first shift,  q = x[1] + second shift

The weights w and the noise are unit complex Gaussians, and x has a Gaussian prior. A cost is a
negative log density. The design, D = A p + B q + C conj(p)², is how the weights act at one x.
"""

import numpy as np

from libc.math cimport hypot, log

include "hermitian.pxi"

cdef enum:
    MOST = 8  # unknowns

cdef double TINY = 1e-14


cdef inline Complex widened(Complex value, double deviation) noexcept nogil:
    cdef double size = hypot(value.real, value.imag)
    return value * (hypot(size, deviation) / size) if size else <Complex>deviation


cdef class Marginal:
    """Of m observations, k weights and s unknowns.

    means      (3 + s - 2, m): a, b, c, and then the nuisances' patterns
    errors     (3, m, k): A, B and C
    values     (m)
    shifts     (2, m)
    prior      (s), the mean of x; `precision` (s, s), the inverse of its covariance
    """

    cdef const Complex[:, ::1] means, shifts, precision
    cdef const Complex[:, :, ::1] errors
    cdef const Complex[::1] values, prior
    cdef Py_ssize_t m, k, s, width
    # The design's columns, and after them up to s + 1 more. `gram` has their products, eliminated.
    cdef Complex[:, ::1] columns, gram
    cdef Complex[:, ::1] terms  # p, q and conj(p)², as in the design
    cdef Complex[:, ::1] covariance  # of the weights
    cdef Complex[::1] weights, scratch
    cdef Complex[MOST] slope  # downhill
    cdef Complex[2] designed_at
    cdef bint is_designed

    def __init__(self, means, errors, values, shifts, prior, precision):
        self.means, self.errors, self.values = means, errors, values
        self.shifts, self.prior, self.precision = shifts, prior, precision
        self.m, self.k, self.s = len(values), self.errors.shape[2], len(prior)
        if not (
            self.m > 0 and 2 <= self.s <= MOST
            and means.shape == (self.s + 1, self.m) and errors.shape == (3, self.m, self.k)
            and shifts.shape == (2, self.m) and precision.shape == (self.s, self.s)
        ):
            raise ValueError("the arrays do not match")
        self.width = self.k + self.s + 1
        self.columns = np.empty((self.width, self.m), np.complex128)
        self.gram = np.empty((self.width, self.width), np.complex128)
        self.terms = np.empty((3, self.m), np.complex128)
        self.covariance = np.empty((self.k, self.k), np.complex128)
        self.weights = np.empty(self.k, np.complex128)
        self.scratch = np.empty((self.k + 2) ** 2, np.complex128)

    def cost(self, const Complex[::1] x not None):
        """The whole cost, and the part of it that is misfit."""
        cdef Py_ssize_t i, j
        cdef Complex pull
        self.design_at(x)
        self.departures(x, &self.columns[self.k, 0])
        self.add_columns(self.k, self.k + 1)
        cdef double misfit = self.gram[self.k, self.k].real, cost = misfit
        for i in range(self.k):
            cost += 2 * log(self.gram[i, i].real)
        for i in range(self.s):
            for j in range(self.s):
                pull = self.precision[i, j] * (x[j] - self.prior[j])
                cost += ((x[i] - self.prior[i]).conjugate() * pull).real
        return cost, misfit

    def linearize(self, const Complex[::1] x not None):
        """The cost's curvature (s, s); the weights (k), their covariance (k, k), and how they
        follow x (k, s).
        """
        cdef Py_ssize_t i, j, k = self.k, s = self.s
        cdef Complex[:, ::1] curvature = np.empty((s, s), np.complex128)
        cdef Complex[:, ::1] follow = np.empty((k, s), np.complex128)
        self.find_slope(x)
        for j in range(s):
            for i in range(s):
                curvature[i, j] = self.left_over(i, j) + self.precision[i, j]
            self.explain(&self.columns[k + j, 0], &self.scratch[k])
            for i in range(k):
                follow[i, j] = self.scratch[k + i]
        return curvature.base, self.weights.base.copy(), self.covariance.base.copy(), follow.base

    def newton_step(self, const Complex[::1] x not None, free):
        """A Gauss-Newton step (s) in the `free` unknowns, and the fall in cost that it foresees."""
        cdef Py_ssize_t i, j, n = len(free)
        cdef Py_ssize_t[MOST] used
        cdef Complex[MOST * MOST] curvature, scratch, inverse
        cdef double gain = 0
        self.read_places(free, used)
        self.find_slope(x)
        for i in range(n):
            for j in range(i + 1):
                curvature[i * n + j] = self.left_over(used[i], used[j])
                curvature[i * n + j] += self.precision[used[i], used[j]]
        eliminate(curvature, n, 0, n, n, TINY)
        invert(curvature, n, n, scratch, inverse)
        result = np.zeros(self.s, np.complex128)
        cdef Complex[::1] step = result
        for i in range(n):
            for j in range(n):
                step[used[i]] = step[used[i]] + inverse[i * n + j] * self.slope[used[j]]
            gain += (step[used[i]].conjugate() * self.slope[used[i]]).real
        return result, gain

    def least_squares(self, const Complex[::1] fixed not None, free, int rounds):
        """The `free` unknowns, with the weights' effect counted as noise: x, and the lower root
        (s, s) of its covariance. The others keep their `fixed` values, and nuisances must be free.

        The noise scales with the true x, which may be larger than the fitted one. So each round
        takes the size from the round before, widened by its deviation.
        """
        cdef Py_ssize_t i, j, r, k = self.k, n = len(free)
        cdef Py_ssize_t[MOST] used
        cdef Complex[MOST * MOST] normal, scratch, covariance
        cdef Complex[MOST] pull
        cdef double[2] deviations = [0, 0]
        cdef Complex[2] held
        cdef Complex p, rest
        self.read_places(free, used)
        if fixed.shape[0] != self.s:
            raise ValueError("the arrays do not match")
        mean, root = np.array(fixed), np.zeros((self.s, self.s), np.complex128)
        cdef Complex[::1] x = mean
        cdef Complex[:, ::1] lower = root
        held[0], held[1], self.is_designed = x[0], x[1], False
        for i in range(n):
            x[used[i]] = self.prior[used[i]]
            self.columns[k + i, :] = self.means[used[i] + (used[i] >= 2), :]
            if used[i] < 2:
                held[used[i]] = 0
        for _ in range(rounds):
            for r in range(self.m):
                p = x[0] + self.shifts[0, r]
                rest = self.values[r] - self.means[2, r] * (p * p).conjugate()
                for j in range(2):
                    self.terms[j, r] = widened(x[j] + self.shifts[j, r], deviations[j])
                    rest -= self.means[j, r] * (held[j] + self.shifts[j, r])
                self.columns[k + n, r] = rest
            self.design()
            self.add_columns(k, k + n + 1)
            for i in range(n):
                pull[i] = self.left_over(i, n)
                for j in range(n):
                    pull[i] += self.precision[used[i], used[j]] * self.prior[used[j]]
                    normal[i * n + j] = self.left_over(i, j) + self.precision[used[i], used[j]]
            eliminate(normal, n, 0, n, n, TINY)
            invert(normal, n, n, scratch, covariance)
            for i in range(n):
                x[used[i]] = 0
                for j in range(n):
                    x[used[i]] = x[used[i]] + covariance[i * n + j] * pull[j]
                covariance[i * n + i] += TINY
                if used[i] < 2:
                    deviations[used[i]] = sqrt(covariance[i * n + i].real)
        eliminate(covariance, n, 0, n if rounds > 0 else 0, n, 0)
        for i in range(n if rounds > 0 else 0):
            for j in range(i + 1):
                lower[used[i], used[j]] = covariance[i * n + j]
        return mean, root

    cdef read_places(self, free, Py_ssize_t* used):
        if len(free) > self.s or not all([0 <= place < self.s for place in free]):
            raise ValueError("the arrays do not match")
        for i, place in enumerate(free):
            used[i] = place

    cdef find_slope(self, const Complex[::1] x):
        """Also the weights with their covariance, and the Jacobian as the added columns."""
        self.design_at(x)
        cdef Py_ssize_t i, j, r, k = self.k, s = self.s
        cdef Complex* row = &self.scratch[0]
        cdef Complex* spread = row + k  # the row times the covariance
        cdef Complex* conjugates = spread + k  # of the weights
        cdef Complex* residual = &self.columns[k + s, 0]
        cdef const Complex* errors
        cdef Complex[3] fitted, traces
        cdef Complex turned
        invert(&self.gram[0, 0], self.width, k, row, &self.covariance[0, 0] if k else NULL)
        self.departures(x, residual)
        self.explain(residual, conjugates)
        for i in range(k):
            self.weights[i], conjugates[i] = conjugates[i], conjugates[i].conjugate()
        for j in range(s):
            self.slope[j] = 0
            for i in range(s):
                self.slope[j] -= self.precision[j, i] * (x[i] - self.prior[i])
        for r in range(self.m):
            for i in range(k):
                row[i] = self.columns[i, r]
            residual[r] -= dot(conjugates, row, k)
            for i in range(k):
                spread[i] = dot(&self.covariance[i, 0], row, k)
            for j in range(3):
                errors = &self.errors[j, r, 0] if k else NULL
                fitted[j] = self.means[j, r] + dot(conjugates, errors, k)
                traces[j] = dot(errors, spread, k)  # the determinant's share of the slope
            for j in range(s):
                self.columns[k + j, r] = fitted[j] if j < 2 else self.means[j + 1, r]
                self.slope[j] += self.columns[k + j, r].conjugate() * residual[r]
            turned = 2 * self.terms[0, r].conjugate()
            self.slope[0] += turned * (residual[r].conjugate() * fitted[2] - traces[2].conjugate())
            self.slope[0] -= traces[0]
            self.slope[1] -= traces[1]
        self.add_columns(k, k + s)

    cdef void explain(self, const Complex* column, Complex* weights) noexcept:
        """The weights that fit a column best. It needs their covariance, and uses `scratch[:k]`."""
        cdef Py_ssize_t i
        for i in range(self.k):
            self.scratch[i] = dot(column, &self.columns[i, 0], self.m)
        for i in range(self.k):
            weights[i] = dot(&self.scratch[0], &self.covariance[i, 0], self.k)

    cdef design_at(self, const Complex[::1] x):
        cdef Py_ssize_t r, j
        if x.shape[0] != self.s:
            raise ValueError("the arrays do not match")
        if self.is_designed and x[0] == self.designed_at[0] and x[1] == self.designed_at[1]:
            return
        for j in range(2):
            self.designed_at[j] = x[j]
            for r in range(self.m):
                self.terms[j, r] = x[j] + self.shifts[j, r]
        self.design()
        self.is_designed = True

    cdef void design(self) noexcept:
        """From the first two terms."""
        cdef Py_ssize_t i, r
        cdef Complex p, q, square, linear
        for r in range(self.m):
            p, q = self.terms[0, r], self.terms[1, r]
            self.terms[2, r] = square = (p * p).conjugate()
            for i in range(self.k):
                linear = self.errors[0, r, i] * p + self.errors[1, r, i] * q
                self.columns[i, r] = linear + self.errors[2, r, i] * square
        self.add_columns(0, self.k)

    cdef void add_columns(self, Py_ssize_t first, Py_ssize_t stop) noexcept:
        cdef Py_ssize_t i, j
        for i in range(first, stop):
            for j in range(i + 1):
                self.gram[i, j] = dot(&self.columns[i, 0], &self.columns[j, 0], self.m)
            self.gram[i, i] = self.gram[i, i] + (i < self.k)
        eliminate(&self.gram[0, 0], self.width, first, stop, self.k, 1)

    cdef inline Complex left_over(self, Py_ssize_t i, Py_ssize_t j) noexcept:
        """The product of two added columns, less what the weights explain of them."""
        if i >= j:
            return self.gram[self.k + i, self.k + j]
        return self.gram[self.k + j, self.k + i].conjugate()

    cdef void departures(self, const Complex[::1] x, Complex* out) noexcept:
        """Of the values from what is expected with no weights."""
        cdef Py_ssize_t j, r
        for r in range(self.m):
            out[r] = self.values[r]
            for j in range(self.s + 1):
                out[r] -= self.means[j, r] * (self.terms[j, r] if j < 3 else x[j - 1])

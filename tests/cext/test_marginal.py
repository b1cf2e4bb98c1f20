import numpy as np
import pytest

from cext import marginal
from cext.marginal import Marginal

SIZE = 4


def draw(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


class Plain:
    """With the observations' whole covariance, where the kernel has that of the weights."""

    def __init__(self, rows, weights):
        rng = np.random.default_rng(rows)
        self.means, self.errors = draw(rng, SIZE + 1, rows), 0.3 * draw(rng, 3, rows, weights)
        self.values, self.shifts = draw(rng, rows), draw(rng, 2, rows)
        self.prior, root, self.x = draw(rng, SIZE), draw(rng, SIZE, SIZE), 0.5 * draw(rng, SIZE)
        self.precision = root @ root.conj().T
        self.kernel = Marginal(
            self.means, self.errors, self.values, self.shifts, self.prior, self.precision
        )

    def design(self, p, q):
        return (self.errors * np.array([p, q, p.conj() ** 2])[:, :, None]).sum(axis=0)

    def parts(self, x):
        p, q = x[:2, None] + self.shifts
        expected = (self.means[:3] * [p, q, p.conj() ** 2]).sum(axis=0) + x[2:] @ self.means[3:]
        design = self.design(p, q)
        return design, design @ design.conj().T + np.eye(len(p)), self.values - expected

    def cost(self, x):
        _, covariance, rest = self.parts(x)
        misfit = np.vdot(rest, np.linalg.solve(covariance, rest)).real
        prior = np.vdot(x - self.prior, self.precision @ (x - self.prior)).real
        return misfit + np.log(np.linalg.eigvalsh(covariance)).sum() + prior, misfit


@pytest.fixture(params=[(1, 3), (9, 0), (7, 12), (30, 11)])
def plain(request):
    return Plain(*request.param)


def test_the_cost_is_the_negative_log_density(plain):
    for x in (plain.x, plain.x * [1, 1, 2, 0], plain.prior, plain.x):
        np.testing.assert_allclose(plain.kernel.cost(x), plain.cost(x))


def test_the_slope_is_the_costs_and_the_weights_are_their_posterior(plain):
    curvature, weights, covariance, follow = plain.kernel.linearize(plain.x)
    slope = curvature @ plain.kernel.newton_step(plain.x, range(SIZE))[0]
    step, fall = plain.kernel.newton_step(plain.x, [0, 2])
    np.testing.assert_allclose((curvature @ step)[::2], slope[::2])
    assert (fall, *step[1::2]) == (pytest.approx(np.vdot(step, slope).real), 0, 0)
    for step in 1e-6 * np.concatenate([np.eye(SIZE), 1j * np.eye(SIZE)]):
        fall = plain.cost(plain.x - step)[0] - plain.cost(plain.x + step)[0]
        assert fall == pytest.approx(4 * np.vdot(step, slope).real, rel=1e-4, abs=1e-10)

    design, noise, rest = plain.parts(plain.x)
    gain = np.linalg.solve(noise, design).conj().T
    jacobian = np.vstack([plain.means[:2] + plain.errors[:2] @ (gain @ rest), plain.means[3:]]).T
    np.testing.assert_allclose(weights, gain @ rest)
    np.testing.assert_allclose(covariance, np.eye(len(weights)) - gain @ design, atol=1e-12)
    np.testing.assert_allclose(follow, gain @ jacobian)
    expected = jacobian.conj().T @ np.linalg.solve(noise, jacobian) + plain.precision
    np.testing.assert_allclose(curvature, expected)


@pytest.mark.parametrize("free", [[0, 1, 2, 3], [1, 2, 3], [0, 2, 3]])
def test_least_squares_weighs_by_the_noise_at_the_size_before(plain, free):
    x, deviations = plain.x.copy(), np.zeros(SIZE)
    held = np.where(np.isin(range(2), free), 0, x[:2])[:, None] + plain.shifts
    x[free], jacobian = plain.prior[free], np.delete(plain.means, 2, axis=0)[free].T
    precision = plain.precision[np.ix_(free, free)]
    for _ in range(3):
        terms = x[:2, None] + plain.shifts
        design = plain.design(*terms / abs(terms) * np.hypot(abs(terms), deviations[:2, None]))
        weighted = np.linalg.solve(design @ design.conj().T + np.eye(len(design)), jacobian)
        rest = plain.values - (plain.means[:3] * [*held, terms[0].conj() ** 2]).sum(axis=0)
        covariance = np.linalg.inv(jacobian.conj().T @ weighted + precision)
        x[free] = covariance @ (weighted.conj().T @ rest + precision @ plain.prior[free])
        deviations[free] = np.sqrt(covariance.diagonal().real)

    plain.kernel.cost(plain.x)
    mean, root = plain.kernel.least_squares(plain.x, free, 3)
    np.testing.assert_allclose(mean, x)
    np.testing.assert_allclose((root @ root.conj().T)[np.ix_(free, free)], covariance, atol=1e-12)
    np.testing.assert_allclose(plain.kernel.cost(plain.x), plain.cost(plain.x))


def test_arrays_that_do_not_match_are_refused():
    plain = Plain(5, 3)
    with pytest.raises(ValueError, match="match"):
        plain.kernel.cost(plain.x[:3])
    with pytest.raises(ValueError, match="match"):
        plain.kernel.least_squares(plain.x, [0, SIZE], 1)
    with pytest.raises(ValueError, match="match"):
        Marginal(
            plain.means, plain.errors, plain.values[1:], plain.shifts, plain.x, plain.precision
        )


def test_vector_instructions_change_no_bit():
    def results(vectors):
        marginal.use_vector_instructions(vectors)
        plain = Plain(30, 11)
        return [each.tobytes() for each in plain.kernel.linearize(plain.x)]

    assert results(False) == results(True)

import numpy as np
import pytest

from cext import gls


@pytest.mark.parametrize("columns", [0, 1, 4])
def test_equals_the_fit_with_the_background_as_noise(columns):
    rng = np.random.default_rng(columns)
    values, *background = rng.normal(size=(1 + columns, 11, 2)) @ [1, 1j]
    background = np.reshape(background, (columns, 11)).astype(complex).T
    variance, shapes = rng.uniform(0.5, 2, 11), rng.normal(size=(11, 3))
    variance[0] = np.inf
    inverse = np.linalg.inv(np.diag(variance[1:]) + background[1:] @ background[1:].conj().T)
    variances = 1 / (shapes[1:].T @ inverse @ shapes[1:]).diagonal().real
    sizes = shapes[1:].T @ inverse @ values[1:] * variances

    fit = gls.Fit(values, variance, background)
    assert (fit.known, fit.misfit) == (10, pytest.approx(np.vdot(values[1:], inverse @ values[1:])))
    np.testing.assert_allclose(fit.scan(shapes), (sizes, variances))
    np.testing.assert_allclose(fit.estimate(shapes[:, 1]), (sizes[1], variances[1]))
    with pytest.raises(ValueError, match="match"):
        fit.estimate(shapes[1:, 0])
    with pytest.raises(ValueError, match="match"):
        gls.Fit(values, variance[1:], background)

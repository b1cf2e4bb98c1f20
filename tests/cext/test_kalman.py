import numpy as np
import pytest

from cext.kalman import kalman_filter


def model(rng, n, m):
    transition = 0.98 * np.linalg.qr(rng.normal(size=(n, n)))[0]
    root = rng.normal(size=(n, n))
    return transition, 0.1 * root @ root.T, rng.normal(size=(m, n)), rng.uniform(0.5, 2, m)


def plain_filter(f, q, h, r, readings, b, controls):
    x, p, rows = np.zeros(len(f)), np.eye(len(f)), []
    for z, u in zip(readings, controls, strict=True):
        x, p = f @ x + b @ np.nan_to_num(u), f @ p @ f.T + q
        innovation, s = z - h @ x, h @ p @ h.T + np.diag(r)
        seen = ~np.isnan(z)
        gain = p @ h[seen].T @ np.linalg.inv(s[np.ix_(seen, seen)])
        x, p = x + gain @ innovation[seen], p - gain @ h[seen] @ p
        rows.append((innovation, np.diag(s), x))
    return p, *map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (3, 3), (4, 2), (4, 1), (5, 2), (16, 4)])
def test_equals_the_textbook_filter_in_batches_of_any_size(n, m):
    rng = np.random.default_rng(n)
    matrices, b = model(rng, n, m), rng.normal(size=(n, 2))
    readings, controls = rng.normal(size=(100, m)), rng.normal(size=(100, 2))
    readings[rng.random(readings.shape) < 0.2] = controls[7, 0] = np.nan
    x, p = np.zeros(n), np.eye(n)
    innovations, variances, states = np.empty((100, m)), np.empty((100, m)), np.empty((100, n))
    for part in (slice(0, 1), slice(1, 1), slice(1, 40), slice(40, 100)):
        kalman_filter(
            x,
            p,
            *matrices,
            readings[part],
            control_gain=b,
            controls=controls[part],
            innovations=innovations[part],
            variances=variances[part],
            states=states[part],
        )
    expected = plain_filter(*matrices, readings, b, controls)
    for ours, theirs in zip((p, innovations, variances, states), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_a_precise_reading_after_a_vague_prior_leaves_its_own_variance():
    """P - K H P gives exactly zero here."""
    x, p = np.zeros(2), 1e10 * np.eye(2)
    h, r = np.array([[1.0, 0]]), np.array([1e-10])
    kalman_filter(x, p, np.eye(2), np.zeros((2, 2)), h, r, np.ones((1, 1)))
    assert p[0, 0] == pytest.approx(1e-10, rel=1e-6, abs=0)


def test_stays_symmetric_and_positive_when_badly_conditioned():
    rng = np.random.default_rng(0)
    f, q = np.eye(3) + 0.02 * np.eye(3, k=1), np.diag([0, 0, 1e-14])
    x, p = np.zeros(3), 1e6 * np.eye(3)
    for steps in [1] * 100 + [10_000] * 50:
        readings = 1e-4 * rng.normal(size=(steps, 1))
        kalman_filter(x, p, f, q, np.eye(1, 3), np.array([1e-8]), readings)
        assert (p == p.T).all()
        np.linalg.cholesky(p)


@pytest.mark.parametrize(
    "wrong",
    [
        {"covariance": np.eye(3)},
        {"observation": np.ones((2, 2))},
        {"measurement_noise": np.zeros(1)},
        {"measurements": np.ones((5, 2))},
        {"innovations": np.empty((4, 1))},
        {"states": np.empty((5, 1))},
        {"controls": np.ones((5, 1))},
        {"state": np.zeros(17)},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_refuses_arrays_that_do_not_fit(wrong):
    arguments = {
        "state": np.zeros(2),
        "covariance": np.eye(2),
        "transition": np.eye(2),
        "process_noise": np.eye(2),
        "observation": np.ones((1, 2)),
        "measurement_noise": np.ones(1),
        "measurements": np.ones((5, 1)),
    }
    kalman_filter(**arguments)
    with pytest.raises(ValueError, match=next(iter(wrong))):
        kalman_filter(**arguments | wrong)

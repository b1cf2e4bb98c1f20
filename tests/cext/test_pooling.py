import numpy as np
import pytest

from cext.pooling import pooled


def test_equals_the_matrix_form():
    rng = np.random.default_rng(0)
    phasors, old, *neighbours = rng.normal(size=(10, 3, 2)) @ [1, 1j]
    neighbours, floor, old_noise = (
        np.array(neighbours),
        rng.uniform(size=3),
        np.outer(old, old.conj()),
    )
    noise = 16 * (neighbours.T @ neighbours.conj() / 8 + np.diag(floor))

    alone = pooled(phasors, neighbours, floor, 16)
    np.testing.assert_allclose(np.vstack(alone), np.vstack([phasors, noise]))
    joined = pooled(phasors, neighbours, floor, 16, 0.25, old, old_noise)
    expected = 0.25 * np.vstack(alone) + 0.75 * np.vstack([old, old_noise])
    np.testing.assert_allclose(np.vstack(joined), expected)
    with pytest.raises(ValueError, match="match"):
        pooled(phasors, neighbours, floor, 16, 0.25, old[:2], old_noise)

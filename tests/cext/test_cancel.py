import numpy as np
import pytest

from cext.cancel import cancel_gusts


@pytest.mark.parametrize("references", [(3, 1), (-1, 1), (-1, -1)])
def test_equals_the_matrix_form(references):
    random = np.random.default_rng(0)

    def draw(*shape):
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    past, phasors, neighbours, earlier, root = draw(9, 2), draw(5), draw(8, 5), draw(5), draw(5, 5)
    gram, cross, noise = past.conj().T @ past, draw(2, 4), root @ root.conj().T
    floor, rows, columns = random.uniform(size=5), [0, 3], [2, 4]
    select = np.arange(5)[:, None] == references
    seen = neighbours @ select
    ridge = 0.04 * (gram.diagonal().real + (abs(seen) ** 2).sum(axis=0)) + floor @ select + 1e-10
    mix = np.eye(5)[:, columns] - select @ np.linalg.solve(gram + np.diag(ridge), cross[:, rows])
    left = abs(neighbours @ mix) ** 2
    left_earlier = (mix.T @ noise @ mix.conj()).diagonal()
    expected = [phasors @ mix, left[:2].mean(0), left.mean(0), earlier @ mix, left_earlier]
    new_gram, new_cross = 0.7 * gram + seen.conj().T @ seen, 0.7 * cross
    new_cross[:, rows] += seen.conj().T @ neighbours[:, columns]

    tested = list(zip(rows, columns, strict=True))
    found = cancel_gusts(
        gram, cross, 0.7, references, tested, phasors, neighbours, floor, earlier, noise
    )
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-12)
    np.testing.assert_allclose(gram, new_gram, atol=1e-12)
    np.testing.assert_allclose(cross, new_cross, atol=1e-12)
    with pytest.raises(ValueError, match="do not match"):
        cancel_gusts(gram, cross, 0.7, references, [(0, 5)], phasors, neighbours, floor)

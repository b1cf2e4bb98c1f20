import numpy as np
import pytest

from cext.resample import grid


def resample(angle, values, points, cuts=()):
    state, parts, numbers = np.zeros(grid.state_size(len(values))), [], []
    for start, stop in zip([0, *cuts], [*cuts, len(angle)], strict=True):
        out = np.empty((len(values), 5000))
        part = values[:, start:stop].copy()
        count, first = grid.resample_grid(state, angle[start:stop], part, points, out)
        parts.append(out[:, :count])
        numbers.extend(range(first, first + count))
    return np.hstack(parts), np.array(numbers)


@pytest.mark.parametrize("points", [5, 32, 256])
@pytest.mark.parametrize("cuts", [(), (0, 1, 2, 3, 4, 4, 100), (2, 50), range(1, 400)])
def test_equals_a_cubic_through_the_four_nearest_samples(points, cuts):
    rng = np.random.default_rng(points)
    angle, values = np.cumsum(rng.uniform(0.02, 0.1, 400)) - 7, rng.normal(size=(3, 400))
    ours, numbers = resample(angle, values, points, cuts)
    step = 2 * np.pi / points
    assert numbers.tolist() == np.arange(np.ceil(angle[1] / step), angle[-2] / step).tolist()
    for column, target in list(zip(ours.T, numbers * step, strict=True))[::3]:
        near = np.searchsorted(angle, target) + np.arange(-2, 2)
        expected = np.polyfit(angle[near] - target, values[:, near].T, 3)[-1]
        np.testing.assert_allclose(column, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("angle", "message"),
    [([0, 1, 1, 2, 3.0], "rise"), ([0, 1, np.nan, 2, 3], "rise"), (np.arange(5) * 1e4, "short")],
)
def test_refuses_an_angle_that_it_cannot_follow(angle, message):
    with pytest.raises(ValueError, match=message):
        resample(np.array(angle), np.zeros((1, 5)), 32)

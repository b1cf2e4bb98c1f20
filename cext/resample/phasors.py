"""Order phasors of whole turns."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from cext.arrays import Floats


@cache
def _basis(points: int, orders: tuple[int, ...]) -> Floats:
    angles = np.outer(np.arange(points), orders) * (2 * np.pi / points)
    return (np.exp(-1j * angles) * (2 / points)).view(np.float64)


def order_phasors(turns: Floats, orders: tuple[int, ...]) -> NDArray[np.complex128]:
    """(..., points) to (..., orders). The signal holds Re(phasor * exp(i * order * angle))."""
    return (turns @ _basis(turns.shape[-1], orders)).view(np.complex128)

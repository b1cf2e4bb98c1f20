"""Order phasors of whole turns."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from cext import per_turn
from cext.arrays import Complexes, Floats
from cext.resample.turns import POINTS_PER_TURN


@cache
def _weights(orders: tuple[int, ...]) -> Floats:
    angles = np.outer(orders, np.arange(POINTS_PER_TURN)) * (2 * np.pi / POINTS_PER_TURN)
    return per_turn.complex_weights(
        np.asarray(np.exp(-1j * angles) * (2 / POINTS_PER_TURN), complex)
    )


def order_phasors(signals: Iterable[Floats], orders: tuple[int, ...]) -> Complexes:
    """(signals, turns, orders). A signal holds Re(phasor * exp(i * order * angle))."""
    return per_turn.weighted_sums(signals, _weights(orders)).view(np.complex128)

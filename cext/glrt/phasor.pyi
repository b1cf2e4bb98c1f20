from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def new_state(channels: int, window: int) -> tuple[NDArray[np.complex128], NDArray[np.int64]]: ...
def update(
    sums: NDArray[np.complex128],
    counters: NDArray[np.int64],
    lengths: NDArray[np.int64],
    channels: Sequence[int],
    phasors: Sequence[complex],
    noise: Sequence[float],
    noise_samples: float,
) -> list[float]: ...
def keep_latest(counters: NDArray[np.int64], count: int) -> None: ...
def window_sums(
    sums: NDArray[np.complex128], counters: NDArray[np.int64], channel: int
) -> NDArray[np.complex128]: ...

import numpy as np
from numpy.typing import NDArray

def new_state(channels: int, window: int) -> tuple[NDArray[np.complex128], NDArray[np.int64]]: ...
def update(
    sums: NDArray[np.complex128],
    counters: NDArray[np.int64],
    lengths: NDArray[np.int64],
    phasors: NDArray[np.complex128],
    noise: NDArray[np.float64],
    noise_samples: NDArray[np.float64],
    statistic: NDArray[np.float64],
    best_length: NDArray[np.int64],
) -> None: ...
def keep_latest(counters: NDArray[np.int64], count: int) -> None: ...
def window_sums(
    sums: NDArray[np.complex128], counters: NDArray[np.int64], channel: int
) -> NDArray[np.complex128]: ...

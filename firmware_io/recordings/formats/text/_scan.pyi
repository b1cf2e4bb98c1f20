import numpy as np
from numpy.typing import NDArray

def scan(
    data: bytes,
    start: int,
    is_last: bool,
    separator: int,
    slots: NDArray[np.int32],
    widths: NDArray[np.uint8],
    marks: NDArray[np.uint8],
    values: NDArray[np.float64],
    row: int,
    listed: NDArray[np.int64],
    line: int,
) -> tuple[int, int, int, int]: ...

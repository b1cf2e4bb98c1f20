import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

SHIFTS: _Floats

def student_glrt(
    samples: _Floats, shape: float, window: _Floats, sums: _Floats, seen: int, out: _Floats
) -> int: ...
def whiten(
    samples: _Floats, ar: _Floats, ma: _Floats, inputs: _Floats, outputs: _Floats, out: _Floats
) -> None: ...

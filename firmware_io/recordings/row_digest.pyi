import numpy as np
from numpy.typing import NDArray

from firmware_io.block import Floats

def finite_digests(columns: list[Floats]) -> NDArray[np.uint64]: ...

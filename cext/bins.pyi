import numpy as np
from numpy.typing import NDArray

from cext.arrays import Floats

TALLY_SIZE: int

def add_to_bins(
    accepted: list[Floats],
    raw: list[Floats],
    start: int,
    bins: NDArray[np.intp],
    sums: Floats,
    counts: Floats,
    tallies: Floats,
) -> None: ...
def unwrap(state: Floats, angle: Floats, out: Floats) -> None: ...
def use_vector_instructions(wanted: bool = True) -> bool: ...

import numpy as np
from numpy.typing import NDArray

from cext.arrays import Floats

TALLY_SIZE: int

def add_to_tallies(
    accepted: list[Floats], raw: list[Floats], edges: NDArray[np.intp], tallies: Floats
) -> None: ...
def add_to_bins(
    accepted: list[Floats], start: int, bins: NDArray[np.intp], sums: Floats, counts: Floats
) -> None: ...
def unwrap(state: Floats, angle: Floats, out: Floats) -> None: ...
def use_vector_instructions(wanted: bool = True) -> bool: ...

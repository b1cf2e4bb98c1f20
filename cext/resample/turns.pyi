from collections.abc import Sequence

from cext.arrays import Flags, Floats

POINTS_PER_TURN: int
FACT_SIZE: int
FOLLOWS_FLAG: int
UNMARKED_FLAG: int

def filter_taps() -> Floats: ...
def use_vector_instructions(wanted: bool = True) -> bool: ...
def state_size(channels: int) -> int: ...
def resample_turns(
    state: Floats,
    time: Floats,
    angle: Floats,
    marked: Flags,
    values: Floats | Sequence[Floats],
    out: Floats,
    facts: Floats,
) -> int: ...
def widened(state: Floats, channels: int, more: int) -> Floats: ...

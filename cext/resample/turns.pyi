from cext.arrays import Flags, Floats

POINTS_PER_TURN: int
FACT_SIZE: int
FOLLOWS_FLAG: int
UNMARKED_FLAG: int

def filter_taps() -> Floats: ...
def state_size(channels: int) -> int: ...
def resample_turns(
    state: Floats,
    time: Floats,
    angle: Floats,
    marked: Flags,
    values: Floats,
    out: Floats,
    facts: Floats,
) -> int: ...
def widened(state: Floats, channels: int, more: int) -> Floats: ...

from typing import Literal, NamedTuple

from cext.arrays import Floats

_Sides = Literal["both", "up", "down"]

class Shift(NamedTuple):
    statistic: float
    onset: int
    size: float

def new_state(window: int, sides: _Sides = "both") -> Floats: ...
def update(
    state: Floats, samples: Floats, threshold: float = ..., *, statistics: Floats | None = None
) -> int | None: ...
def best(state: Floats) -> Shift: ...
def threshold_for(
    samples_between_false_alarms: float, window: int, sides: _Sides = "both"
) -> float: ...

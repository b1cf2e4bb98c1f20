from cext.arrays import Floats

STATE_SIZE: int

def smooth(
    state: Floats, time: Floats, values: Floats, time_constant: float, patience: float, out: Floats
) -> None: ...

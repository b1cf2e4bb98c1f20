from cext.arrays import Flags, Floats

STATE_SIZE: int

def find_stays(
    state: Floats,
    time: Floats,
    active: Flags,
    values: Floats,
    patience_s: float,
    second: Floats | None = None,
    third: Floats | None = None,
    trim: float = 0.0,
) -> list[tuple[float, float, float]]: ...
def use_vector_instructions(wanted: bool = True) -> bool: ...

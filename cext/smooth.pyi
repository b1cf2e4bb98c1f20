from cext.arrays import Floats

STATE_SIZE: int
MOST_SIGNALS: int

def smooth(
    signals: list[tuple[Floats, Floats, float]], time: Floats, patience: float
) -> Floats: ...
def use_vector_instructions(wanted: bool = True) -> bool: ...

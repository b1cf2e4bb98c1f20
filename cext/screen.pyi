from cext.arrays import Flags, Floats

LOOK_AHEAD: int
RULE_SIZE: int
STATE_SIZE: int
COUNTS: tuple[str, ...]

def screen(
    state: Floats, rules: Floats, time: Floats, active: Flags, values: Floats, marks: Flags
) -> None: ...
def use_vector_instructions(wanted: bool = True) -> bool: ...

from cext.arrays import Floats

STATE_SIZE: int

def track_pulse(
    state: Floats,
    time: Floats,
    pulse: Floats,
    guide: Floats,
    angle_out: Floats,
    speed_out: Floats,
    step_out: Floats,
) -> None: ...

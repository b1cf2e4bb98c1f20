from cext.arrays import Floats

TRACKER_SIZE: int
INTEGRATOR_SIZE: int

def track_angle(
    state: Floats,
    time: Floats,
    readings: Floats,
    speed: Floats,
    angle_out: Floats,
    speed_out: Floats,
) -> None: ...
def integrate_speed(state: Floats, time: Floats, speed: Floats, angle_out: Floats) -> None: ...

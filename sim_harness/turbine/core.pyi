from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sim_harness.turbine.actuator import Actuator

CHANNELS: tuple[str, ...]

class Core:
    def __init__(
        self,
        constants: Mapping[str, float | list[float]],
        table: NDArray[np.float32],
        actuators: Sequence[Actuator],
        sample: int,
        producing: bool,
        wind: float,
        azimuth: float,
        speed: float,
        pitch: float,
        torque: float,
        thrust: float,
        seeds: Sequence[int],
    ) -> None: ...
    @property
    def sample(self) -> int: ...
    @property
    def mode(self) -> str: ...
    @property
    def applied_trim(self) -> list[float]: ...
    def set_trim(self, offsets: Sequence[float]) -> None: ...
    def run(
        self,
        out: NDArray[np.float64],
        start: int,
        stop: int,
        values: NDArray[np.float64],
        slopes: NDArray[np.float64],
        since_s: float,
        wind: NDArray[np.float32],
        wind_origin: int,
        sea: NDArray[np.float32],
        sea_origin: int,
    ) -> tuple[int, bool]: ...

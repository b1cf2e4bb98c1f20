"""What every source delivers: samples of named signals in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Burst:
    """A stretch of vibration that is too fast to stream."""

    time_s: float
    rate_hz: float
    signals: Mapping[str, Floats]
    shaft_speed: float | Floats | None = None  # rad/s of the shaft that the recorder saw


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples on one time base. NaN marks a missing value. A block may be empty.

    `time` is in seconds and rises strictly, also from one block to the next. A signal may be
    absent from some blocks. Arrays are contiguous float64, and nobody writes to them.
    """

    time: Floats
    signals: Mapping[str, Floats]
    restart: bool = False  # the first sample does not continue the block before: a new recording
    slow_rates_hz: Mapping[str, float] = field(default_factory=dict)  # of upsampled signals
    bursts: tuple[Burst, ...] = ()

    def __len__(self) -> int:
        return len(self.time)

    def cut(self, start: int, stop: int) -> "Block":
        """Samples `start` to `stop`. The restart mark and the bursts go with the first part."""
        return replace(
            self,
            time=self.time[start:stop],
            signals={name: values[start:stop] for name, values in self.signals.items()},
            restart=self.restart and start == 0,
            bursts=self.bursts if start == 0 else (),
        )

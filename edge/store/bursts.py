"""The latest bursts of vibration, held for the snapshot of a bearing alarm."""

import io
import math
from collections import deque
from typing import Any

import numpy as np

from edge.config.bearings import SHAFT_SPEED
from firmware_io.block import Burst

MOST_VALUES = 1_000_000
MOST_BURSTS = 64


class RecentBursts:
    """The newest is kept whatever its size."""

    def __init__(self) -> None:
        self._bursts: deque[dict[str, Any]] = deque(maxlen=MOST_BURSTS)

    def add(self, burst: Burst, rotor_hz: float) -> None:
        arrays: dict[str, Any] = {"sample_rate": burst.rate_hz, **burst.signals}
        if burst.shaft_speed is not None:
            arrays[SHAFT_SPEED] = burst.shaft_speed
        elif math.isfinite(rotor_hz):
            arrays.setdefault("rotor_speed", math.tau * rotor_hz)
        self._bursts.append(arrays)
        while len(self._bursts) > 1 and self._values() > MOST_VALUES:
            self._bursts.popleft()

    def files(self) -> dict[str, bytes]:
        """Each as a recording."""
        files = {}
        for number, arrays in enumerate(self._bursts, start=1):
            content = io.BytesIO()
            np.savez(content, **arrays)
            files[f"burst-{number:02d}.npz"] = content.getvalue()
        return files

    def _values(self) -> int:
        return sum(int(np.size(values)) for arrays in self._bursts for values in arrays.values())

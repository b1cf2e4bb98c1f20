"""The latest bursts of vibration, held for the snapshot of a bearing alarm."""

import io
import math
import zipfile
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from edge.monitors.bearings.settings import SHAFT_SPEED
from firmware_io.block import Burst
from firmware_io.errors import InputError

MOST_VALUES = 1_000_000
MOST_BURSTS = 64


class RecentBursts:
    """The newest is kept whatever its size."""

    def __init__(self) -> None:
        self.count = 0
        self._bursts: deque[dict[str, Any]] = deque(maxlen=MOST_BURSTS)

    def add(self, burst: Burst, rotor_hz: float) -> None:
        self.count += 1
        arrays: dict[str, Any] = {
            **burst.signals,
            "sample_rate": burst.rate_hz,
            "burst_number": self.count,
            "burst_time_s": burst.time_s,
        }
        if burst.shaft_speed is not None:
            arrays[SHAFT_SPEED] = burst.shaft_speed
        elif math.isfinite(rotor_hz):
            arrays.setdefault("rotor_speed", math.tau * rotor_hz)
        self._bursts.append(arrays)
        while len(self._bursts) > 1 and self._values() > MOST_VALUES:
            self._bursts.popleft()

    def files(self) -> dict[str, bytes]:
        """Each as a recording, the newest first."""
        files = {}
        for number, arrays in reversed(list(enumerate(self._bursts, start=1))):
            content = io.BytesIO()
            np.savez(content, **arrays)
            files[f"burst-{number:02d}.npz"] = content.getvalue()
        return files

    def _values(self) -> int:
        return sum(int(np.size(values)) for arrays in self._bursts for values in arrays.values())


def read_bursts(folder: Path, after: int) -> list[Burst]:
    """A snapshot's bursts as the service got them, but for the first `after` of its run."""
    bursts = []
    for path in sorted(folder.glob("burst-*.npz")):
        try:
            with np.load(path) as file:
                arrays = dict(file)
            if arrays["burst_number"] > after:
                speed = arrays.pop(SHAFT_SPEED, None)
                bursts.append(
                    Burst(
                        float(arrays["burst_time_s"]),
                        float(arrays["sample_rate"]),
                        {name: values for name, values in arrays.items() if values.ndim},
                        speed if speed is None or speed.ndim else float(speed),
                    )
                )
        except (KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path.name}: {error}") from None
    return bursts

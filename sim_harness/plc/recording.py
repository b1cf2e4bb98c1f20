"""A recording in the place of a turbine."""

import math
from collections.abc import Iterable

import numpy as np

from firmware_io.block import Block, Floats
from firmware_io.commands import Offsets
from firmware_io.errors import InputError
from firmware_io.live.series import SampleSeries

ON_TIME = 0.02  # of a sample period: what a file's rounded time stamps may be off by
_SAMPLES_FOR_RATE = 200


class RecordingPlant:
    """A PLC samples evenly, so a gap in the file becomes NaN and jitter is interpolated away.

    The signals and the rate are those of the first recording. `advance` stops at the end of each
    recording, until `cross_break` is called.
    """

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks = (block for block in blocks if len(block))
        opening = self._opening_blocks()
        self.rate_hz = _rate_of(np.concatenate([block.time for block in opening]))
        self.signals = tuple(dict.fromkeys(name for block in opening for name in block.signals))
        self.slow_rates_hz = dict(opening[0].slow_rates_hz)
        self._asked = 0.0  # samples
        self._given = 0
        self._begin(opening)

    @property
    def at_break(self) -> bool:
        """Whether the recording in hand has been given out to its end."""
        return self._available(1) == 0

    @property
    def ended(self) -> bool:
        return self.at_break and self._ahead is None

    def cross_break(self) -> bool:
        """Goes on to the next recording if one is due."""
        if not self.at_break or self._ahead is None:
            return False
        self._begin([self._ahead])
        return True

    def set_trim(self, offsets_deg: Offsets) -> None:
        """What has been recorded does not change."""

    def advance(self, seconds: float) -> dict[str, Floats]:
        self._asked += seconds * self.rate_hz
        wanted = math.floor(self._asked + 1e-3)
        self._asked -= wanted
        count = self._available(wanted)
        signals = self._track.at(np.arange(self._index, self._index + count) / self.rate_hz)
        time = np.arange(self._given, self._given + count) / self.rate_hz
        self._index += count
        self._given += count
        self._track.forget_before(self._index / self.rate_hz)
        return {"time": time, **signals}

    def _opening_blocks(self) -> list[Block]:
        opening: list[Block] = []
        self._ahead: Block | None = None
        for block in self._blocks:
            if opening and block.restart:
                self._ahead = block
                break
            opening.append(block)
            if sum(map(len, opening)) >= _SAMPLES_FOR_RATE:
                break
        if sum(map(len, opening)) < 2:
            raise InputError("the recording has fewer than two samples")
        return opening

    def _begin(self, blocks: list[Block]) -> None:
        if blocks[0] is self._ahead:
            self._ahead = None
        steps = np.diff(blocks[0].time)
        step_s = max(float(np.median(steps)) if len(steps) else 0.0, 1 / self.rate_hz)
        self._track = SampleSeries(
            dict.fromkeys(self.signals, 0.0), 1 / self.rate_hz, 1.75 * step_s
        )
        self._start_s = float(blocks[0].time[0])
        self._index = 0
        for block in blocks:
            self._add(block)

    def _add(self, block: Block) -> None:
        places = (block.time - self._start_s) * self.rate_hz
        places = np.where(np.abs(places - np.round(places)) < ON_TIME, np.round(places), places)
        missing = np.full(len(block), np.nan)
        values = np.array([block.signals.get(name, missing) for name in self.signals])
        self._track.add(places / self.rate_hz, values.reshape(-1, len(block)))

    def _available(self, wanted: int) -> int:
        while True:
            count = math.floor(self._track.complete_s * self.rate_hz + 1e-3) + 1 - self._index
            if count >= wanted or self._ahead is not None:
                break
            block = next(self._blocks, None)
            if block is None or block.restart:
                self._ahead = block
                break
            self._add(block)
        return min(count, wanted)


def _rate_of(time: Floats) -> float:
    steps = np.diff(time)
    rate_hz = float(np.round(steps / np.median(steps)).sum() / (time[-1] - time[0]))
    # A round rate, if it keeps every sample so far on time.
    for digits in range(2, 10):
        rounded = float(f"{rate_hz:.{digits}g}")
        if abs(rounded - rate_hz) * (time[-1] - time[0]) < ON_TIME / 2:
            return rounded
    return rate_hz

"""How far a defect has gone, by the size of its impacts, and what to do about it."""

import math
from dataclasses import dataclass

import numpy as np

from edge.monitors.bearings.settings import Bearing
from firmware_io.block import Floats

LOWEST_HZ = 8.0  # lower down, the wind, blades and tower set the level
_BLOCK_TURNS = 16  # few enough that slip does not turn a line's phase
_RATIOS = (0.5, 2.0, 8.0)  # of the impacts' power to the healthy power, for stages 2, 3 and 4


@dataclass(frozen=True, slots=True)
class DamageStage:
    name: str
    advice: str


STAGES = {
    1: DamageStage("early", "Check its lubrication, and record it at least once a day."),
    2: DamageStage("developed", "Inspect the bearing and its oil or grease, and order a spare."),
    3: DamageStage("advanced", "Replace the bearing at the first chance, and run at reduced load."),
    4: DamageStage("severe", "Stop the turbine until the bearing is inspected: it may fail soon."),
}


def impact_power(
    values: Floats, shaft_hz: Floats, rate_hz: float, order: float
) -> tuple[float, float]:
    """The mean square of the impacts that come `order` times a turn, and that of all the rest.

    Short impacts put a line into the squared signal that is as high as their mean square. Noise,
    tones and other impacts add nothing to it, and the median over blocks leaves out a knock.
    """
    lines = np.fft.rfft(values)
    lines[: math.ceil(LOWEST_HZ * len(values) / rate_hz)] = 0
    squares = np.fft.irfft(lines, len(values)) ** 2
    turns = np.cumsum(shaft_hz) / rate_hz
    blocks = max(round(turns[-1] / _BLOCK_TURNS), 1)
    powers = []
    for square, turn in zip(
        *(np.array_split(row, blocks) for row in (squares, turns)), strict=True
    ):
        mean = square.mean()
        phase = (math.tau * order * (turn - turn[0])).astype(np.float32)  # for quick sines
        swing = (square - mean) / len(square)
        line = math.hypot(swing @ np.cos(phase), swing @ np.sin(phase))
        powers.append((line, max(mean - line, 0.0)))
    impacts, rest = np.median(powers, axis=0)
    return float(impacts), float(rest)


def stage_of(impacts: float, rest: float, healthy: float | None, bearing: Bearing) -> int:
    """From mean squares; `healthy` is the bearing's own in the past, if that is known.

    Without a past, the rest of the vibration stands in for it. That cannot prove the last stage,
    since on a quiet machine a small spall is most of what there is.
    """
    by_ratio = sum(impacts >= ratio * (healthy or rest) for ratio in _RATIOS[: 3 if healthy else 2])
    return 1 + max(by_ratio, sum(impacts >= limit**2 for limit in bearing.impacts_m_s2))

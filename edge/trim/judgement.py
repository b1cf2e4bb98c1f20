"""What the evidence at one step of a rebalancing run calls for."""

import math
from typing import Literal

import msgspec

from edge.config import Config
from edge.monitors.imbalance.rotor import HALF_WIDTH, SPREAD_PER_SIZE, Rotor

Next = Literal["measure", "correct", "finish"]
_CLEAR = 2.5  # deviations; noise alone reaches it once in 500 looks
_LIKELY = 1.2
_BEYOND_DOUBT = 13.0  # a log likelihood ratio


class Error(msgspec.Struct, frozen=True):
    """The pitch error at one setting: a point in the rotor's plane, in degrees."""

    point: complex
    deviation: float

    @property
    def uncertainty(self) -> float:
        """The 95 % half-width of the spread."""
        return SPREAD_PER_SIZE * HALF_WIDTH * self.deviation

    def exceeds(self, other: "Error", deviations: float) -> bool:
        noise = math.hypot(self.deviation, other.deviation) / math.sqrt(2)
        return abs(self.point) - abs(other.point) > deviations * noise + 0.02


def is_worse(now: Error, before: Error) -> bool:
    return now.exceeds(before, 3.0)


def is_better(now: Error, before: Error) -> bool:
    return before.exceeds(now, 2.0)


def after_probe(error: Error, evidence: float, out_of_time: bool, config: Config) -> Next:
    """`error` is the one from before the probe. Only an alarm starts a trim.

    `evidence` is the log likelihood ratio that there is one. A small probe sizes a large error
    only roughly, so its deviation does not tell that.
    """
    spread = Rotor(config.conventions).spread(error.point)
    tolerance = config.tolerances.pitch_spread_deg
    if spread - 0.85 * error.uncertainty > tolerance and evidence > _BEYOND_DOUBT:
        return "correct"
    return "finish" if out_of_time or spread + error.uncertainty < tolerance else "measure"


def after_correction(error: Error, out_of_time: bool, config: Config) -> Next:
    spread = Rotor(config.conventions).spread(error.point)
    target = config.rebalancing.target_spread_deg
    clearness = abs(error.point) / error.deviation
    if spread > target / 2 and clearness > (_LIKELY if out_of_time else _CLEAR):
        return "correct"
    return "finish" if out_of_time or spread + error.uncertainty <= target else "measure"

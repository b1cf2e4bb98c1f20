"""What the evidence at one step of a rebalancing run calls for."""

import math
from typing import Literal

import msgspec

from edge.config import Config
from edge.findings import Findings
from edge.monitors.imbalance.estimator import ImbalanceEstimate, Solution
from edge.monitors.imbalance.fitting import PITCH_ERROR
from edge.monitors.imbalance.rotor import HALF_WIDTH, SPREAD_PER_SIZE, Rotor

Next = Literal["measure", "correct", "finish"]
POLISH_DEG = 0.15  # the final offsets may lie this far from the last ones that were measured
_CLEAR = 2.5  # deviations; noise alone reaches it once in 500 looks
_BEYOND_DOUBT = 13.0  # a log likelihood ratio
_HAS_DIRECTION = 6.0
_AIR = 0.03  # its density scales the response
# Near zero an error in any direction adds spread: 95 % lie within 3 deviations. The rest is for
# a fit whose noise is itself estimated.
_SPREAD_PER_DEVIATION = 3.4
_PRECISION = 2.8  # the target spread over the deviation at which measuring stops


class Error(msgspec.Struct, frozen=True):
    """The pitch error at one setting: a point in the rotor's plane, in degrees."""

    point: complex
    deviation: float

    @classmethod
    def of(cls, solution: Solution, trim: complex) -> "Error":
        rotor = solution.fit.rotor
        point = complex(rotor.mean[PITCH_ERROR]) + trim
        return cls(point, math.hypot(rotor.deviation(PITCH_ERROR), _AIR * abs(point)))

    @property
    def uncertainty(self) -> float:
        """The spread is surely within this of the point's."""
        return _SPREAD_PER_DEVIATION * self.deviation + 0.01

    def exceeds(self, other: "Error", deviations: float) -> bool:
        noise = math.hypot(self.deviation, other.deviation) / math.sqrt(2)
        return abs(self.point) - abs(other.point) > deviations * noise + 0.02


def is_worse(now: Error, before: Error) -> bool:
    return now.exceeds(before, 3.0)


def is_taught(estimate: ImbalanceEstimate | None) -> bool:
    """Whether a probe or a calibration has shown the response, and not physics alone."""
    return estimate is not None and estimate.basis == "calibration"


def direction(estimate: ImbalanceEstimate | None) -> complex | None:
    """The step that physics alone points to, shortened by its uncertainty."""
    if estimate is None or not estimate.is_consistent or estimate.pitch_evidence < _HAS_DIRECTION:
        return None
    size = abs(estimate.present) ** 2
    return -estimate.present * size / (size + estimate.pitch_deviation**2)


def calls_for_trim(
    findings: Findings, estimate: ImbalanceEstimate | None, has_probed: bool, config: Config
) -> bool:
    """A pitch alarm does. So, once, does a 1P that may be such an error."""
    pitch = findings.pitch_misalignment
    if estimate is not None and not estimate.is_placed:
        return False
    if pitch.level == "alarm" or is_taught(estimate):
        return pitch.level == "alarm"
    if has_probed or findings.rotor_imbalance.state != "fault" or pitch.state == "ok":
        return False
    if direction(estimate) is not None:
        return (pitch.spread_deg or 0.0) > config.tolerances.pitch_spread_deg
    # A blind probe spoils a good rotor for a while, so physics first gets time to name the cause.
    has_had_time = estimate is None or estimate.seconds > 60 * config.rebalancing.max_step_minutes
    is_unexplained = estimate is not None and not estimate.is_consistent
    return (has_had_time or is_unexplained) and findings.mass_imbalance.state != "fault"


def after_probe(error: Error, evidence: float, out_of_time: bool, config: Config) -> Next:
    """`error` is the one from before the probe. Only an alarm starts a trim.

    `evidence` is the log likelihood ratio that there is one. A small probe sizes a large error
    only roughly, so its deviation does not tell that.
    """
    spread = Rotor(config.conventions).spread(error.point)
    half_width = SPREAD_PER_SIZE * HALF_WIDTH * error.deviation
    tolerance = config.tolerances.pitch_spread_deg
    if spread - 0.85 * half_width > tolerance and evidence > _BEYOND_DOUBT:
        return "correct"
    return "finish" if out_of_time or spread + half_width < tolerance else "measure"


def after_correction(error: Error, out_of_time: bool, config: Config) -> Next:
    is_finished = out_of_time or shortfall(error, config) <= 1
    if abs(error.point) > POLISH_DEG and (
        is_finished or abs(error.point) > _CLEAR * error.deviation
    ):
        return "correct"
    return "finish" if is_finished else "measure"


def shortfall(error: Error, config: Config) -> float:
    """How many times its evidence it would take to be sure of the target."""
    return (_PRECISION * error.deviation / config.rebalancing.target_spread_deg) ** 2


def does_harm(estimate: ImbalanceEstimate, before_deg: float | None) -> bool:
    """Whether the rotor is worse than without its trim, or than before it and no better for it.

    `before_deg` is the size of the error before the commit.
    """
    now = Error(estimate.present, estimate.pitch_deviation)
    untrimmed = Error(estimate.pitch_error, estimate.pitch_deviation)
    if is_worse(now, untrimmed):
        return True
    is_worse_than_before = before_deg is not None and is_worse(now, Error(before_deg, 0.0))
    return is_worse_than_before and not untrimmed.exceeds(now, 1.0)

"""From the false alarms that the config allows to a test's threshold, for every monitor."""

import math
from statistics import NormalDist

from edge.config.detection import Detection

SECONDS_PER_YEAR = 365.25 * 86400
_SMALLEST_RISK = 1e-300


def risk_per_test(detection: Detection, interval_s: float, trials: float = 1) -> float:
    """The chance of a false alarm that each of `trials` tests may take, once in every interval."""
    risk = detection.probability_per_test
    if risk is None:
        risk = min(interval_s / (detection.years_between_false_alarms * SECONDS_PER_YEAR), 0.5)
    return risk / trials


def normal_threshold(risk: float) -> float:
    """In standard deviations, on one side."""
    return -NormalDist().inv_cdf(max(risk, _SMALLEST_RISK))


def phasor_threshold(risk: float) -> float:
    """For a phasor's squared size over its variance, which is exponentially distributed."""
    return -math.log(max(risk, _SMALLEST_RISK))

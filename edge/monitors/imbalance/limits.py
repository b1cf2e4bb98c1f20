"""The smallest faults that the evidence would show, beside the largest that are tolerated."""

import math

import msgspec

from edge.config import Config
from edge.monitors.imbalance.estimator import Solution
from edge.monitors.imbalance.pool import seconds_of
from edge.monitors.imbalance.rotor import SPREAD_PER_SIZE
from edge.monitors.thresholds import phasor_threshold, risk_per_test
from edge.words import duration

_JITTER = 1.3  # how far the noise's estimate may rise before that counts as a loss of evidence
_LONGEST_S = 86400.0  # evidence fades, so more data than this settles nothing


class Limits(msgspec.Struct, frozen=True):
    """Detectable sizes are infinite where no signal would show the cause."""

    detectable_deg: float  # of spread
    detectable_kgm: float
    tolerated_deg: float
    tolerated_kgm: float
    tolerated_kgm_error: float  # as a share, where the rotor's mass is assumed
    seconds: float
    assumed: dict[str, float]

    @property
    def shortfall(self) -> float:
        """Above 1, a fault at a tolerance would not have shown."""
        return max(
            self.detectable_deg / self.tolerated_deg, self.detectable_kgm / self.tolerated_kgm
        )


def cause_threshold(config: Config, seconds: float) -> float:
    """A test on growing evidence is a new test only once a good share of it is new."""
    return phasor_threshold(risk_per_test(config.detection, seconds / 8))


def joint_threshold(config: Config, seconds: float) -> float:
    """For two phasors' statistics added, which pass t with probability (1 + t)·exp(-t)."""
    single = cause_threshold(config, seconds)
    return single + math.log1p(single + math.log1p(single))


def limits_of(solution: Solution, before: Limits | None, config: Config) -> Limits:
    sheet, seconds = solution.response.sheet, seconds_of(solution.cells)
    size_deg, size_kgm = solution.detectable(cause_threshold(config, seconds))
    tolerances = config.tolerances
    tolerated_kgm = tolerances.balance_grade / 1000 * sheet.rotor_mass_kg.value
    tolerated_kgm /= sheet.rated_speed_rad_s
    spread_deg = SPREAD_PER_SIZE * size_deg
    if before is not None:
        spread_deg = _steadied(spread_deg, before.detectable_deg, tolerances.pitch_spread_deg)
        size_kgm = _steadied(size_kgm, before.detectable_kgm, tolerated_kgm)
    return Limits(
        spread_deg,
        size_kgm,
        tolerances.pitch_spread_deg,
        tolerated_kgm,
        sheet.rotor_mass_kg.error,
        seconds,
        sheet.assumed,
    )


def _steadied(now: float, before: float, tolerated: float) -> float:
    """More data cannot show less, so a small step back across the tolerance is not taken."""
    return before if before <= tolerated < now <= _JITTER * tolerated else now


def more_data(shortfall: float, seconds: float) -> str:
    """What would settle it: the detectable size falls as the root of the time."""
    needed_s = seconds * min(shortfall, 1e6) ** 2
    if needed_s > _LONGEST_S:
        return (
            "More data will not settle it: add the shaft moments or quieter sensors, or calibrate."
        )
    more_s = 600 * math.ceil((needed_s - seconds) / 600)
    return f"Record about {duration(more_s)} more of steady production."

"""The sideways load of a healthy rotor, and what shear and yaw add to it.

    sideways = baseline(wind) + lag * vertical + yaw * sensitivity(wind)

`wind` is an index from power and pitch, 1 at rated. Both curves are straight between NODES.
"""

import cmath
import math
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from edge.monitors.yaw.periods import PERIOD_S, Period, Source
from firmware_io.block import Floats
from firmware_io.section import Finite, Positive

NODES = np.array([0.3, 0.6, 0.8, 1.0, 1.15, 1.3, 1.5, 1.8, 2.3])
BASELINE, LAG, SENSITIVITY = slice(len(NODES)), len(NODES), slice(len(NODES) + 1, None)
UNKNOWNS = 2 * len(NODES) + 1

# A skewed wake loads one side of the rotor. That fades with the induction, above rated wind.
VISIBILITY = np.interp(NODES, [1.0, 1.5], [1.0, 0.0])
WIND_MARGIN = 0.1  # beyond the winds that a calibration had
_TURNS_IN_A_GUST = 8
# A degree of pitch changes an aerofoil's lift by about a tenth of its design value, a little late.
# This only weighs pitch against load; what the sum reads in health and in yaw is calibrated.
_LOAD_PER_RADIAN = cmath.rect(0.09 / math.radians(1), 0.2)


class Schedule(msgspec.Struct, frozen=True, kw_only=True):
    """Where the turbine runs when nothing holds it back."""

    drive: str
    top_drive: Positive
    top_speed: Positive
    top_flap: Finite
    speeds: tuple[Finite, ...]  # at NODES
    pitches: tuple[Finite, ...]

    def __post_init__(self) -> None:
        if not len(self.speeds) == len(self.pitches) == len(NODES):
            raise ValueError(f"speeds and pitches need {len(NODES)} values each")

    def wind(self, period: Period) -> Floats:
        power = (period.drives[self.drive] / self.top_drive).clip(0, 1)
        index: Floats = np.cbrt(power) + (np.maximum(period.pitch, 0) / math.radians(20)) ** 1.6
        return index.clip(NODES[0], NODES[-1])

    def mean_wind(self, period: Period) -> float:
        return float(self.wind(period) @ period.duration_s / period.duration_s.sum())

    def is_usual(self, period: Period) -> bool:
        """Curtailed or at reduced noise, the rotor is loaded as in no calibration."""
        wind = self.wind(period)
        speed = (period.speed_rad_s - np.interp(wind, NODES, self.speeds)).sum() / len(wind)
        pitch = (period.pitch - np.interp(wind, NODES, self.pitches)).sum() / len(wind)
        return bool(abs(speed) < 0.08 * self.top_speed and abs(pitch) < math.radians(2))


class SourceModel(msgspec.Struct, frozen=True, kw_only=True, dict=True):
    winds: tuple[Finite, Finite]  # the range that was calibrated
    coefficients: tuple[Finite, ...]
    covariance: tuple[Finite, ...]
    has_degrees: bool
    turbulence: Positive  # the usual scatter of the sideways load from turn to turn
    # A period's variance is `roughness` times this ratio, which rests on `freedom` periods.
    ratio_of_recordings: Positive
    ratio_of_pieces: Positive
    freedom: Positive

    def __post_init__(self) -> None:
        if len(self.coefficients) != UNKNOWNS or len(self.covariance) != UNKNOWNS**2:
            raise ValueError(f"needs {UNKNOWNS} coefficients and their covariance")

    @cached_property
    def spread(self) -> Floats:
        return np.reshape(self.covariance, (UNKNOWNS, UNKNOWNS))


class YawCalibration(msgspec.Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    schedule: Schedule
    sources: dict[Source, SourceModel]
    # The winds between which individual pitch control came in, if periods without it were seen.
    handover: tuple[Finite, Finite] | None = None

    def source_for(self, period: Period) -> Source | None:
        """The best that was calibrated."""
        offered = sources_of(period, self.schedule, self.handover)
        return next((source for source in offered if source in self.sources), None)


def sources_of(
    period: Period, schedule: Schedule, handover: tuple[float, float] | None
) -> list[Source]:
    """Best first. Load plus pitch serves in every wind, and so pools the evidence of all winds.

    But that sum does not read quite the same with the control on as with it off, so it is used only
    where the control is as it was in the calibration.
    """
    is_as_calibrated = period.is_cyclic
    if handover and schedule.drive in period.drives:
        wind, (low, high) = schedule.mean_wind(period), handover
        is_as_calibrated = (
            wind > low - WIND_MARGIN if period.is_cyclic else wind < high + WIND_MARGIN
        )
    return [source for source in period.loads if is_as_calibrated or source != "blades_and_pitch"]


class Reading(NamedTuple):
    """One period, with its loads scaled so that all winds are alike."""

    wind: float
    shares: Floats  # of its time at each of NODES
    sideways: float
    vertical: float
    turbulence: float
    roughness: float  # the variance of `sideways`, as the gusts within the period suggest it

    def regressors(self, yaw_deg: float) -> Floats:
        return np.concatenate([self.shares, [self.vertical], yaw_deg * self.shares])


def node_shares(wind: Floats) -> Floats:
    """(turns, nodes): the weights of linear interpolation."""
    place = np.interp(wind, NODES, np.arange(len(NODES)))
    shares: Floats = np.maximum(1 - abs(place[:, None] - np.arange(len(NODES))), 0)
    return shares


def _variance(values: Floats) -> float:
    """Far quicker than NumPy's, for so few values."""
    centred = values - values.sum() / len(values)
    return float(centred @ centred) / len(values)


def read(period: Period, source: Source, schedule: Schedule) -> Reading:
    wind, loads = schedule.wind(period), period.loads[source]
    seconds = period.duration_s.sum()
    weights = period.duration_s / seconds
    if source == "blades_and_pitch":
        pressure = (period.speed_rad_s / schedule.top_speed) ** 2
        loads = loads + _LOAD_PER_RADIAN * schedule.top_flap * pressure * period.cycle
    if source != "pitch":  # a blade's load goes as its speed times the wind's
        scale = period.speed_rad_s / schedule.top_speed * np.minimum(wind, 1)
        loads = loads / scale
        weights = weights * scale / (weights @ scale)
    mean = complex(weights @ loads)
    turbulence = max(math.sqrt(_variance(loads.imag)), 0.1 * abs(mean), 1e-30)
    gusts = np.convolve(loads.imag, np.full(_TURNS_IN_A_GUST, 1 / _TURNS_IN_A_GUST), "valid")
    gust_variance = max(_variance(gusts), turbulence**2 / _TURNS_IN_A_GUST)
    roughness = gust_variance * _TURNS_IN_A_GUST / len(wind) * max(PERIOD_S / seconds, 1) ** 0.5
    return Reading(
        float(weights @ wind),
        weights @ node_shares(wind),
        mean.imag,
        mean.real,
        turbulence,
        float(roughness),
    )

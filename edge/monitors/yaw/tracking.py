"""Pools one source's periods into a yaw estimate, and notices when that changes."""

import math
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from edge.monitors.history import History
from edge.monitors.yaw.model import SENSITIVITY, VISIBILITY, WIND_MARGIN, Reading, SourceModel
from edge.monitors.yaw.periods import Period
from firmware_io.block import Floats

# Without a yawed run the size is counted in "nominal degrees": turbulence moves the sideways
# load from turn to turn as about this much yaw would. They steer the test and are never reported.
_NOMINAL_DEG_IN_TURBULENCE = 17.0
_LEAST_VISIBILITY = 0.15
_NOISE_MEMORY = 200.0  # estimates
_SLOW_SPAN = 12
_MOST_PRIOR_FREEDOM = 20.0
_PERSISTENCE = 1.5  # gusts outlast a period, so the mean of neighbours varies this much more
_LAG_DOUBT = 0.03  # the lag is not quite the same at every wind


class _Sum(IntEnum):
    """The columns of a history, weighted. The regressors follow."""

    COUNT = 0
    RESIDUAL = 1
    SENSITIVITY = 2
    VARIANCE = 3
    REGRESSORS = 4


class YawEstimate(NamedTuple):
    angle: float  # in degrees, or nominal degrees
    sigma: float  # were there no yaw error
    sigma_of_size: float
    periods: int

    @property
    def z(self) -> float:
        return abs(self.angle) / self.sigma


def sensitivity(model: SourceModel, reading: Reading) -> float:
    """The sideways load for a degree of yaw; 0 in winds where yaw cannot be told from shear."""
    curve = VISIBILITY * model.turbulence / _NOMINAL_DEG_IN_TURBULENCE
    if model.has_degrees:
        curve = np.array(model.coefficients[SENSITIVITY])
    value = float(reading.shares @ curve)
    return value if abs(value) > _LEAST_VISIBILITY * abs(curve).max() else 0.0


def is_calibrated(model: SourceModel, reading: Reading) -> bool:
    return model.winds[0] - WIND_MARGIN < reading.wind < model.winds[1] + WIND_MARGIN


class _Noise(msgspec.Struct):
    """Learns how rough the estimates really are from the steps between them.

    A standing yaw error leaves those alone, and the one step at its onset is capped.
    """

    span: int  # periods in an estimate
    count: int = 0
    weight: float = 0.0
    total: float = 0.0
    latest: tuple[float, float] | None = None  # the estimate before, and its variance
    misfit: float = 0.0
    freedom: float = 0.0

    def learn(self, angle: float, variance: float) -> None:
        self.count += 1
        self.weight += 1 / variance
        self.total += angle / variance
        if self.count < self.span:
            return
        angle, variance = self.total / self.weight, 1 / self.weight
        if self.latest:
            squared = (angle - self.latest[0]) ** 2 / (variance + self.latest[1])
            keep = 1 - 1 / _NOISE_MEMORY
            self.misfit = keep * self.misfit + min(squared, 9 * max(self.scale(1.0), 1.0))
            self.freedom = keep * self.freedom + 1
        self.count, self.weight, self.total, self.latest = 0, 0.0, 0.0, (angle, variance)

    def scale(self, prior_freedom: float, prior: float = 1.0) -> float:
        return (prior_freedom * prior + self.misfit) / (prior_freedom + self.freedom)


class YawHistory(msgspec.Struct):
    history: History = msgspec.field(default_factory=History)
    last_s: float = -math.inf
    onset_s: float | None = None  # of the state that the history holds, if we saw it begin
    detected_s: float | None = None
    roughness: float = 0.0  # a running mean: one period's own is too uncertain to weigh it by
    is_running: bool = False  # its periods follow one another, and are not separate recordings
    quick: _Noise = msgspec.field(default_factory=lambda: _Noise(span=1))
    slow: _Noise = msgspec.field(default_factory=lambda: _Noise(span=_SLOW_SPAN))

    def add(self, model: SourceModel, period: Period, reading: Reading) -> None:
        inputs, slope = reading.regressors(0.0), sensitivity(model, reading)
        residual = reading.sideways - float(inputs @ model.coefficients)
        self.roughness += (reading.roughness - self.roughness) / (6 if self.roughness else 1)
        ratio = model.ratio_of_recordings if period.is_recording else model.ratio_of_pieces
        variance = ratio * (reading.roughness + self.roughness) / 2
        variance += (_LAG_DOUBT * reading.vertical) ** 2 * abs(reading.wind - 0.9)
        for noise in (self.quick, self.slow):
            noise.learn(residual / slope, variance / slope**2)
        weight = slope / variance
        row = weight * np.concatenate(
            [[1 / weight, residual, slope, weight * variance], reading.regressors(1.0)]
        )
        added = History(np.array([period.start_s]), row[None].astype(np.complex128))
        self.history = (self.history + added).compacted()
        self.last_s, self.is_running = period.end_s, not period.is_recording

    def forget_before(self, time_s: float) -> None:
        self.history = self.history[self.history.index(time_s) :]
        self.onset_s = time_s

    def windows(self, model: SourceModel) -> "Windows":
        """Wakes and veer last for hours, so the rougher of the two time scales counts."""
        freedom = min(model.freedom, _MOST_PRIOR_FREEDOM)
        quick = self.quick.scale(freedom)
        expected = quick * _PERSISTENCE if self.is_running else quick
        scale = max(quick, self.slow.scale(_MOST_PRIOR_FREEDOM, expected))
        return Windows(self.history.sums.real, model, scale, model.freedom + self.quick.freedom)


class Windows:
    """For each row of a history, the estimate from that row on, and from the rows before it."""

    def __init__(self, sums: Floats, model: SourceModel, scale: float, freedom: float) -> None:
        self.model, self.scale, self.freedom = model, scale, freedom
        self.later = sums[::-1].cumsum(axis=0)[::-1]
        self._sums = sums
        self.spread = model.spread * max(scale, 1.0)

    @cached_property
    def earlier(self) -> Floats:
        return self._sums.cumsum(axis=0)[:-1]

    def since(self, row: int) -> YawEstimate:
        return self._estimate(self.later[row])

    def before(self, row: int) -> YawEstimate:
        return self._estimate(self.earlier[row - 1])

    def strongest(self, least: float) -> int:
        """The row since which an error of at least this size is most certain."""
        angle, noise, inputs = self._parts(self.later)
        inputs[:, SENSITIVITY] = 0
        certainty = angle**2 / (noise + np.sum(inputs @ self.spread * inputs, axis=1))
        return int(np.argmax(certainty * np.minimum(abs(angle) / least, 1) ** 2))

    def change(self) -> tuple[int, float]:
        """The row at which a change is most certain, and how many standard deviations it is."""
        if not len(self.earlier):
            return 0, 0.0
        before, before_noise, before_inputs = self._parts(self.earlier)
        after, after_noise, after_inputs = self._parts(self.later[1:])
        inputs = after_inputs - before_inputs
        inputs[:, SENSITIVITY] *= before[:, None] * self.model.has_degrees
        variance = before_noise + after_noise + np.sum(inputs @ self.spread * inputs, axis=1)
        variance += (0.1 * before) ** 2  # the same error reads a little differently in other winds
        z = abs(after - before) / np.sqrt(variance)
        return int(z.argmax()) + 1, float(z.max())

    def _estimate(self, sums: Floats) -> YawEstimate:
        angle, noise, inputs = (part[0] for part in self._parts(sums[None]))
        sized = inputs.copy()
        sized[SENSITIVITY] *= angle * self.model.has_degrees
        inputs[SENSITIVITY] = 0
        sigma, sigma_of_size = (math.sqrt(noise + x @ self.spread @ x) for x in (inputs, sized))
        return YawEstimate(float(angle), sigma, sigma_of_size, round(sums[_Sum.COUNT]))

    def _parts(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        slope = sums[:, _Sum.SENSITIVITY]
        return (
            sums[:, _Sum.RESIDUAL] / slope,
            self.scale * sums[:, _Sum.VARIANCE] / slope**2,
            sums[:, _Sum.REGRESSORS :] / slope[:, None],
        )

"""Load model, whitening and Student-t GLRT, for each blade by itself."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from cext.glrt.student import SHIFTS, student_glrt, whiten
from edge.config import Config
from edge.monitors.load_sensor.finding import LoadSensor
from edge.monitors.load_sensor.learned import LoadSensorCalibration, PaperModel
from edge.monitors.load_sensor.paper.inflow import (
    SIGNALS,
    Inflow,
    InflowEstimator,
    InflowMemory,
    missing_keys,
)
from edge.monitors.load_sensor.wording import ADVICE
from edge.monitors.thresholds import risk_per_test
from edge.operating_state import OperatingState
from edge.preprocessing.turns import FLAPS, too_slow
from firmware_io.block import Block, Floats

_SETTLE_S = 10.0  # of the whitening filter, after a gap


class BladeFilter(msgspec.Struct):
    inputs: Floats
    outputs: Floats
    window: Floats
    sums: Floats
    seen: int = 0
    unbroken: int = 0  # samples since the last gap
    statistic: float = 0.0
    detected_s: float | None = None

    @classmethod
    def fresh(cls, model: PaperModel) -> "BladeFilter":
        sizes = len(model.ar), len(model.ma), round(model.window_s * model.rate_hz), len(SHIFTS)
        inputs, outputs, window, sums = map(np.zeros, sizes)
        return cls(inputs, outputs, window, sums)

    def whitened(self, model: PaperModel, residual: Floats) -> Floats:
        white = np.empty(len(residual))
        whiten(residual, np.array(model.ar), np.array(model.ma), self.inputs, self.outputs, white)
        index = np.arange(len(residual))
        gap = np.maximum.accumulate(np.where(np.isnan(residual), index, -1 - self.unbroken))
        self.unbroken = int(index[-1] - gap[-1])
        return np.where(index - gap > _SETTLE_S * model.rate_hz, white, np.nan)

    def tested(self, model: PaperModel, white: Floats, blade: int) -> Floats:
        samples, out = (white - model.locations[blade]) / model.scale, np.empty(len(white))
        self.seen = student_glrt(samples, model.shape, self.window, self.sums, self.seen, out)
        return out


class PaperMemory(msgspec.Struct):
    inflow: InflowMemory = msgspec.field(default_factory=InflowMemory)
    blades: list[BladeFilter] = []
    lack: str = ""


def regressors(inflow: Inflow, least_pitch_rad: float) -> Floats:
    """(3, n, 4), and NaN outside full load."""
    ratio = np.where(inflow.pitches.mean(axis=0) > least_pitch_rad, inflow.tip_speed_ratio, np.nan)
    pitch = inflow.pitches
    return np.stack(np.broadcast_arrays(1.0, pitch, ratio, pitch * ratio), axis=2)


def residuals(inflow: Inflow, model: PaperModel) -> Floats:
    expected: Floats = regressors(inflow, model.least_pitch_rad) @ np.array(model.coefficients)
    return inflow.flaps - expected


def tail_quantile(tail: Sequence[float], probability: float) -> float:
    """The level that a generalized extreme-value variable passes with this probability."""
    shape, location, scale = tail
    gumbel = -math.log(-math.log1p(-probability))
    return location + scale * (math.expm1(min(shape * gumbel, 300)) / shape if shape else gumbel)


def lacking(block: Block, state: OperatingState, rate_hz: float) -> str:
    for name in SIGNALS:
        if name not in block.signals:
            return f"the paper's method needs {name}"
        has_hz = block.slow_rates_hz.get(name, state.rate_hz)
        if not has_hz >= 0.95 * rate_hz:
            return too_slow(name, has_hz, rate_hz)
    return ""


class PaperDetector:
    def __init__(self, config: Config, learned: LoadSensorCalibration) -> None:
        missing = ", ".join(missing_keys(config))
        self.model = None if missing else learned.paper
        self.lack = "the paper's method needs a healthy calibration with 10 minutes at full load"
        if missing:
            self.lack = f"the paper's method needs {missing} in [turbine]"
        elif learned.paper_problem:
            self.lack = f"the paper's method could not be calibrated: {learned.paper_problem}"
        if self.model:
            self.estimator = InflowEstimator(config, self.model.rate_hz)
            risk = risk_per_test(config.detection, self.model.tail_block_s, len(FLAPS))
            self.threshold = tail_quantile(self.model.tail, risk)

    def update(self, memory: PaperMemory, block: Block, state: OperatingState) -> None:
        model = self.model
        if model is None or not len(block) or math.isnan(state.rate_hz):
            return
        memory.lack = lacking(block, state, model.rate_hz)
        if memory.lack:
            return
        length = round(model.window_s * model.rate_hz)
        if not memory.blades or len(memory.blades[0].window) != length:
            memory.blades = [BladeFilter.fresh(model) for _ in FLAPS]
        inflow = self.estimator.estimate(memory.inflow, block, state)
        if not len(inflow.time):
            return
        for blade, residual in enumerate(residuals(inflow, model)):
            kept = memory.blades[blade]
            statistic = kept.tested(model, kept.whitened(model, residual), blade)
            valid = ~np.isnan(statistic)
            if valid.any():
                self._judge(kept, inflow.time[valid], statistic[valid])

    def _judge(self, kept: BladeFilter, time: Floats, statistic: Floats) -> None:
        """A fault opens above the threshold and clears below half of it."""
        kept.statistic = float(statistic[-1])
        calm = np.flatnonzero(statistic < self.threshold / 2)
        first = int(calm[-1]) if len(calm) else 0
        if len(calm):
            kept.detected_s = None
        over = np.flatnonzero(statistic[first:] > self.threshold)
        if len(over) and kept.detected_s is None:
            kept.detected_s = float(time[first + over[0]])

    def finding(self, memory: PaperMemory) -> LoadSensor:
        if self.model is None:
            return LoadSensor(reason=self.lack)
        blades = memory.blades
        times = {n: b.detected_s for n, b in enumerate(blades) if b.detected_s is not None}
        if times:
            worst = max(times, key=lambda blade: blades[blade].statistic)
            suspects = tuple(FLAPS[blade] for blade in times)
            return LoadSensor(
                state="fault",
                reason=f"{' and '.join(suspects)} left the load model (the paper's method, "
                "which a pitch error also trips)",
                advice=ADVICE,
                first_detected_s=min(times.values()),
                statistic=blades[worst].statistic,
                threshold=self.threshold,
                suspect_signals=suspects,
                blade=worst + 1,
            )
        if memory.lack or not blades or min(b.seen / len(b.window) for b in blades) < 0.5:
            wanted = f"the paper's method needs {self.model.window_s / 2:.0f} s at full load"
            return LoadSensor(reason=memory.lack or wanted)
        return LoadSensor(
            state="ok",
            reason="each blade follows the load model (the paper's method)",
            statistic=max(blade.statistic for blade in blades),
            threshold=self.threshold,
        )

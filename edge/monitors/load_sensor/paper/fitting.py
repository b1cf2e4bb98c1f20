"""Fits the paper's chain to healthy records at full load."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from numpy.lib.stride_tricks import sliding_window_view

from edge.calibration import CalibrationRun
from edge.config import Config
from edge.monitors.load_sensor.learned import PaperModel
from edge.monitors.load_sensor.paper.detector import BladeFilter, lacking, regressors, residuals
from edge.monitors.load_sensor.paper.inflow import (
    Inflow,
    InflowEstimator,
    InflowMemory,
    missing_keys,
)
from firmware_io.block import Floats

FASTEST_HZ, SLOWEST_HZ = 10.0, 2.0
_FULL_LOAD_PITCH = math.radians(4)
_AR_ORDER, _MA_ORDER, _LONG_ORDER = 12, 4, 60
_MOST_SAMPLES = 1_000_000  # of full load, about a day
_MOST_TO_FIT = 30_000
_TAIL_BLOCK_S = 60.0
_FEWEST_MAXIMA = 24


def learn_paper(config: Config, runs: Sequence[CalibrationRun]) -> PaperModel | None:
    if missing_keys(config):
        return None
    inflow, rate_hz = _full_load(config, runs)
    if inflow is None:
        return None
    inputs = regressors(inflow, _FULL_LOAD_PITCH)
    valid = np.isfinite(inputs.sum(axis=2) + inflow.flaps)
    if valid.sum() < _FEWEST_MAXIMA * _TAIL_BLOCK_S * rate_hz:
        return None
    b0, b1, b2, b3 = np.linalg.lstsq(inputs[valid], inflow.flaps[valid])[0].tolist()
    model = PaperModel(
        rate_hz=rate_hz,
        window_s=config.load_sensor.window_s,
        least_pitch_rad=_FULL_LOAD_PITCH,
        coefficients=(b0, b1, b2, b3),
        ar=(),
        ma=(),
        locations=(0, 0, 0),
        scale=1,
        shape=1,
        tail=(0, 0, 1),
        tail_block_s=_TAIL_BLOCK_S,
    )
    residual = residuals(inflow, model)
    ar, ma = fit_arma(np.append(residual, np.full((3, 1), np.nan), axis=1).ravel())
    model = replace(model, ar=tuple(ar.tolist()), ma=tuple(ma.tolist()))
    white = np.array([BladeFilter.fresh(model).whitened(model, row) for row in residual])
    if np.isfinite(white).sum(axis=1).min() < _FEWEST_MAXIMA / 3 * _TAIL_BLOCK_S * rate_hz:
        return None
    model = _with_student(model, white)

    maxima = []
    for blade, row in enumerate(white):
        statistic = BladeFilter.fresh(model).tested(model, row[np.isfinite(row)], blade)
        size = round(_TAIL_BLOCK_S * rate_hz)
        maxima.append(statistic[: len(statistic) // size * size].reshape(-1, size).max(axis=1))
    return replace(model, tail=fit_tail(np.concatenate(maxima)))


def _full_load(config: Config, runs: Sequence[CalibrationRun]) -> tuple[Inflow | None, float]:
    estimator, parts, taken = None, [], 0
    for run in runs:
        memory = InflowMemory()
        for block, state in run.replay():
            if not len(block) or lacking(
                block, state, estimator.rate_hz if estimator else SLOWEST_HZ
            ):
                continue
            estimator = estimator or InflowEstimator(
                config, min(round(state.rate_hz, 3), FASTEST_HZ)
            )
            part = estimator.estimate(memory, block, state)
            count = np.count_nonzero(part.pitches.mean(axis=0) > _FULL_LOAD_PITCH)
            if count and taken < _MOST_SAMPLES:
                parts.append(part)
                taken += int(count)
    if estimator is None or not parts:
        return None, math.nan
    joined = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    return Inflow(*joined), estimator.rate_hz


def fit_arma(series: Floats) -> tuple[Floats, Floats]:
    """Hannan and Rissanen's two regressions. NaN marks a break in the series."""
    errors = np.full(len(series), np.nan)
    long = _regress(series, _past(series, _LONG_ORDER))
    errors[_LONG_ORDER:] = np.convolve(series, np.append(1, -long), "valid")
    both = _regress(series, _past(series, _AR_ORDER), _past(errors, _MA_ORDER))
    roots = np.roots(np.append(1, both[_AR_ORDER:]))
    stable = roots / np.maximum(abs(roots) / 0.95, 1)  # the whitener must forget its start
    return both[:_AR_ORDER], np.poly(stable).real[1:].astype(np.float64)


def _past(series: Floats, order: int) -> Floats:
    padded = np.concatenate([np.full(order, np.nan), series[:-1]])
    return sliding_window_view(padded, order)[:, ::-1]


def _regress(series: Floats, *inputs: Floats) -> Floats:
    rows = np.flatnonzero(np.isfinite(series))
    rows = rows[:: len(rows) // _MOST_TO_FIT + 1]
    table = np.hstack([part[rows] for part in inputs])
    whole = np.isfinite(table).all(axis=1)
    return np.asarray(np.linalg.lstsq(table[whole], series[rows][whole])[0], np.float64)


def _with_student(model: PaperModel, white: Floats) -> PaperModel:
    from scipy import optimize, stats

    spread = float(np.nanstd(white))
    pooled = white[np.isfinite(white)] / spread
    shape, _, scale = stats.t.fit(pooled[:: len(pooled) // _MOST_TO_FIT + 1], 8.0, floc=0.0)
    shape, scale = min(float(shape), 1000.0), float(scale) * spread

    def location(row: Floats) -> float:
        def misfit(shift: float) -> float:
            return float(np.nansum(np.log1p((row / scale - shift) ** 2 / shape)))

        return float(optimize.minimize_scalar(misfit, bracket=(-0.1, 0.1)).x) * scale

    first, second, third = map(location, white)
    return replace(model, locations=(first, second, third), scale=scale, shape=shape)


def fit_tail(maxima: Floats) -> tuple[float, float, float]:
    """Shape, location and scale of a generalized extreme-value law, by L-moments.

    A log likelihood ratio has an exponential tail, whose maxima have shape 0. A short record can
    suggest any shape, and its error is raised to a power, so the shape is held near that.
    """
    ordered = np.sort(maxima)
    count = len(ordered)
    rank = np.arange(count)
    b0 = float(ordered.mean())
    b1 = float(np.mean(ordered * rank / (count - 1)))
    b2 = float(np.mean(ordered * rank * (rank - 1) / ((count - 1) * (count - 2))))
    spread = max(2 * b1 - b0, 1e-12)
    skew = spread / max(3 * b2 - b0, 1e-12) - math.log(2) / math.log(3)
    shape = min(max(-7.859 * skew - 2.9554 * skew**2, 1e-6), 0.1)
    scale = spread * shape / (math.gamma(1 - shape) * (2**shape - 1))
    return shape, b0 - scale * (math.gamma(1 - shape) - 1) / shape, scale

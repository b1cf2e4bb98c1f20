"""Fits the yaw model by Bayesian linear regression on ten-minute periods."""

import math
from collections.abc import Sequence
from typing import get_args

import numpy as np

from edge.calibration import CalibrationRun
from edge.config import Config
from edge.monitors.yaw.model import (
    BASELINE,
    LAG,
    NODES,
    SENSITIVITY,
    UNKNOWNS,
    VISIBILITY,
    WIND_MARGIN,
    Schedule,
    SourceModel,
    YawCalibration,
    node_shares,
    read,
    sources_of,
)
from edge.monitors.yaw.periods import Period, PeriodCutter, Source
from edge.preprocessing.turns import Turns, blade_axes
from firmware_io.block import Floats

_FEWEST_PERIODS = 3
_SMOOTHEST = 0.2**2  # no period's mean is trusted to be steadier than this, as a variance ratio
_USUAL_RATIO = 3.0  # in running wind, which also has gusts longer than a period
_PRIOR_FREEDOM = 0.25  # the weight of the guess that a period is as rough as its gusts suggest


def learn_yaw(config: Config, runs: Sequence[CalibrationRun]) -> YawCalibration | None:
    """A trim or a trial weight leaves the mean loads alone, so any run gives the baseline."""
    taught = [(period, run.yaw_deg) for run in runs for period in _periods(config, run)]
    taught = [(period, yaw_deg) for period, yaw_deg in taught if period.loads]
    if len(taught) < _FEWEST_PERIODS:
        return None
    schedule = _schedule([period for period, _ in taught])
    taught = [pair for pair in taught if _can_place(pair[0], schedule)]
    handover = _handover([period for period, _ in taught], schedule)
    sources = {}
    for source in get_args(Source):
        own = [pair for pair in taught if source in sources_of(pair[0], schedule, handover)]
        if len(own) >= _FEWEST_PERIODS and (model := _fit(own, source, schedule)):
            sources[source] = model
    return (
        YawCalibration(schedule=schedule, sources=sources, handover=handover) if sources else None
    )


def _handover(periods: Sequence[Period], schedule: Schedule) -> tuple[float, float] | None:
    """From the highest wind without individual pitch control to the lowest with it."""
    winds = [(schedule.mean_wind(period), period.is_cyclic) for period in periods]
    on = min((wind for wind, is_cyclic in winds if is_cyclic), default=-math.inf)
    below = [wind for wind, is_cyclic in winds if not is_cyclic and wind < on + WIND_MARGIN]
    return (min(max(below), on), max(*below, on)) if below else None


def _can_place(period: Period, schedule: Schedule) -> bool:
    return schedule.drive in period.drives and schedule.is_usual(period)


def _periods(config: Config, run: CalibrationRun) -> list[Period]:
    axes, cutter = blade_axes(config.conventions.blade_angles), PeriodCutter()
    periods = []
    for block, state in run.replay():
        if block.restart:
            periods += cutter.end_recording()
        if len(state.revolutions) and state.azimuth_is_absolute:
            periods += cutter.take(Turns(block, state), axes)
    return periods + cutter.end_recording()


def _schedule(periods: Sequence[Period]) -> Schedule:
    drive = next(
        name
        for name in ("power", "generator_torque", "rotor_speed")
        if np.mean([period.drives.get(name, np.zeros(1)).mean() > 0 for period in periods]) > 0.8
    )
    periods = [period for period in periods if drive in period.drives]
    speed = np.concatenate([period.speed_rad_s for period in periods])
    pitch = np.concatenate([period.pitch for period in periods])
    top_drive = float(np.quantile(np.concatenate([p.drives[drive] for p in periods]), 0.95))
    top_speed = float(np.quantile(speed, 0.95))
    top_flap = float(np.quantile(np.nan_to_num(np.concatenate([p.flap for p in periods])), 0.95))

    def schedule(speeds: Floats, pitches: Floats) -> Schedule:
        return Schedule(
            drive=drive,
            top_drive=top_drive,
            top_speed=top_speed,
            top_flap=top_flap,
            speeds=tuple(speeds.tolist()),
            pitches=tuple(pitches.tolist()),
        )

    index = schedule(NODES, NODES).wind
    shares = node_shares(np.concatenate([index(period) for period in periods]))
    level = np.diff(np.eye(len(NODES)), axis=0)  # holds the curves flat where there are no data
    normal = shares.T @ shares + 0.1 * level.T @ level
    return schedule(*np.linalg.solve(normal, shares.T @ np.column_stack([speed, pitch])).T)


def _prior(source: Source, turbulence: float) -> tuple[Floats, Floats]:
    """Broad in level and smooth in shape, in units of the turbine's own turbulent load."""
    smooth = np.exp(-0.5 * ((NODES[:, None] - NODES) / 0.4) ** 2) + 0.02 * np.eye(len(NODES))
    pitching = np.maximum(NODES - 1, 0)
    mean, spread = np.zeros(UNKNOWNS), np.zeros((UNKNOWNS, UNKNOWNS))
    spread[BASELINE, BASELINE] = turbulence**2 * (
        100 + np.outer(pitching, pitching) + 0.05**2 * smooth
    )
    # A flexible blade answers late, which turns shear sideways. Cyclic pitch is as late itself.
    # 1P lies at about a third of a blade's heavily damped flap mode, which makes that 0.1 to 0.35.
    mean[LAG], spread[LAG, LAG] = (0.0, 0.2**2) if source == "pitch" else (0.2, 0.1**2)
    spread[SENSITIVITY, SENSITIVITY] = turbulence**2 * (
        0.5**2 * np.outer(VISIBILITY, VISIBILITY) + 0.012**2 * smooth
    )
    return mean, spread


def _fit(
    taught: Sequence[tuple[Period, float]], source: Source, schedule: Schedule
) -> SourceModel | None:
    """None if every period is yawed alike, so that nothing tells yaw from the baseline."""
    angles = {yaw_deg for _, yaw_deg in taught}
    if len(angles) == 1 and 0 not in angles:
        return None
    readings = [read(period, source, schedule) for period, _ in taught]
    inputs = np.array([r.regressors(yaw) for r, (_, yaw) in zip(readings, taught, strict=True)])
    sideways = np.array([reading.sideways for reading in readings])
    roughness = np.array([reading.roughness for reading in readings])
    roughness = (roughness + np.median(roughness)) / 2
    is_recording = np.array([period.is_recording for period, _ in taught])
    turbulence = float(np.median([reading.turbulence for reading in readings]))
    mean, spread = _prior(source, turbulence)
    root = np.linalg.cholesky(spread)

    ratio = 1.0
    for _ in range(20):
        # Only a whole recording can be smoother than its gusts suggest: a synthetic wind field
        # has no mean of its own over its length.
        variance = roughness * np.where(is_recording, ratio, max(ratio, 1.0))
        scaled = inputs @ root / np.sqrt(variance)[:, None]
        left = np.linalg.inv(scaled.T @ scaled + np.eye(UNKNOWNS))
        covariance = root @ left @ root.T
        coefficients = mean + covariance @ inputs.T @ ((sideways - inputs @ mean) / variance)
        spare = 1 - np.sum(scaled @ left * scaled, axis=1)
        rows = is_recording if is_recording.mean() > 0.5 else np.ones(len(taught), np.bool_)
        misfit = ((sideways - inputs @ coefficients) ** 2 / roughness)[rows].sum()
        freedom = float(spare[rows].sum()) + _PRIOR_FREEDOM
        ratio = max(float(misfit + _PRIOR_FREEDOM) / freedom, _SMOOTHEST)

    sensitivity = VISIBILITY @ coefficients[SENSITIVITY]
    uncertainty = np.sqrt(VISIBILITY @ covariance[SENSITIVITY, SENSITIVITY] @ VISIBILITY)
    winds = [reading.wind for reading in readings]
    return SourceModel(
        winds=(min(winds), max(winds)),
        coefficients=tuple(coefficients.tolist()),
        covariance=tuple(covariance.ravel().tolist()),
        has_degrees=bool(abs(sensitivity) > 3 * uncertainty),
        turbulence=turbulence,
        ratio_of_recordings=ratio if is_recording.mean() > 0.5 else max(ratio, 1.0),
        ratio_of_pieces=max(ratio, _USUAL_RATIO if is_recording.mean() > 0.5 else 1.0),
        freedom=freedom,
    )

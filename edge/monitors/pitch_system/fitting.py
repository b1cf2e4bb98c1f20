"""Learns the actuator from healthy movement.

Each blade is fitted alone and the middle one is taken, so a faulty blade does not become the norm.
"""

import itertools
import math
from collections.abc import Sequence
from statistics import median, median_low

import numpy as np
from msgspec.structs import replace

from edge.monitors.pitch_system.exclusions import at_a_limit, out_of_use
from edge.monitors.pitch_system.filtering import innovations, simulate
from edge.monitors.pitch_system.frames import COMMAND, DEMAND, PITCH, POSITION, Frames
from edge.monitors.pitch_system.model import (
    ANY_ACTUATOR,
    EARLIEST_FRAMES,
    LATEST_FRAMES,
    LEAST_GAIN,
    ActuatorModel,
    Response,
    delayed,
)
from edge.monitors.pitch_system.residuals import LOOKAHEAD_FRAMES, activity
from edge.monitors.pitch_system.settings import PitchSystemSettings
from edge.monitors.pitch_system.sliding import increments, shifted, trailing
from firmware_io.block import Flags, Floats

LEAST_FRAMES = 80
Shapes = Sequence[tuple[float, float]]  # natural frequency and damping

PITCH_SHAPES: Shapes = [(w, z) for w in (2, 3, 4.5, 6.5, 9, 13, 20, 60) for z in (0.5, 0.75, 1.1)]
FINE_PITCH_SHAPES: Shapes = list(
    itertools.product(np.geomspace(1.5, 60, 28).tolist(), (0.4, 0.5, 0.6, 0.7, 0.85, 1.0, 1.3))
)
VALVE_SHAPES: Shapes = [(w, 0.74) for w in (141, 40, 15, 7)]


def fit_actuator(
    frames: Frames,
    frame_s: float,
    settings: PitchSystemSettings,
    healthy: Flags,
    shapes: Shapes = PITCH_SHAPES,
) -> ActuatorModel | None:
    """From the frames marked `healthy`, for each blade. None if there are too few."""
    values = frames.values
    usable = healthy & ~out_of_use(frames)
    free = usable & ~at_a_limit(frames, frame_s, ANY_ACTUATOR.pitch, settings)
    pitch = _fit(values[DEMAND], values[PITCH], free, frame_s, shapes, with_gain=False)
    if pitch is None:
        return None
    valve = _fit(values[COMMAND], values[POSITION], usable, frame_s, VALVE_SHAPES, with_gain=True)
    flow = None if valve is None else _flow(frames, frame_s, valve, usable)
    return ActuatorModel(pitch=pitch, valve=valve, flow_deg_s=flow)


def own_offsets(frames: Frames, frame_s: float, model: ActuatorModel, usable: Flags) -> Floats:
    """How far each blade's pitch and valve lie from the shared model; NaN where unknown."""
    offsets = np.full((2, 3), np.nan)
    for row, (response, asked) in enumerate(((model.pitch, DEMAND), (model.valve, COMMAND))):
        if response is not None:
            errors = frames.values[asked + 1] - simulate(response, frame_s, frames.values[asked])
            for blade, known in enumerate(usable & ~np.isnan(errors)):
                if known.sum() >= LEAST_FRAMES:
                    offsets[row, blade] = np.median(errors[blade, known])
    return offsets


def _fit(
    asked: Floats, measured: Floats, usable: Flags, frame_s: float, shapes: Shapes, with_gain: bool
) -> Response | None:
    gap = trailing(np.maximum, asked, 2 * LATEST_FRAMES + LOOKAHEAD_FRAMES)
    usable = usable & ~np.isnan(shifted(gap, -LOOKAHEAD_FRAMES) + measured)
    usable[:, : 2 * LATEST_FRAMES] = False
    blades = [
        blade
        for blade in range(3)
        if usable[blade].sum() >= LEAST_FRAMES
        and min(np.std(asked[blade, usable[blade]]), np.std(measured[blade, usable[blade]])) > 1e-6
    ]
    if not blades:
        return None
    asked, measured, usable = asked[blades], measured[blades], usable[blades]
    candidates = [Response(frequency_rad_s=w, damping=z) for w, z in shapes]
    answers = np.stack([simulate(candidate, frame_s, asked) for candidate in candidates], axis=1)
    found = [
        _fit_blade(candidates, *own, frame_s, with_gain)
        for own in zip(answers, measured, usable, strict=True)
    ]
    fits = sorted((fit for fit in found if fit is not None), key=lambda fit: fit.lag_s)
    if not fits:
        return None
    response = replace(
        fits[(len(fits) - 1) // 2],
        gain=median_low(fit.gain for fit in fits),
        offset=median(fit.offset for fit in fits),
    )
    return _with_scatter(response, asked, measured, usable, frame_s, with_gain)


def _fit_blade(
    candidates: Sequence[Response],
    answers: Floats,
    measured: Floats,
    usable: Flags,
    frame_s: float,
    with_gain: bool,
) -> Response | None:
    """Least squares over the candidates and the delay, which is linear within each frame."""
    at = np.flatnonzero(usable)

    def centred(whole: int) -> Floats:
        part: Floats = answers[:, at - whole]
        part -= part.mean(axis=1, keepdims=True)
        return part

    target = measured[at] - measured[at].mean()
    if with_gain:
        target *= math.copysign(centred(0)[0].std() / target.std(), centred(0)[0] @ target)
    best = (math.inf, 0, 0.0)
    late = centred(EARLIEST_FRAMES)
    for whole in range(EARLIEST_FRAMES, LATEST_FRAMES):
        early, late = late, centred(whole + 1)
        miss, slope = target - early, late - early
        share = np.clip((miss * slope).sum(axis=1) / ((slope**2).sum(axis=1) + 1e-30), 0, 1)
        costs = ((miss - share[:, None] * slope) ** 2).sum(axis=1)
        index = int(costs.argmin())
        best = min(best, (float(costs[index]), index, (whole + float(share[index])) * frame_s))
    _, index, delay_s = best
    answer = delayed(answers[index], delay_s, frame_s)[at]
    moments = np.cov(answer, measured[at])
    gain = float(moments[0, 1] / (moments[0, 0] + 1e-30)) if with_gain else 1.0
    if not LEAST_GAIN <= abs(gain) <= 1 / LEAST_GAIN:
        return None
    offset = float(np.mean(measured[at] - gain * answer))
    return replace(candidates[index], delay_s=delay_s, gain=gain, offset=offset)


def _with_scatter(
    response: Response,
    asked: Floats,
    measured: Floats,
    usable: Flags,
    frame_s: float,
    with_gain: bool,
) -> Response | None:
    """Each cause is charged with all the scatter where it is strong: the safe side."""
    residuals = innovations(response, frame_s, asked, measured)
    rates = activity(response, frame_s, asked)
    scatters = []
    for blade, known in enumerate(usable & ~np.isnan(residuals + rates)):
        if not known.any():
            continue
        residual = residuals[blade, known] - np.median(residuals[blade, known])
        rate, size = rates[blade, known], np.abs(asked[blade, known])
        busy, open_wide = rate >= np.median(rate), size >= np.median(size)
        scatters.append(
            (
                _rms(residual[rate <= np.median(rate)]),
                _rms(residual[busy]) / max(_rms(rate[busy]), 1e-3),
                _rms(residual[open_wide]) / max(_rms(size[open_wide]), 1e-3) if with_gain else 0.0,
            )
        )
    if not scatters:
        return None
    noise, timing_s, gain_error = np.minimum(np.median(scatters, axis=0), 1e3).tolist()
    return replace(response, noise=noise, timing_s=timing_s, gain_error=gain_error)


def _flow(
    frames: Frames, frame_s: float, valve: Response, usable: Flags
) -> tuple[float, float] | None:
    spool = frames.values[POSITION] - valve.offset
    spool = (spool + shifted(spool, 1)) / 2
    rate = increments(frames.values[PITCH]) / frame_s
    known = usable & ~np.isnan(spool + rate)
    sides = [known & (spool < 0), known & (spool > 0)]
    flows = [
        float(rate[side].sum() / spool[side].sum()) for side in sides if side.sum() >= LEAST_FRAMES
    ]
    return (flows[0], flows[-1]) if flows and max(map(abs, flows)) < 1e3 else None


def _rms(values: Floats) -> float:
    return math.sqrt(float(np.mean(values**2)))

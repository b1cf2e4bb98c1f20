"""The Kalman filter of one response, for each blade.

Its states are how far the output trails the input, and the output's rate. So the filter is driven
by the input's increments, and takes a gap or a restart at another pitch in its stride.
"""

import cmath
from functools import lru_cache

import numpy as np

from cext.kalman import kalman_filter
from edge.monitors.pitch_system.model import Response, delayed
from edge.monitors.pitch_system.sliding import increments
from firmware_io.block import Floats

# Only the ratio of the noises matters. It is low, so that the filter does not follow a fault.
_PROCESS_NOISE = np.diag([0.2, 0.0])
_MEASUREMENT_NOISE = np.ones(1)
_OBSERVATION = np.array([[1.0, 0.0]])


def innovations(response: Response, frame_s: float, asked: Floats, measured: Floats) -> Floats:
    """Each measurement less its prediction. Arrays have the shape (blade, frame)."""
    target = response.gain * delayed(asked, response.delay_s, frame_s) + response.offset
    return _filter(response, frame_s, target, measured - target, "innovations", 1)


def simulate(response: Response, frame_s: float, asked: Floats) -> Floats:
    """What a healthy actuator would answer: the filter with no measurements."""
    target = response.gain * delayed(asked, response.delay_s, frame_s) + response.offset
    return target + _filter(response, frame_s, target, np.full(asked.shape, np.nan), "states", 2)


def _filter(
    response: Response, frame_s: float, target: Floats, trail: Floats, output: str, width: int
) -> Floats:
    transition, control_gain = _discretized(response.frequency_rad_s, response.damping, frame_s)
    steps = np.ascontiguousarray(increments(target))[..., None]
    trail = np.ascontiguousarray(trail)[..., None]
    results = np.empty((*target.shape, width))
    for blade in range(len(target)):
        kalman_filter(
            np.zeros(2),
            _PROCESS_NOISE.copy(),
            transition,
            _PROCESS_NOISE,
            _OBSERVATION,
            _MEASUREMENT_NOISE,
            trail[blade],
            control_gain=control_gain,
            controls=steps[blade],
            **{output: results[blade]},
        )
    return results[..., 0]


@lru_cache(maxsize=64)
def _discretized(frequency: float, damping: float, frame_s: float) -> tuple[Floats, Floats]:
    """Exact for an input that is straight between frames. Euler's rule diverges for a valve."""
    system = np.array([[0, 1], [-(frequency**2), -2 * damping * frequency]])
    split = frequency * cmath.sqrt(damping**2 - 1 or 1e-10)
    slow, fast = -damping * frequency + split, -damping * frequency - split
    unit = np.eye(2)
    transition = (
        cmath.exp(slow * frame_s) * (system - fast * unit)
        - cmath.exp(fast * frame_s) * (system - slow * unit)
    ) / (slow - fast)
    transition = np.ascontiguousarray(transition.real)
    return transition, np.linalg.solve(system, unit - transition)[:, :1] / frame_s

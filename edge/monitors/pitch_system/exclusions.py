"""When a healthy blade does not follow its demand."""

import numpy as np

from edge.monitors.pitch_system.frames import DEMAND, FALL, PITCH, RISE, Frames
from edge.monitors.pitch_system.model import Response
from edge.monitors.pitch_system.settings import PitchSystemSettings
from edge.monitors.pitch_system.sliding import increments, least_of_others, shifted, trailing
from firmware_io.block import Flags

FINE_ZONE_DEG = 10.0  # no turbine's minimum pitch is higher
STOP_SPREAD_DEG = 0.5  # between the blades' stops
FEATHERED_DEG = 75.0
STOPPING_DEG = 45.0
RATE_FRAMES = 4  # enough to see through noise, and a reading that is renewed in steps
SETTLING_FRAMES = 12


def out_of_use(frames: Frames) -> Flags:
    """Parked, when the hydraulics may be off, being worked on, or unheard."""
    pitch = frames.values[PITCH]
    parked = pitch > FEATHERED_DEG
    if parked.any():
        parked &= ~(least_of_others(pitch) < STOPPING_DEG)
    return _and_after(parked | frames.in_service) | _stalled(frames)


def _stalled(frames: Frames) -> Flags:
    """A stalled bus repeats every value, and then lets them all catch up at once."""
    values = frames.values
    frozen = ~((values[RISE] > 0) | (values[FALL] < 0)).any(axis=0)
    if frozen.any():
        asked = (np.abs(increments(values[DEMAND])) > 0).any(axis=0)
        frozen &= ~asked
        frozen |= _and_after(asked & np.concatenate([[False], frozen[:-1]]))
    stalled: Flags = frozen
    return stalled


def at_a_limit(
    frames: Frames, frame_s: float, response: Response, settings: PitchSystemSettings
) -> Flags:
    """Resting on the fine-pitch stop, or catching up at the rate limit."""
    pitch = frames.values[PITCH]
    error = frames.values[DEMAND] - pitch
    rate = (pitch - shifted(pitch, RATE_FRAMES)) / (RATE_FRAMES * frame_s)
    # The stop is where no blade gets lower. Only a blade at rest can be on it.
    stopped = (error < -settings.pitch_tolerance_deg) & (pitch < FINE_ZONE_DEG)
    if stopped.any():
        stopped &= np.abs(increments(pitch)) < 0.3 * frame_s
        stopped &= ~(pitch > least_of_others(pitch) + STOP_SPREAD_DEG)
    # Quick movement alone excludes nothing: the blade must be later than its lag accounts for.
    latest_s = max(response.lag_s, 0) + 4 * response.timing_s
    closing = np.abs(error) > latest_s * np.abs(rate)
    closing &= rate * np.sign(error) > settings.slowest_rate_limit_deg_s
    return _and_after(stopped | closing)


def _and_after(flags: Flags) -> Flags:
    return trailing(np.logical_or, flags, SETTLING_FRAMES) if flags.any() else flags

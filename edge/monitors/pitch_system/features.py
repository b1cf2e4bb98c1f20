"""What the network sees of one blade over one window.

The features compare simple laws of a spool and of a sensor with the signals, and are the same for
either direction of travel. So they carry over to other winds, sizes and actuators.
"""

from dataclasses import dataclass

import numpy as np

from edge.monitors.pitch_system.filtering import simulate
from edge.monitors.pitch_system.frames import COMMAND, FALL, PITCH, POSITION, RISE
from edge.monitors.pitch_system.model import IDEAL_VALVE, within_stroke
from edge.monitors.pitch_system.residuals import Residuals
from firmware_io.block import Floats

WINDOW_FRAMES = 50
_LEAD_IN = 40
_STROKE = 0.003  # smaller shares of the stroke are noise
_DEGREE = 0.02

FEATURES = (
    *("command_size", "command_spread", "spool_spread", "spool_rest", "spool_side"),
    *("miss_size", "miss_steadiness", "miss_evenness", "miss_with_motion"),
    *("slope", "slope_size", "gain_size", "beyond_offset", "beyond_gain", "beyond_play"),
    *("error_size", "error_steadiness", "pitch_movement", "pitch_frozen", "jumped"),
)


@dataclass(frozen=True, slots=True)
class Window:
    """The frames that have their signals. The valve's are in strokes from its own zero."""

    pitch: Floats
    error: Floats
    frozen: float  # share of the frames in which the reading did not change at all
    command: Floats | None  # where a healthy spool would be
    spool: Floats | None


def cut_window(evidence: Residuals, blade: int, last: int, valve_offset: float) -> Window | None:
    """None if most of it is missing."""
    values = evidence.frames.values[:, blade, last + 1 - WINDOW_FRAMES - _LEAD_IN : last + 4]
    inside = slice(_LEAD_IN, _LEAD_IN + WINDOW_FRAMES)
    valve = evidence.model.valve or IDEAL_VALVE
    command = (
        simulate(valve, evidence.frame_s, within_stroke(valve, values[COMMAND][None]))[0]
        - valve.offset
    )[inside]
    values = values[:, inside]
    spool = values[POSITION] - valve.offset - valve_offset
    error = evidence.error[blade, last + 1 - WINDOW_FRAMES : last + 1]
    known = ~np.isnan(error) & evidence.in_use[blade, last + 1 - WINDOW_FRAMES : last + 1]
    if known.sum() < WINDOW_FRAMES / 2:
        return None
    frozen = float(np.mean((values[RISE, known] == 0) & (values[FALL, known] == 0)))
    both = known & ~np.isnan(command + spool)
    if both.sum() < WINDOW_FRAMES / 2:
        return Window(values[PITCH, known], error[known], frozen, None, None)
    return Window(
        values[PITCH, known],
        error[known],
        frozen,
        *np.array([command, spool])[:, both] / valve.gain,
    )


def describe(window: Window, command: Floats, spool: Floats, jumped: bool) -> Floats:
    """In the order of `FEATURES`."""
    miss = command - spool
    miss_size = _rms(miss) + _STROKE
    # A spool that ignores its command rests at the centre if unpowered, and anywhere if gripped.
    slope = float(np.mean((command - command.mean()) * spool) / (command.var() + _STROKE**2))
    gain = float(np.clip(command @ spool / (command @ command + 1e-9), 0, 1))
    off_centre = _rms(np.convolve(spool - gain * command, np.full(10, 0.1), "valid"))
    offset = np.median(miss[np.abs(miss) >= np.median(np.abs(miss))])
    expected = window.pitch - window.error
    return np.array(
        [
            _log(_rms(command), _STROKE),
            _log(command.std(), _STROKE),
            _log(spool.std(), _STROKE),
            _log(off_centre, 3e-4),
            np.tanh(np.mean(spool * np.sign(command)) / 1e-3),
            _log(miss_size, 0),
            abs(miss.mean()) / miss_size,
            np.mean(np.abs(miss)) / (np.abs(miss).max() + _STROKE),
            np.sum(miss[1:] * np.diff(spool)) / (miss_size * np.abs(np.diff(spool)).sum() + 1e-9),
            np.clip(slope, -1, 3),
            _log(abs(slope), 0.002),
            _log(gain, 0.002),
            _log(_rms(np.clip(command - offset, -1, 1) - spool), _STROKE),
            _log(_rms(spool - gain * command), _STROKE),
            _log(_beyond_play(command, spool), _STROKE),
            _log(_rms(window.error), _DEGREE),
            abs(window.error.mean()) / (_rms(window.error) + _DEGREE),
            np.clip(_log(window.pitch.std(), _DEGREE) - _log(expected.std(), _DEGREE), -1.5, 1.5),
            window.frozen,
            jumped,
        ]
    )


def _beyond_play(command: Floats, spool: Floats) -> float:
    """The misfit of dry friction, under which the spool moves only when dragged."""
    grip = float(np.quantile(np.abs(command - spool), 0.9))
    position, squares = float(spool[0]), 0.0
    for force, measured in zip(command.tolist(), spool.tolist(), strict=True):
        position = min(max(position, force - grip), force + grip)
        squares += (position - measured) ** 2
    return float(np.sqrt(squares / len(spool)))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _log(value: float, floor: float) -> float:
    return float(np.log10(value + floor))

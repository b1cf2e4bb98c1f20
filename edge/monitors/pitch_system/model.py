"""What a healthy actuator does, as far as the monitor knows it."""

import math
from typing import Annotated

import msgspec
from msgspec import Meta

from edge.monitors.pitch_system.sliding import shifted
from firmware_io.block import Floats

EARLIEST_FRAMES = -3  # the measurement may reach us before the demand does
LATEST_FRAMES = 10
LEAST_GAIN = 0.01

Size = Annotated[float, Meta(ge=0, lt=1e6)]
Signed = Annotated[float, Meta(gt=-1e6, lt=1e6)]


class Response(msgspec.Struct, frozen=True, kw_only=True):
    """How the pitch answers its demand, or a spool its command: a delayed second-order lag.

    The last three values are standard deviations of what this model leaves unexplained.
    """

    frequency_rad_s: Annotated[float, Meta(ge=0.5, le=1000)]
    damping: Annotated[float, Meta(ge=0.1, le=10)]
    delay_s: Annotated[float, Meta(ge=-2, le=2)] = 0.0
    gain: Signed = 1.0
    offset: Signed = 0.0
    noise: Size = 0.0  # at rest
    timing_s: Size = 0.0  # for each unit of the input's rate
    gain_error: Size = 0.0  # for each unit of the input

    def __post_init__(self) -> None:
        if abs(self.gain) < LEAST_GAIN:
            raise ValueError(f"a gain of {self.gain} is no response")

    @property
    def lag_s(self) -> float:
        """How far the answer trails a ramp."""
        return self.delay_s + 2 * self.damping / self.frequency_rad_s


class ActuatorModel(msgspec.Struct, frozen=True, kw_only=True):
    """The `pitch_system` section of a calibration. The three blades share it."""

    pitch: Response
    valve: Response | None = None
    flow_deg_s: tuple[Signed, Signed] | None = None  # per stroke, of a negative and positive spool


# The dynamics are those of Cho et al.; the allowances cover a second of lag and a degree of offset.
ANY_ACTUATOR = ActuatorModel(
    pitch=Response(frequency_rad_s=11.11, damping=0.6, delay_s=0.1, noise=0.15, timing_s=0.15)
)
IDEAL_VALVE = Response(frequency_rad_s=141.0, damping=0.74)


def within_stroke(valve: Response, command: Floats) -> Floats:
    """The part of a command that does not push the spool against its end."""
    limit = 1 / abs(valve.gain) if 1 < abs(valve.gain) < 2 else math.inf
    return command.clip(-limit, limit)


def delayed(values: Floats, delay_s: float, frame_s: float) -> Floats:
    frames = min(max(delay_s / frame_s, EARLIEST_FRAMES), LATEST_FRAMES + 20)
    whole = math.floor(frames)
    first = shifted(values, whole)
    if frames == whole:
        return first
    return first + (frames - whole) * (shifted(values, whole + 1) - first)

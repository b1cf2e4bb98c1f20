"""What the turbine was doing during a block, as every monitor gets it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from edge.bad_signals import BadSignal
from firmware_io.block import Flags, Floats

SAMPLES_PER_REVOLUTION = 32


@dataclass(frozen=True, slots=True)
class Revolutions:
    """The whole forward turns that ended during a block. There may be none."""

    end_s: Floats
    duration_s: Floats
    follows: Flags  # it began where the turn before it ended, which may be in an earlier block
    steady: Flags  # steady production all the way round
    # Shape (turns, SAMPLES_PER_REVOLUTION) for each signal; column k is at azimuth 2πk/32.
    # Free of aliases. NaN where the signal was missing.
    samples: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.end_s)


@dataclass(frozen=True, slots=True)
class OperatingState:
    """The per-sample arrays are as long as the block."""

    rate_hz: float  # of the block's time base; NaN until it is known
    azimuth_rad: Floats  # 0 to 2π; NaN where unknown
    speed_rad_s: Floats  # NaN where unknown
    azimuth_is_absolute: bool  # if not, it was integrated from speed and cannot place a blade
    producing: Flags
    steady: Flags  # producing, and clear of a start or a stop
    revolutions: Revolutions
    # Signals that a monitor earlier in the list distrusts, each with the time since when.
    suspects: Mapping[str, float] = field(default_factory=dict)
    bad_signals: tuple[BadSignal, ...] = ()  # those set aside now, and the latest that were
    # What a set-aside pitch read, where the blade itself may be at fault; else NaN.
    as_read: Mapping[str, Floats] = field(default_factory=dict)
    stood_in: tuple[str, ...] = ()  # set aside, and made good from other signals
    now_s: float = 0.0  # of the latest sample, in this block or before
    too_late: tuple[BadSignal, ...] = ()  # set aside from here, but already bad in earlier blocks
    individual_pitch: bool | None = None  # whether that control has acted; None if it cannot show

    @property
    def set_aside(self) -> dict[str, BadSignal]:
        """These are NaN in the block, unless other signals stand in for them."""
        return {bad.signal: bad for bad in self.bad_signals if bad.end_s is None}

    # The names of release 0.1, which monitors written for it use.
    @property
    def speed(self) -> Floats:
        return self.speed_rad_s

    @property
    def azimuth(self) -> Floats:
        return self.azimuth_rad

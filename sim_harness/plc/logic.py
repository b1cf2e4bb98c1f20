"""What a PLC does with trim commands. docs/plc-handshake.md says the same in words."""

import math
from typing import Literal

import msgspec

from firmware_io.commands import Command, Offsets, PlcState
from firmware_io.handshake import Refusal, UnknownCommand, is_newer

ZERO: Offsets = (0.0, 0.0, 0.0)
ROUNDING_DEG = 0.00051  # offsets travel in thousandths of a degree


class PlcLimits(msgspec.Struct, frozen=True, kw_only=True):
    """The PLC's own limits, which hold whatever the service sends."""

    max_offset_deg: float = 3.0
    max_step_deg: float = 2.0
    max_sum_deg: float = 0.05
    rate_deg_s: float = 0.2
    min_pitch_deg: float = -5.0  # this and the next count towards feather
    feather_deg: float = 60.0  # a collective pitch above this is a shutdown
    heartbeat_s: float = 5.0
    pitch_sign: Literal[1, -1] = 1  # -1 if its demands and offsets are positive towards stall


class Judged(msgspec.Struct, frozen=True):
    time_s: float
    command: Command
    verdict: str  # "applied", "repeat", or why it was refused


class TrimLogic:
    def __init__(self, limits: PlcLimits, enabled: bool, committed_deg: Offsets) -> None:
        self.limits = limits
        self.enabled = enabled
        self.clearing = False  # the crew's input
        self.demands_deg: Offsets = (math.nan, math.nan, math.nan)  # the controller's, untrimmed
        self.committed = self.ramped = committed_deg
        self.cleared = self.memory_lost = False
        self.expiries = 0
        self._forget_commands()

    def restart(self, *, retained: bool = True) -> None:
        """Only the committed offsets and their two flags survive, if they are sound."""
        if not retained or self._beyond_limits(self.committed):
            self.committed, self.cleared, self.memory_lost = ZERO, False, True
        self.ramped = ZERO
        self._forget_commands()

    def _forget_commands(self) -> None:
        self.sequence = 0
        self.refusal: Refusal | None = None
        self.trial: Offsets | None = None
        self.silent_s = 0.0

    @property
    def collective_deg(self) -> float:
        return sorted(self.demands_deg)[1]

    @collective_deg.setter
    def collective_deg(self, demand_deg: float) -> None:
        self.demands_deg = (demand_deg, demand_deg, demand_deg)

    @property
    def feathered(self) -> bool:
        return self.limits.pitch_sign * self.collective_deg >= self.limits.feather_deg

    @property
    def target(self) -> Offsets:
        return ZERO if self.feathered else self.trial or self.committed

    @property
    def applied(self) -> Offsets:
        """The ramped offsets, less what would take a blade below the minimum pitch.

        A demand that is below it already is not raised: with no offsets, nothing changes.
        """
        if math.isnan(self.collective_deg):
            return self.ramped
        sign = self.limits.pitch_sign
        one, two, three = (
            sign * max(sign * offset, min(self.limits.min_pitch_deg - sign * demand, 0.0))
            for offset, demand in zip(self.ramped, self.demands_deg, strict=True)
        )
        return (one, two, three)

    def state(self) -> PlcState:
        return PlcState(
            enabled=self.enabled,
            sequence=self.sequence,
            refusal=self.refusal.text if self.refusal else None,
            committed_deg=self.committed,
            trial_deg=self.trial,
            applied_deg=self.applied,
            ramp_deg_s=self.limits.rate_deg_s,
            cleared=self.cleared,
            memory_lost=self.memory_lost,
        )

    def judge(self, command: Command | UnknownCommand) -> str:
        if not is_newer(command.sequence, self.sequence):
            return "repeat"
        self.sequence = command.sequence
        if isinstance(command, UnknownCommand):
            self.refusal = Refusal.UNKNOWN_KIND
            return self.refusal.text
        self.refusal = self._objection(command)
        if self.refusal:
            return self.refusal.text
        self.cleared = self.memory_lost = False
        if command.kind == "trial":
            self.trial = command.offsets_deg
            self.silent_s = 0.0
        else:
            if command.kind == "commit":
                self.committed = self.trial or self.committed
            elif not _near(command.offsets_deg, self.committed):
                self.committed = ZERO
            self.trial = None
        return "applied"

    def beat(self) -> None:
        self.silent_s = 0.0

    def watch(self, seconds: float) -> None:
        """Let `seconds` pass without a heartbeat."""
        self.silent_s += seconds
        if self.trial and self.silent_s >= self.limits.heartbeat_s - 1e-9:
            self.trial = None
            self.expiries += 1

    def scan(self, seconds: float) -> None:
        if self.clearing:
            self.committed, self.cleared = ZERO, True
        if self.feathered or self.clearing or not self.enabled:
            self.trial = None
        if self.feathered:
            self.ramped = ZERO
            return
        # All three move along one straight line, so their sum stays zero on the way.
        target, reach = self.target, self.limits.rate_deg_s * seconds
        longest = _distance(target, self.ramped)
        if longest <= reach:
            self.ramped = target
        else:
            one, two, three = (
                now + (end - now) * reach / longest
                for now, end in zip(self.ramped, target, strict=True)
            )
            self.ramped = (one, two, three)

    def _objection(self, command: Command) -> Refusal | None:
        offsets, limits = command.offsets_deg, self.limits
        if not all(map(math.isfinite, offsets)):
            return Refusal.TOO_LARGE
        if command.kind == "revert":
            retreat = _near(offsets, self.committed) or _near(offsets, ZERO)
            return None if retreat else Refusal.NOT_A_RETREAT
        if not self.enabled:
            return Refusal.DISABLED
        if self.feathered:
            return Refusal.FEATHERED
        if self.clearing:
            return Refusal.CLEARING
        if command.kind == "commit":
            return None if self.trial and _near(offsets, self.trial) else Refusal.NO_SUCH_TRIAL
        if refusal := self._beyond_limits(offsets):
            return refusal
        if _distance(offsets, self.target) > limits.max_step_deg + ROUNDING_DEG:
            return Refusal.STEP
        return None

    def _beyond_limits(self, offsets: Offsets) -> Refusal | None:
        if _distance(offsets, ZERO) > self.limits.max_offset_deg + ROUNDING_DEG:
            return Refusal.TOO_LARGE
        if abs(sum(offsets)) > self.limits.max_sum_deg + ROUNDING_DEG:
            return Refusal.SUM
        return None


def _distance(first: Offsets, second: Offsets) -> float:
    return max(abs(a - b) for a, b in zip(first, second, strict=True))


def _near(first: Offsets, second: Offsets) -> bool:
    return _distance(first, second) <= ROUNDING_DEG

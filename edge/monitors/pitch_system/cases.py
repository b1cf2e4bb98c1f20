"""One blade's fault, from its detection through the votes on its name to its repair."""

from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
import numpy as np

from edge.monitors.pitch_system.features import WINDOW_FRAMES, Window, cut_window, describe
from edge.monitors.pitch_system.frames import FALL, RISE
from edge.monitors.pitch_system.jumps import SMALLEST_DEG
from edge.monitors.pitch_system.network import NAMES, SENSOR_FAULTS, UNKNOWN
from edge.monitors.pitch_system.residuals import ENERGY_FRAMES, LOOKAHEAD_FRAMES, Residuals
from edge.monitors.pitch_system.virtual import VirtualPitch, start_virtual_pitch
from firmware_io.block import Floats

Scorer = Callable[[Floats], Floats]  # from features to a score for each of NAMES

CLEAR_LEAD = 0.8  # of the best score over the next, for one vote to be enough
VOTES = 3
MAJORITY = 0.55
VALVE_ASTRAY = 0.05  # strokes; counts even if the valve has not been learned yet
LONGEST_WAIT_FRAMES = 6000


class Case(msgspec.Struct, kw_only=True):
    detected_s: float
    onset_s: float | None
    in_valve: bool = False  # the valve's residual has been over the threshold
    jump_deg: float = 0.0  # the sum of the reading's jumps
    jump_frame: int = 0
    was_noisy: bool = False  # the reading jittered before the fault
    worst_error_deg: float = 0.0
    fault: str | None = None
    named_s: float | None = None
    confidence: float | None = None
    votes: list[list[float]] = []
    next_vote: int | None = None  # a frame number
    wait_frames: int = WINDOW_FRAMES
    hidden: bool = False  # a bias that the loop has absorbed, which no residual shows any more
    still: bool = False  # the reading stood still in the last window
    quiet_frames: int = 0
    virtual: VirtualPitch | None = None
    earlier: "Case | None" = None  # a hidden bias that outlives this fault


@dataclass(frozen=True, slots=True)
class BladeJudge:
    """Takes one blade's case through a stretch of evidence, event by event."""

    evidence: Residuals
    blade: int
    energy: Floats
    jumps: Floats
    first_frame: int  # the number of the evidence's first frame
    valve_offset: float
    clear_frames: int
    score: Scorer
    cleared: list[Case] = field(default_factory=list)

    def follow(self, case: Case | None, start: int, stop: int) -> Case | None:
        while start < stop:
            if case is None:
                case, start = self._await_fault(None, start, stop)
            elif case.hidden:
                case, start = self._await_fault(case, start, stop)
            else:
                case, start = self._pursue(case, start, stop)
        return case

    def vote(self, case: Case, last: int, final: bool = False) -> None:
        """On the window that ends at frame `last`. If the scores are close, two more follow."""
        case.next_vote = self.first_frame + last + WINDOW_FRAMES
        window = cut_window(self.evidence, self.blade, last, self.valve_offset)
        if window is None:
            return
        case.still = window.frozen > 0.9
        name, confidence = UNKNOWN, None
        if window.command is not None and window.spool is not None:
            features = describe(window, window.command, window.spool, case.jump_deg != 0)
            case.votes.append(self.score(features).tolist())
            scores = np.mean(case.votes, axis=0)
            second, best = np.sort(scores)[-2:].tolist()
            if best - second < CLEAR_LEAD and len(case.votes) < VOTES and not final:
                return
            if best > MAJORITY and _is_possible(NAMES[scores.argmax()], case, window):
                name, confidence = NAMES[scores.argmax()], round(best, 3)
        if name == UNKNOWN and not case.in_valve:
            name = _sensor_fault(case, window)
        case.votes = []
        if name != case.fault:
            case.fault, case.confidence, case.named_s = name, confidence, self._time(last)
        if name == UNKNOWN:  # it may yet show itself, when the pitch moves more
            case.next_vote = self.first_frame + last + case.wait_frames
            case.wait_frames = min(2 * case.wait_frames, LONGEST_WAIT_FRAMES)
            return
        case.next_vote = None
        if name == "sensor_bias":
            error = float(np.median(window.error))
            case.hidden = abs(case.jump_deg) > max(SMALLEST_DEG, 2 * abs(error))
            if not case.hidden:
                case.jump_deg = error if abs(error) > SMALLEST_DEG / 2 else 0.0
        elif name == "sensor_fixed":
            case.virtual = start_virtual_pitch(self.evidence, self.blade, last, window)

    def _await_fault(self, bias: Case | None, start: int, stop: int) -> tuple[Case | None, int]:
        events = (self.energy[start:stop] > 1) | (self.jumps[start:stop] != 0)
        in_service = self.evidence.frames.in_service
        if bias is not None:
            events |= in_service[start:stop]
        if not events.any():
            return bias, stop
        at = start + int(events.argmax())
        if bias is not None and in_service[at]:
            self.cleared.append(bias)
            return None, at + 1
        if bias is not None and self.jumps[at]:
            self._add_jump(bias, at)
            if abs(bias.jump_deg) > max(SMALLEST_DEG, 0.3 * abs(self.jumps[at])):
                return bias, at + 1
            # Repaired. The loop takes a moment to turn the blade back.
            bias.hidden, bias.jump_deg, bias.quiet_frames = False, 0.0, 0
            return bias, at + 1
        return self._open(at, bias), at

    def _open(self, at: int, earlier: Case | None) -> Case:
        evidence, blade = self.evidence, self.blade
        began = at if self.jumps[at] else at - ENERGY_FRAMES + 2
        rise, fall = evidence.frames.values[RISE : FALL + 1, blade, at - 200 : at - 20]
        reversals = ((rise[1:] > 0) & (fall[:-1] < 0)) | ((fall[1:] < 0) & (rise[:-1] > 0))
        watched = evidence.exercised[blade, began - 12] and self.energy[began - 12] < 0.25
        return Case(
            detected_s=self._time(at),
            onset_s=float(evidence.frames.time[began]) if watched or self.jumps[at] else None,
            was_noisy=bool(reversals.mean() > 0.15),
            jump_frame=self.first_frame + at - 100,
            next_vote=self.first_frame + at + WINDOW_FRAMES,
            earlier=earlier,
        )

    def _pursue(self, case: Case, start: int, stop: int) -> tuple[Case | None, int]:
        """Up to the next vote, or to the frame at which the case clears."""
        evidence, blade = self.evidence, self.blade
        due = None if case.next_vote is None else max(case.next_vote - self.first_frame, start)
        if due is not None:
            stop = min(stop, due + 1)
        repaired = case.fault == "sensor_bias" and not case.jump_deg
        if repaired and self.jumps[start:stop].any():  # a bias that comes and goes
            stop = start + int(np.flatnonzero(self.jumps[start:stop])[0]) + 1
        troubled = self.energy[start:stop] > 0.5
        good = evidence.exercised[blade, start:stop] & ~troubled
        if case.in_valve:
            good &= evidence.valve_watched[blade, start:stop]
        count = case.quiet_frames + np.cumsum(good)
        quiet = count - np.maximum.accumulate(np.where(troubled, count, 0))
        cleared = (quiet >= self.clear_frames) & (case.fault is not None)
        if cleared.any():
            self.cleared.append(case)
            return case.earlier, start + int(cleared.argmax()) + 1

        case.quiet_frames = int(quiet[-1])
        case.in_valve |= bool((evidence.valve_energy[blade, start:stop] > 1).any())
        errors = np.abs(evidence.error[blade, start:stop][troubled])
        case.worst_error_deg = float(np.fmax.reduce(errors, initial=case.worst_error_deg))
        if case.fault is None or repaired:
            for at in start + np.flatnonzero(self.jumps[start:stop]):
                self._add_jump(case, int(at))
            case.hidden = repaired and case.jump_deg != 0
        if case.virtual is not None:
            case.virtual.advance(evidence, blade, start, stop)
        if stop - 1 == due:
            self.vote(case, due)
        return case, stop

    def _add_jump(self, case: Case, at: int) -> None:
        if self.first_frame + at - case.jump_frame > 2:  # one jump can straddle two frames
            case.jump_deg += float(self.jumps[at])
            case.jump_frame = self.first_frame + at

    def _time(self, at: int) -> float:
        """When a frame's verdict could be known."""
        return float(self.evidence.frames.time[at + LOOKAHEAD_FRAMES])


def _is_possible(name: str, case: Case, window: Window) -> bool:
    """Whether the part that the network blames has done anything wrong."""
    if name in SENSOR_FAULTS:
        return case.still if name == "sensor_fixed" else _sensor_fault(case, window) == name
    assert window.command is not None and window.spool is not None
    astray = np.abs(window.command - window.spool).mean() > VALVE_ASTRAY
    return name != UNKNOWN and (case.in_valve or bool(astray))


def _sensor_fault(case: Case, window: Window) -> str:
    """The two sensor faults, from demand and pitch alone."""
    expected = window.pitch - window.error
    if case.still and expected.std() > 0.05:
        # A jammed drive holds the reading too, but neither makes it jump nor takes its noise away.
        return "sensor_fixed" if case.jump_deg or case.was_noisy else UNKNOWN
    offset, scatter = abs(window.error[10:].mean()), window.error[10:].std()
    if case.jump_deg:
        follows = scatter < max(0.15 * abs(case.jump_deg), 0.3 * expected.std(), 0.1)
    else:  # more than a drive's offset can hold against the loop
        wiggles = [np.std(values[5:] - values[:-5]) for values in (window.error, expected)]
        follows = offset > 1.5 and scatter < 0.1 * offset and wiggles[0] < 0.3 * wiggles[1]
    return "sensor_bias" if follows else UNKNOWN

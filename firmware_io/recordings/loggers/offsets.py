"""How far one logger's clock is ahead of another's, window by window, since clocks drift."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from firmware_io.block import Block, Flags, Floats
from firmware_io.recordings.loggers.grouping import Logger, phase_signals
from firmware_io.recordings.loggers.lag import SHORTEST_S, Relation, find_lag
from firmware_io.recordings.loggers.traces import THRUST, Traces, covered_s, trace_names

WINDOW_S = 600.0
_NEAR_S = 60.0  # searched around the last offset
_FAR_S = 14.5 * 3600  # searched now and then, for a clock in another zone
_DRIFT = 1e-4  # of a plain crystal
_LONGEST_BRIDGE_S = 6 * 3600  # between two measurements that agree
_CHAIN_S = 1800.0  # between an unsure measurement and the one that it leans on
_WORST_ANGLE_RAD = math.radians(25)  # 60° would name the wrong blade
_IDLING_RAD_S = 0.3
_USUAL_SPEED_RAD_S = 1.5
_PAIRS_TRIED = 4

_SPEEDS = ("azimuth", "rotor_speed", "generator_speed")
_THRUSTS = (
    THRUST,
    "fore_aft_acceleration",
    "fore_aft_acceleration_left",
    "fore_aft_acceleration_right",
    "nod_acceleration",
)
_COPY_ERROR_RAD, _PHYSICS_ERROR_RAD = math.radians(5), math.radians(15)


@dataclass(frozen=True, slots=True)
class SignalPair:
    own: str  # of the logger that the other is set by
    other: str
    relation: Relation

    def __str__(self) -> str:
        return self.own if self.own == self.other else f"{self.own} and {self.other}"


def signal_pairs(reference: Logger, other: Logger) -> list[SignalPair]:
    """The surest first. It is the offset from the azimuth that names the blade, so that leads."""
    own, theirs = trace_names(reference.signals), trace_names(other.signals)
    highest_hz = 0.45 / max(reference.step_s, other.step_s)
    copy = Relation(highest_hz, False, _COPY_ERROR_RAD)
    alike = Relation(highest_hz, False, _PHYSICS_ERROR_RAD)
    rate = Relation(highest_hz, True, _PHYSICS_ERROR_RAD)
    shared = (*sorted(phase_signals(own)), "power", "generator_torque", "blade1_pitch")
    pairs = [
        *(SignalPair(a, b, copy) for a in _SPEEDS for b in _SPEEDS),
        *(SignalPair(name, name, copy) for name in shared),
        *(SignalPair(a, b, rate) for a in _SPEEDS for b in _THRUSTS),
        *(SignalPair(a, b, rate) for a in _THRUSTS for b in _SPEEDS),
        *(SignalPair(a, b, alike) for a in _THRUSTS for b in _THRUSTS if a != b),
    ]
    return [pair for pair in pairs if pair.own in own and pair.other in theirs][:_PAIRS_TRIED]


@dataclass(frozen=True, slots=True)
class MeasuredOffset:
    from_s: float  # the window, on the reference's clock
    to_s: float
    offset_s: float
    uncertainty_s: float
    holds_s: float  # how long before drift could turn the rotor too far
    pair: SignalPair
    is_sure: bool

    @property
    def middle_s(self) -> float:
        return (self.from_s + self.to_s) / 2

    def agrees_with(self, other: "MeasuredOffset") -> bool:
        drift_s = 2 * _DRIFT * abs(other.middle_s - self.middle_s)
        allowed_s = self.uncertainty_s + other.uncertainty_s + drift_s
        return abs(other.offset_s - self.offset_s) <= allowed_s


@dataclass(slots=True)
class OffsetSurvey:
    measured: list[MeasuredOffset] = field(default_factory=list)
    tried_at_s: list[float] = field(default_factory=list)  # both recorded, and the rotor turned
    overlap_share: float = 0.0  # of the shorter logger's time


def _rotor_speed_rad_s(traces: Traces, names: set[str], from_s: float, to_s: float) -> float:
    for name in sorted(names & {"azimuth", "rotor_speed"}, reverse=True):
        if len(speeds := traces.between(name, from_s, to_s)[1]):
            return float(np.quantile(np.abs(speeds), 0.75))
    return _USUAL_SPEED_RAD_S


def _measure(
    own: Traces,
    other: Traces,
    pairs: list[SignalPair],
    window: tuple[float, float],
    expected_s: float,
    reach_s: float,
    limit_s: float,
) -> MeasuredOffset | None:
    (from_s, to_s), unsure = window, None
    for pair in pairs:
        start_s = from_s + expected_s - reach_s
        long = other.series(pair.other, start_s, to_s + expected_s + reach_s)
        lag = find_lag(own.series(pair.own, from_s, to_s), long, pair.relation)
        if lag and lag.uncertainty_s < limit_s:
            holds_s = (limit_s - lag.uncertainty_s) / _DRIFT
            offset_s = start_s + lag.seconds - from_s
            found = MeasuredOffset(
                from_s, to_s, offset_s, lag.uncertainty_s, holds_s, pair, lag.is_sure
            )
            if found.is_sure:
                return found
            unsure = unsure or found
    return unsure


def _confirmed(measured: list[MeasuredOffset]) -> list[MeasuredOffset]:
    """The sure ones, and those that a chain of agreeing neighbours ties to one."""
    kept = {index for index, each in enumerate(measured) if each.is_sure}
    for order in (range(len(measured)), reversed(range(len(measured)))):
        last = None
        for index in order:
            each = measured[index]
            if last and abs(each.middle_s - last.middle_s) < _CHAIN_S and last.agrees_with(each):
                kept.add(index)
            last = each if index in kept else last
    return [measured[index] for index in sorted(kept)]


def survey_offsets(
    reference: Iterator[Block], other: Iterator[Block], pairs: list[SignalPair]
) -> OffsetSurvey:
    """Reads both loggers once. Their times are as their own clocks give them."""
    names = {"azimuth", "rotor_speed", *(pair.own for pair in pairs)}
    own, theirs = Traces(reference, names), Traces(other, {pair.other for pair in pairs})
    survey, is_found = OffsetSurvey(), False
    expected_s, misses, overlap_s, to_s = 0.0, 0, 0.0, -math.inf
    while (from_s := own.next_time_s(to_s)) is not None:
        time = own.between("time", from_s, from_s + WINDOW_S)[0]
        to_s = from_s + WINDOW_S
        theirs.forget_before(from_s + min(expected_s, 0) - _FAR_S)
        shared_s = covered_s(theirs.between("time", from_s + expected_s, to_s + expected_s)[0])
        overlap_s += min(shared_s, covered_s(time))
        speed_rad_s = _rotor_speed_rad_s(own, names, from_s, to_s)
        if covered_s(time) < SHORTEST_S or speed_rad_s < _IDLING_RAD_S:
            continue
        window, limit_s = (from_s, float(time[-1])), _WORST_ANGLE_RAD / speed_rad_s
        found = _measure(own, theirs, pairs, window, expected_s, _NEAR_S, limit_s)
        misses = 0 if found and found.is_sure else misses + 1
        # The far search costs a hundred near ones, so it comes ever more rarely.
        if misses.bit_count() == 1 and (misses > 1 or not is_found):
            span = theirs.between("time", from_s - _FAR_S, to_s + _FAR_S)[0]
            if len(span):
                ends = span[0] - from_s - _NEAR_S, max(span[-1] - to_s, span[0] - from_s) + _NEAR_S
                middle_s, reach_s = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2
                far = _measure(own, theirs, pairs[:2], window, middle_s, reach_s, limit_s)
                found = far if far and far.is_sure else found
        if found:
            survey.measured.append(found)
        if found and found.is_sure:
            expected_s, is_found = found.offset_s, True
        if found or shared_s >= SHORTEST_S:
            survey.tried_at_s += np.linspace(*window, 5)[1::2].tolist()
    survey.measured = _confirmed(survey.measured)
    survey.overlap_share = overlap_s / max(min(own.seconds_read, theirs.seconds_read), 1e-9)
    return survey


class OffsetCurve:
    """The offset at any time, and whether it is known well enough then."""

    def __init__(self, measured: list[MeasuredOffset]) -> None:
        runs = [[measured[0]]]
        for earlier, later in pairwise(measured):
            if not earlier.agrees_with(later):
                runs.append([])
            runs[-1].append(later)
        self.runs = [run for run in runs if len(run) > 1] or runs
        self.measured = [each for run in self.runs for each in run]
        self.offsets_s = np.concatenate([_steadied(run) for run in self.runs])
        own_s = np.array([each.middle_s for each in self.measured])
        other_s = own_s + self.offsets_s
        rises = np.diff(np.maximum.accumulate(other_s), prepend=-np.inf) > 0
        self._knots = other_s[rises], self.offsets_s[rises]
        self._spans = np.array(list(self._known_spans()))

    def _known_spans(self) -> Iterator[tuple[float, float]]:
        """Where a clock was set, it is not known when between two measurements that happened."""
        for run in self.runs:
            for index, each in enumerate(run):
                from_s, to_s = each.from_s - each.holds_s, each.to_s + each.holds_s
                if run is not self.runs[0]:
                    from_s = max(from_s, run[0].middle_s)
                if run is not self.runs[-1]:
                    to_s = min(to_s, run[-1].middle_s)
                for later in run[index + 1 : index + 2]:
                    if later.from_s - each.to_s < _LONGEST_BRIDGE_S:
                        to_s = max(to_s, later.middle_s)
                yield from_s, to_s

    def to_reference(self, other_time: Floats) -> Floats:
        return np.asarray(other_time - np.interp(other_time, *self._knots))

    def is_known(self, time: Floats) -> Flags:
        starts, ends = np.sort(self._spans, axis=0).T
        return np.asarray(np.searchsorted(starts, time, "right") > np.searchsorted(ends, time))


def _steadied(run: list[MeasuredOffset]) -> Floats:
    """An offset that the measurements cannot tell from a constant is one, and likewise zero."""
    offsets_s = np.array([each.offset_s for each in run])
    bounds_s = np.array([each.uncertainty_s for each in run])
    for constant_s in (0.0, round(float(np.median(offsets_s)), 2)):
        if np.mean(np.abs(offsets_s - constant_s) <= bounds_s) >= 0.8 and np.all(
            np.abs(offsets_s - constant_s) <= 2 * bounds_s
        ):
            return np.full(len(run), constant_s)
    return offsets_s

"""Examines a history of cells: opens a fault, keeps its description up to date, and clears it."""

import math
from dataclasses import replace

import msgspec

from edge.config import Config
from edge.monitors.history import History
from edge.monitors.load_sensor import wording
from edge.monitors.load_sensor.cells import TURNS_PER_CELL, Sum
from edge.monitors.load_sensor.changes import ONE_BLADE, SURE, Change, Limits, judge_change
from edge.monitors.load_sensor.closer_look import CloserLook, Looker
from edge.monitors.load_sensor.evidence import Asymmetries
from edge.monitors.load_sensor.finding import LoadSensor
from edge.monitors.load_sensor.learned import Gauges
from edge.monitors.load_sensor.recent import RecentTurns
from edge.monitors.load_sensor.standing import FEWEST_CELLS, judge_standing, widest_gap
from edge.monitors.load_sensor.steps import FEWEST_BEFORE, Step, find_step, level
from edge.monitors.thresholds import phasor_threshold, risk_per_test
from firmware_io.block import Complexes

_LONGEST_WAIT = 32  # cells
_GROSS = 4.0  # tolerances: so large a fault never looks like agreement, whatever the wind
_TRIALS_PER_CELL = 4  # the onsets and shapes that are tried amount to about this many tests


class SensorSetHistory(msgspec.Struct):
    """The cells of one sensor set, and when to look at them next."""

    has_shaft: bool
    history: History = msgspec.field(default_factory=History)
    finding: LoadSensor | None = None  # while no fault is open
    wait: int = 2
    suspected_s: float = math.nan  # the onset of a change that is not yet settled
    per_shaft: complex = 0j  # the blades' asymmetry for each unit of the shaft's
    quick: complex = 0j
    slow: complex = 0j
    usual_stir: float = 0.0  # mean square

    def is_due(self, load: float, blades: complex, reference: complex, tolerance: float) -> bool:
        """Takes one cell. Two running means that part bring the next examination forward."""
        share = (blades - reference * self.per_shaft) / max(abs(load), abs(blades), 1e-30)
        self.quick += (share - self.quick) / 4
        self.slow += (share - self.slow) / 24
        stir = (ONE_BLADE * abs(self.quick - self.slow)) ** 2
        if stir > max((0.25 * tolerance) ** 2, 4 * self.usual_stir):
            self.wait = min(self.wait, 2)
        self.usual_stir += (stir - self.usual_stir) / 64
        self.wait -= 1
        return self.wait <= 0


class Fault(msgspec.Struct):
    finding: LoadSensor
    has_shaft: bool  # the track that found it
    size: complex  # a share of the load
    since_s: float  # the start of the first cell that shows it as it is now
    known_s: float  # when that was found


class Examiner:
    def __init__(self, config: Config, known: Gauges | None, axes: Complexes) -> None:
        self.config, self.known, self.axes = config, known, axes
        self.tolerance = config.load_sensor.tolerance_percent / 100
        self.looker = Looker(config, known, axes)

    def examine(
        self, track: SensorSetHistory, fault: Fault | None, recent: RecentTurns, now_s: float
    ) -> Fault | None:
        """Returns the fault that is open afterwards."""
        track.history = track.history.compacted(fault.since_s if fault else track.suspected_s)
        evidence = Asymmetries(track.history, track.has_shaft)
        if not evidence.has_shaft and evidence.first_at_this_trim:
            # Only the shaft can allow for a trim, which moves a blade's load as a fault would.
            track.history = track.history[evidence.first_at_this_trim :]
            evidence = Asymmetries(track.history, track.has_shaft)
        track.per_shaft = 1 / evidence.ratio.value if evidence.has_shaft else 0j
        track.wait = _wait(evidence, 0)
        if fault is None:
            return self._watch(track, evidence, recent, now_s)
        if fault.has_shaft == track.has_shaft:
            return self._follow(track, evidence, fault, recent, now_s)
        return None if self._agree(evidence) else fault

    def _limits(self, evidence: Asymmetries) -> Limits:
        last = evidence.history.sums[-1]
        cell_s = TURNS_PER_CELL * math.tau / math.sqrt(last[Sum.SPEED_SQUARED].real)
        risk = risk_per_test(self.config.detection, cell_s, _TRIALS_PER_CELL)
        return Limits(self.tolerance, math.sqrt(2 * phasor_threshold(risk)))

    def _change(
        self, evidence: Asymmetries, recent: RecentTurns, now_s: float, *, drifting: bool = False
    ) -> Change:
        def look(step: Step) -> CloserLook | None:
            turns = recent.between(evidence.history.start_s[0], now_s)
            return self.looker.look(turns, evidence, step)

        return judge_change(evidence, self._limits(evidence), look, drifting=drifting)

    def _watch(
        self, track: SensorSetHistory, evidence: Asymmetries, recent: RecentTurns, now_s: float
    ) -> Fault | None:
        change = self._change(evidence, recent, now_s)
        step = change.step
        is_brewing = _hasten(track, evidence, change)
        if step and change.cause == "gauge":
            finding = wording.changed(evidence, step, self.axes, now_s, change.score)
            onset_s = float(evidence.history.start_s[step.index])
            return Fault(finding, track.has_shaft, step.estimate.size, onset_s, now_s)
        if step and change.cause == "turbine":
            track.history = _after(track.history, step)
            return None

        standing = None
        if evidence.count.sum() >= FEWEST_CELLS:
            is_own = self.config.load_sensor.own_calibration
            settled = _past_the_start(evidence, track.has_shaft)
            standing = judge_standing(
                settled, self._limits(evidence), self.known, is_own, self.axes
            )
        score = max(change.score, standing.score if standing else 0.0)
        is_large = step is not None and ONE_BLADE * step.least_size > self.tolerance
        is_pending = change.cause == "open" or (is_brewing and is_large)
        # The earliest step may have too little before it ever to be settled as a step.
        can_wait = is_pending and step is not None and step.index > FEWEST_BEFORE
        if standing and standing.cause == "gauge" and not can_wait:
            finding = wording.standing(evidence, standing, self.axes, now_s)
            return Fault(finding, track.has_shaft, standing.size, -math.inf, now_s)
        if step and is_pending:
            track.finding = wording.unsettled(evidence, step.estimate.size, self.axes, score)
        elif standing is None:
            track.finding = track.finding or wording.GATHERING
        elif standing.cause == "open":
            # Without the shaft any misalignment looks like this; a high score would bar its trim.
            score = score if evidence.has_shaft else change.score
            track.finding = wording.unsettled(evidence, standing.size, self.axes, score)
        elif standing.cause == "turbine":
            track.finding = wording.explained(evidence, change.score)
        elif SURE * ONE_BLADE * standing.sigma < widest_gap(self.tolerance):
            track.finding = wording.healthy(evidence, standing, self.axes, score)
        else:
            track.finding = wording.GATHERING
        return None

    def _follow(
        self,
        track: SensorSetHistory,
        evidence: Asymmetries,
        fault: Fault,
        recent: RecentTurns,
        now_s: float,
    ) -> Fault | None:
        history = track.history
        first = history.index(fault.since_s)
        before, during = history[:first], history[first + 1 :]  # the first may be half healthy
        if len(during) < 2:
            return fault
        newest = during[-FEWEST_CELLS:]
        is_gross = ONE_BLADE * abs(fault.size) > _GROSS * self.tolerance
        if is_gross and self._agree(Asymmetries(newest, track.has_shaft)):
            return self._clear(track, newest[1:])
        lately = Asymmetries(during, track.has_shaft)
        track.wait = _wait(lately, 0)
        drifting = fault.finding.fault == "drift"
        change = self._change(lately, recent, now_s, drifting=drifting)
        _hasten(track, lately, change)
        step = change.step
        if step and change.cause == "turbine":  # the past can no longer be compared with
            track.history = _after(during, step)
            return fault
        if step and change.cause == "gauge" and not _goes_on(step, fault):
            during = _after(during, step)
            track.history, track.wait = before + during, 1
            fault.size += step.estimate.size
            is_new_gauge = self._agree(Asymmetries(during, track.has_shaft))
            if is_new_gauge or self._is_slight(fault.size):
                return self._clear(track, during)
            fault.since_s, fault.known_s = float(during.start_s[0]), now_s
            fault.finding = wording.resized(fault.finding, lately, fault.size, self.axes)
            return fault

        if len(before) >= FEWEST_BEFORE and change.score < 0.6:
            step = find_step(evidence, evidence.tested, latest_s=fault.known_s)
            if step and self._is_slight(abs(step.estimate.size) + step.estimate.sigma):
                return self._clear(track, during)
            if step:
                if step.kind == "shift" and fault.finding.fault == "gain":  # as the gusts showed
                    step = replace(step, kind="gain")
                fault.size = step.estimate.size
                fault.finding = wording.refined(fault.finding, evidence, step, self.axes)
        return fault

    def _is_slight(self, size: complex) -> bool:
        return ONE_BLADE * abs(size) < 0.6 * self.tolerance

    def _agree(self, evidence: Asymmetries) -> bool:
        """As after a gauge was replaced: not as before, but within tolerance of the others."""
        gap = level(evidence.tested, evidence.load)
        return ONE_BLADE * (abs(gap.size) + gap.sigma) < 1.2 * self.tolerance

    def _clear(self, track: SensorSetHistory, healthy: History) -> Fault | None:
        track.history, track.finding, track.wait = healthy, wording.REPAIRED, 2
        return None


def _past_the_start(evidence: Asymmetries, has_shaft: bool) -> Asymmetries:
    """A change within the first cells has too little before it to be seen as one.

    Without them, it is a standing difference. In a long history they no longer matter.
    """
    if FEWEST_BEFORE + FEWEST_CELLS <= len(evidence) == evidence.count.sum():
        return Asymmetries(evidence.history[FEWEST_BEFORE:], has_shaft)
    return evidence


def _wait(evidence: Asymmetries, index: int) -> int:
    """The newer the thing watched, the sooner the next look."""
    return int(min(max(evidence.count[index:].sum() / 5, 1), _LONGEST_WAIT))


def _hasten(track: SensorSetHistory, evidence: Asymmetries, change: Change) -> bool:
    if change.step is None or change.score < 0.6:
        return False
    track.wait = min(track.wait, _wait(evidence, change.step.index))
    track.suspected_s = float(evidence.history.start_s[change.step.index])
    return change.step.estimate.z > SURE


def _goes_on(step: Step, fault: Fault) -> bool:
    return step.kind == "drift" and (step.estimate.size * fault.size.conjugate()).real > 0


def _after(history: History, step: Step) -> History:
    return history[-FEWEST_BEFORE:] if step.kind == "drift" else history[step.index + 1 :]

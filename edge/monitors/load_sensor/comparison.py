"""Our method: compares the blades with each other, and with what the turbine feels."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from cext import per_turn
from edge.calibration import CalibrationRun
from edge.config import Config
from edge.monitors.history import History
from edge.monitors.load_sensor.cells import CellCutter, Cells, Sum, response_inputs, summarize
from edge.monitors.load_sensor.closer_look import with_gust_gains
from edge.monitors.load_sensor.evidence import Asymmetries
from edge.monitors.load_sensor.examiner import Examiner, Fault, SensorSetHistory
from edge.monitors.load_sensor.finding import LoadSensor
from edge.monitors.load_sensor.learned import Gauges, LoadSensorCalibration, Response
from edge.monitors.load_sensor.recent import MOST_TURNS, RecentTurns
from edge.monitors.load_sensor.reference import learn_responses
from edge.monitors.load_sensor.standing import FEWEST_CELLS, learn_gauges
from edge.preprocessing.turns import FLAPS, PITCHES, SHAFT, Turns, blade_axes
from firmware_io.block import Flags, Floats

_BLIND_TURNS = 12  # after which an earlier `ok` no longer stands
_STRETCH_TURNS, _MOST_STRETCHES = 120, 12


class ComparisonMemory(msgspec.Struct):
    cutter: CellCutter = msgspec.field(default_factory=CellCutter)
    with_shaft: SensorSetHistory = msgspec.field(
        default_factory=lambda: SensorSetHistory(has_shaft=True)
    )
    without_shaft: SensorSetHistory = msgspec.field(
        default_factory=lambda: SensorSetHistory(has_shaft=False)
    )
    recent: RecentTurns = msgspec.field(default_factory=RecentTurns)
    shaft_in_use: bool = False
    fault: Fault | None = None
    blind_turns: int = 0
    blind_reason: str = ""

    @property
    def track(self) -> SensorSetHistory:
        return self.with_shaft if self.shaft_in_use else self.without_shaft


class Comparison:
    def __init__(self, config: Config, learned: LoadSensorCalibration) -> None:
        self.axes = blade_axes(config.conventions.blade_angles)
        self.responses = learned.responses
        self.examiner = Examiner(config, learned.gauges, self.axes)

    def update(self, memory: ComparisonMemory, turns: Turns) -> None:
        flaps = turns.blades(FLAPS)
        usable = _usable(memory, turns, flaps)
        if (kept := usable & ~_has_shaft(turns)).any():
            memory.recent += RecentTurns.of(turns, flaps, kept)
        cut = memory.cutter.cut(turns, flaps, usable, self.axes)
        if cut.shape[1]:
            self._take(memory, summarize(cut, self.responses))
        if len(memory.recent) > MOST_TURNS:
            memory.recent = memory.recent[-MOST_TURNS:]

    def finding(self, memory: ComparisonMemory) -> LoadSensor | None:
        """None until the rotor has produced."""
        if memory.fault:
            return memory.fault.finding
        if memory.blind_turns >= (_BLIND_TURNS if memory.track.finding else 1):
            return LoadSensor(reason=memory.blind_reason)
        return memory.track.finding

    def _take(self, memory: ComparisonMemory, cells: Cells) -> None:
        """Examining is dear, so it is done now and then, and at once when something stirs."""
        rows = cells.history.sums[:, [Sum.LOAD, Sum.BLADES, Sum.REFERENCE]].tolist()
        has_shaft, first = cells.has_shaft.tolist(), 0
        for index, (load, blades, reference) in enumerate(rows):
            memory.shaft_in_use = has_shaft[index]
            track = memory.track
            is_due = track.is_due(load.real, blades, reference, self.examiner.tolerance)
            if is_due or index + 1 == len(rows) or has_shaft[index + 1] != has_shaft[index]:
                track.history += cells.history[first : index + 1]
                first = index + 1
            if is_due:
                now_s = float(cells.end_s[index])
                memory.fault = self.examiner.examine(track, memory.fault, memory.recent, now_s)


def _usable(memory: ComparisonMemory, turns: Turns, flaps: Floats) -> Flags:
    """Also notes for how long, and why, no turn has been."""
    revolutions, seen = turns.revolutions, _can_compare(turns, flaps)
    steady = np.flatnonzero(revolutions.steady)
    if len(steady):
        sighted = np.flatnonzero(seen[steady])
        memory.blind_turns = (
            len(steady) - 1 - int(sighted[-1]) if len(sighted) else memory.blind_turns + len(steady)
        )
        if memory.blind_turns:
            distrusted = [name for name in PITCHES if name in turns.state.suspects]
            memory.blind_reason = turns.lack([*FLAPS, *distrusted], steady[-1])
    return revolutions.steady & seen


def _can_compare(turns: Turns, flaps: Floats) -> Flags:
    """A blade that does not follow its pitch demand can be allowed for only through the shaft."""
    seen: Flags = np.isfinite(per_turn.means(flaps).sum(axis=0))
    since = min(turns.state.suspects.get(name, math.inf) for name in PITCHES)
    if since < math.inf:
        seen &= (turns.revolutions.end_s < since) | _has_shaft(turns)
    return seen


def _has_shaft(turns: Turns) -> Flags:
    tilt, yaw = per_turn.means(map(turns.signal, SHAFT))
    has: Flags = np.isfinite(tilt + yaw) & turns.state.azimuth_is_absolute
    return has


def learn_comparison(
    config: Config, runs: Sequence[CalibrationRun]
) -> tuple[Gauges | None, tuple[Response, ...]]:
    axes = blade_axes(config.conventions.blade_angles)
    cuts, stretches = [], [RecentTurns()]
    for run in runs:
        memory = ComparisonMemory()
        for block, state in run.replay():
            turns = Turns(block, state)
            if len(state.revolutions) and turns.has(FLAPS):
                flaps = turns.blades(FLAPS)
                usable = _usable(memory, turns, flaps)
                cuts.append(memory.cutter.cut(turns, flaps, usable, axes))
                _keep(stretches, RecentTurns.of(turns, flaps, usable))
    if sum(cut.shape[1] for cut in cuts) < FEWEST_CELLS:
        return None, ()
    cut = np.concatenate(cuts, axis=1)
    cells = summarize(cut, ())
    has_shaft = bool(cells.has_shaft.mean() >= 0.5)
    rows = cells.has_shaft == has_shaft
    history = History(cells.history.start_s[rows], cells.history.sums[rows])
    gauges = with_gust_gains(learn_gauges(Asymmetries(history, has_shaft)), stretches, axes)
    return gauges, learn_responses(*response_inputs(cut))


def _keep(stretches: list[RecentTurns], more: RecentTurns) -> None:
    """The first few hours, in stretches short enough to have one wind each."""
    while len(more) and len(stretches) <= _MOST_STRETCHES:
        room = _STRETCH_TURNS - len(stretches[-1])
        stretches[-1] += more[:room]
        more = more[room:]
        if len(stretches[-1]) == _STRETCH_TURNS:
            stretches.append(RecentTurns())

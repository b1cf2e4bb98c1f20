"""Reduces revolutions to ten-minute periods of mean rotor loads and cyclic pitch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

import msgspec
import numpy as np

from cext import per_turn
from edge.operating_state import SAMPLES_PER_REVOLUTION
from edge.preprocessing.turns import BACKWARD, FLAPS, PITCHES, SHAFT, Turns, asymmetry
from firmware_io.block import Complexes, Floats

Source = Literal["blades", "shaft", "blades_and_pitch", "pitch"]
Key = TypeVar("Key")
Values = TypeVar("Values", Floats, Complexes)

PERIOD_S = 600.0
_SHORTEST_S = 180.0
_FULL_SHARE = 0.9
# For a turn's mean, and for its 1P in the fixed frame.
_WEIGHTS = per_turn.complex_weights(BACKWARD.conj() ** np.c_[0:2] / SAMPLES_PER_REVOLUTION)
_CYCLIC = math.radians(0.1)  # the 1P pitch of a turn in which individual pitch control works
_STILL = math.radians(0.03)
_END, _DURATION, _PITCH, _POWER, _TORQUE, _FLAP, _BLADES, _SHAFT, _CYCLE, _COLUMNS = range(10)


@dataclass(frozen=True, slots=True)
class Period:
    """Its arrays have one value for each turn."""

    start_s: float
    end_s: float
    is_recording: bool  # a whole recording of about one period, not a piece of a longer one
    duration_s: Floats
    pitch: Floats
    cycle: Complexes  # the 1P of the pitch, in the fixed frame
    flap: Floats  # the mean of the blades; NaN if they are not measured
    drives: dict[str, Floats]  # what rises as the cube of the wind below rated, best first
    # What can show the inflow: vertical part + 1j * sideways part, in the fixed frame.
    loads: dict[Source, Complexes]
    is_cyclic: bool  # individual pitch control worked for some of it

    @property
    def speed_rad_s(self) -> Floats:
        return math.tau / self.duration_s


class PeriodCutter(msgspec.Struct):
    waiting: Complexes = msgspec.field(
        default_factory=lambda: np.empty((0, _COLUMNS), np.complex128)
    )
    began_recording: bool = True

    def take(self, turns: Turns, axes: Complexes) -> list[Period]:
        rows = _rows(turns, axes)
        usable = turns.revolutions.steady & ~np.isnan(rows[:, _PITCH] + rows[:, _CYCLE])
        self.waiting = np.concatenate([self.waiting, rows[usable]])
        periods = []
        # A tenth more is awaited, so that a ten-minute recording is never cut in two.
        while (elapsed := self.waiting[:, _DURATION].real.cumsum()).max(initial=0) > 1.1 * PERIOD_S:
            count = int(np.searchsorted(elapsed, PERIOD_S)) + 1
            known_s = self.waiting[np.searchsorted(elapsed, 1.1 * PERIOD_S, "right"), _END].real
            periods.append(_period(self.waiting[:count], float(known_s), is_recording=False))
            self.waiting, self.began_recording = self.waiting[count:], False
        return periods

    def end_recording(self) -> list[Period]:
        rows, is_whole = self.waiting, self.began_recording
        self.waiting, self.began_recording = rows[:0], True
        seconds = rows[:, _DURATION].real.sum()
        if seconds < _SHORTEST_S:
            return []
        is_whole &= bool(seconds > _FULL_SHARE * PERIOD_S)
        return [_period(rows, float(rows[-1, _END].real), is_recording=is_whole)]


def _rows(turns: Turns, axes: Complexes) -> Complexes:
    rows = np.full((len(turns.speed_rad_s), _COLUMNS), np.nan, np.complex128)
    rows[:, _END], rows[:, _DURATION] = turns.revolutions.end_s, turns.revolutions.duration_s
    pitches = turns.sums(PITCHES, _WEIGHTS).view(np.complex128)
    rows[:, _PITCH] = pitches[:, :, 0].sum(axis=0) / 3
    rows[:, _CYCLE] = asymmetry(pitches[:, :, 1], axes)
    drives = (turns.signal(name, may_be_slow=True) for name in ("power", "generator_torque"))
    rows[:, _POWER], rows[:, _TORQUE] = per_turn.means(drives)
    if turns.has(FLAPS):
        flaps = list(map(turns.signal, FLAPS))
        sums = per_turn.weighted_sums(flaps, _WEIGHTS).view(np.complex128)
        firsts = np.abs([flap[:, 0] for flap in flaps])
        alive = (per_turn.peak_to_peak(flaps) > 1e-7 * firsts).all(axis=0)
        rows[:, _FLAP] = sums[:, :, 0].sum(axis=0) / 3
        rows[:, _BLADES] = np.where(alive, asymmetry(sums[:, :, 1], axes), np.nan)
        if not turns.state.suspects.keys().isdisjoint(FLAPS):  # it misleads the pitch control too
            rows[~alive & (abs(rows[:, _CYCLE]) > _CYCLIC), _CYCLE] = np.nan
    if turns.has(SHAFT):
        tilt, yaw = per_turn.means(map(turns.signal, SHAFT))
        rows[:, _SHAFT] = tilt + 1j * yaw
    return rows


def _period(rows: Complexes, end_s: float, *, is_recording: bool) -> Period:
    duration_s, cycle = rows[:, _DURATION].real, rows[:, _CYCLE]
    speed = math.tau / duration_s
    drives = {
        "power": rows[:, _POWER].real,
        "generator_torque": rows[:, _TORQUE].real * speed,
        "rotor_speed": speed**3,
    }
    # Individual pitch control moves the 1P from the loads into the pitch. Near rated wind it comes
    # and goes, and only the two together show the inflow.
    loads: dict[Source, Complexes] = {"blades_and_pitch": rows[:, _BLADES]}
    cyclic = np.count_nonzero(abs(cycle) > _CYCLIC) / len(cycle)
    is_cyclic = bool(cyclic >= 0.1 or abs(cycle.sum()) / len(cycle) >= _STILL)
    if cyclic > _FULL_SHARE:
        loads["pitch"] = cycle
    elif not is_cyclic:
        loads |= {"blades": rows[:, _BLADES], "shaft": rows[:, _SHAFT]}
    return Period(
        start_s=float(rows[0, _END].real - duration_s[0]),
        end_s=end_s,
        is_recording=is_recording,
        duration_s=duration_s,
        pitch=rows[:, _PITCH].real,
        cycle=cycle,
        flap=rows[:, _FLAP].real,
        drives=_filled(drives),
        loads=_filled(loads),
        is_cyclic=is_cyclic,
    )


def _filled(series: Mapping[Key, Values]) -> dict[Key, Values]:
    """Those that lack few values, with their mean in the holes."""
    found = {}
    for key, values in series.items():
        known = np.isfinite(values)
        if (count := np.count_nonzero(known)) == len(values):
            found[key] = values
        elif count / len(values) > _FULL_SHARE:
            found[key] = np.where(known, values, values[known].mean())
    return found

"""Reduces revolutions to ten-minute periods of mean rotor loads and cyclic pitch."""

import math
from dataclasses import dataclass
from typing import Literal, TypeVar

import msgspec
import numpy as np

from edge.operating_state import SAMPLES_PER_REVOLUTION
from edge.preprocessing.turns import BACKWARD, FLAPS, PITCHES, SHAFT, Turns, asymmetry
from firmware_io.block import Complexes, Floats

Source = Literal["blades", "shaft", "blades_and_pitch", "pitch"]
Values = TypeVar("Values", Floats, Complexes)

PERIOD_S = 600.0
_SHORTEST_S = 180.0
_FULL_SHARE = 0.9
_FORWARD = BACKWARD.conj() / SAMPLES_PER_REVOLUTION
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
    pitches = turns.blades(PITCHES)
    rows[:, _PITCH] = pitches.mean(axis=(0, 2))
    rows[:, _CYCLE] = asymmetry(pitches, axes) @ _FORWARD
    for column, name in ((_POWER, "power"), (_TORQUE, "generator_torque")):
        if turns.has([name]):
            rows[:, column] = turns.signal(name, may_be_slow=True).mean(axis=1)
    if turns.has(FLAPS):
        flaps = turns.blades(FLAPS)
        alive = (np.ptp(flaps, axis=2) > 1e-7 * abs(flaps[:, :, 0])).all(axis=0)
        rows[:, _FLAP] = flaps.mean(axis=(0, 2))
        rows[alive, _BLADES] = (asymmetry(flaps, axes) @ _FORWARD)[alive]
        if not turns.state.suspects.keys().isdisjoint(FLAPS):  # it misleads the pitch control too
            rows[~alive & (abs(rows[:, _CYCLE]) > _CYCLIC), _CYCLE] = np.nan
    if turns.has(SHAFT):
        tilt, yaw = turns.blades(SHAFT).mean(axis=2)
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
    cyclic = np.mean(abs(cycle) > _CYCLIC)
    is_cyclic = bool(cyclic >= 0.1 or abs(cycle.mean()) >= _STILL)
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
        drives={name: _filled(values) for name, values in drives.items() if _is_full(values)},
        loads={source: _filled(values) for source, values in loads.items() if _is_full(values)},
        is_cyclic=is_cyclic,
    )


def _is_full(values: Floats | Complexes) -> bool:
    return bool(np.isfinite(values).mean() > _FULL_SHARE)


def _filled(values: Values) -> Values:
    return np.where(np.isfinite(values), values, np.nanmean(values))

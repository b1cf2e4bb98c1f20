"""The ways in which loggers, wiring and mappings spoil a signal."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from firmware_io.block import Floats
from firmware_io.signals import SI_UNITS, per_blade
from firmware_io.units import STANDARD_GRAVITY, si_factor, usual_units

Signals = Mapping[str, Floats]  # with "time", in SI units

FORE_AFT, SIDE_SIDE = AXES = ("fore_aft_acceleration", "side_side_acceleration")
SHAFT = ("shaft_tilt_moment", "shaft_yaw_moment")
PITCHES, FLAPS = per_blade("pitch"), per_blade("flap_moment")
_RPM, _DEGREE = math.pi / 30, math.pi / 180
_WRONG_UNITS = {
    "rad": (_DEGREE, 1 / _DEGREE),
    "rad/s": (_RPM, 1 / _RPM),
    "m/s^2": (1 / STANDARD_GRAVITY, STANDARD_GRAVITY),
    "m/s": (3.6,),
    "W": (1e-3, 1e3),
    "N*m": (1e-3, 1e3),
}
_TARGETS = (
    *((name,) for name in ("azimuth", "rotor_speed", "generator_speed", "generator_torque")),
    *((name,) for name in ("power", "wind_speed", PITCHES[2], *AXES, *SHAFT, FLAPS[1])),
    PITCHES,
    AXES,
)


@dataclass(frozen=True)
class Spoiling:
    way: str
    signals: tuple[str, ...]
    change: Callable[[str, Signals], Floats]  # the spoiled values of one of them
    for_minutes: bool = False  # else all along
    detail: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, ("+".join(self.signals), self.way, self.detail)))

    def applied(self, signals: Signals, start_s: float, minutes: float = 4.0) -> dict[str, Floats]:
        """`start_s` counts only if it is for minutes."""
        time = signals["time"]
        during = np.full(len(time), True)
        if self.for_minutes:
            during = (time >= start_s) & (time < start_s + 60 * minutes)
        spoiled = {name: values.copy() for name, values in signals.items()}
        part = {name: values[during] for name, values in signals.items()}
        for name in self.signals:
            spoiled[name][during] = self.change(name, part)
        return spoiled


def spoilings() -> Iterator[Spoiling]:
    for names in _TARGETS:
        for way, change in (("dead", _dead), ("stuck", _stuck), ("sentinel", _sentinel)):
            yield Spoiling(way, names, change)
            yield Spoiling(f"{way} for minutes", names, change, for_minutes=True)
        for factor in _WRONG_UNITS[SI_UNITS[names[0]]]:
            yield Spoiling("wrong unit", names, _times(factor), detail=f"× {factor:.3g}")
        yield Spoiling("wrong sign", names, _times(-1.0))
    for names in ((FORE_AFT,), (SIDE_SIDE,), AXES, SHAFT[:1], FLAPS[1:2]):
        yield Spoiling("only noise", names, _noise)
        yield Spoiling("only noise for minutes", names, _noise, for_minutes=True)
    for names in ((FORE_AFT,), (SIDE_SIDE,), AXES):
        yield Spoiling("rectified or RMS", names, lambda n, s: np.abs(s[n]), detail="magnitude")
        for seconds in (1, 10):
            yield Spoiling("rectified or RMS", names, _rms(seconds), detail=f"over {seconds} s")
    for names in (PITCHES, PITCHES[2:]):
        yield Spoiling("wrong zero", names, lambda n, s: math.pi / 2 - s[n], detail="from feather")
        yield Spoiling("wrong zero", names, lambda n, s: s[n] - math.pi / 2, detail="0 at feather")
    yield Spoiling("wrong unit", FLAPS, _times(1e-3))
    yield Spoiling("wrong sign", FLAPS, _times(-1.0))
    yield Spoiling("wrong sign", SHAFT, _times(-1.0))
    yield Spoiling("interpolated across the wrap", ("azimuth",), _interpolated)
    for pair in (AXES, SHAFT):
        yield Spoiling("swapped or turned", pair, _swapped(pair), detail="swapped")
        for angle_deg in (45, -90):
            turned = _turned(pair, angle_deg * _DEGREE)
            yield Spoiling("swapped or turned", pair, turned, detail=f"by {angle_deg}°")
    for name in AXES:
        yield Spoiling("rotating", (name,), _rotating)


def _dead(name: str, signals: Signals) -> Floats:
    return np.zeros_like(signals[name])


def _stuck(name: str, signals: Signals) -> Floats:
    return np.full_like(signals[name], signals[name][0])


def _sentinel(name: str, signals: Signals) -> Floats:
    return np.full_like(signals[name], -999 * si_factor(usual_units(SI_UNITS[name])[0]))


def _noise(name: str, signals: Signals) -> Floats:
    values = signals[name]
    rng = np.random.default_rng(list(name.encode()))
    return float(values[0]) + 0.03 * float(values.std()) * rng.standard_normal(len(values))


def _times(factor: float) -> Callable[[str, Signals], Floats]:
    return lambda name, signals: factor * signals[name]


def _samples(seconds: float, signals: Signals) -> int:
    return round(seconds / float(signals["time"][1] - signals["time"][0]))


def _rms(seconds: float) -> Callable[[str, Signals], Floats]:
    def change(name: str, signals: Signals) -> Floats:
        count = _samples(seconds, signals)
        return np.asarray(np.convolve(signals[name] ** 2, np.ones(count) / count, "same") ** 0.5)

    return change


def _interpolated(name: str, signals: Signals) -> Floats:
    time, step = signals["time"], _samples(1.0, signals)
    return np.interp(time, time[::step], signals[name][::step])


def _swapped(pair: tuple[str, str]) -> Callable[[str, Signals], Floats]:
    return lambda name, signals: signals[pair[name == pair[0]]]


def _turned(pair: tuple[str, str], angle: float) -> Callable[[str, Signals], Floats]:
    def change(name: str, signals: Signals) -> Floats:
        vector = (signals[pair[0]] + 1j * signals[pair[1]]) * np.exp(1j * angle)
        return np.asarray(vector.real if name == pair[0] else vector.imag)

    return change


def _rotating(name: str, signals: Signals) -> Floats:
    return signals[name] + STANDARD_GRAVITY * np.sin(signals["azimuth"])

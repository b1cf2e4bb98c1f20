"""Azimuth, rotor speed and generator speed, which all tell how fast the rotor turns."""

import math
from collections.abc import Container
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge.config import Config
from edge.preprocessing.production import RPM
from edge.preprocessing.signal_checks.symptoms import (
    CHECK_WIRING,
    TURN_SIGN,
    Symptom,
    Symptoms,
    out_of_scale,
    shown,
    standing,
)
from edge.preprocessing.signal_checks.windows import ANGLE, Window

ROTOR, GENERATOR, PULSE = "rotor_speed", "generator_speed", "azimuth_pulse"
TURNING_RAD_S = 0.35  # between the idling and the slowest working speed of the largest rotors
_FASTEST_RAD_S = 8.0  # of any rotor, for want of its data
_AGREEMENT = 0.2
_BRIDGED_S = 0.35  # of each turn: the azimuth's filter takes so short a glitch for a spike
_GUSTS = 0.03  # of the speed: more than a coarse sensor could hide


class _Angle(NamedTuple):
    rate_rad_s: float
    is_smooth: bool  # it moves evenly, through whole turns: proof enough of itself
    runs_back: bool
    course: list[float]


def angle_signal(names: Container[str], config: Config) -> str | None:
    """The signal that the checks take the rotor's angle from."""
    source = config.azimuth.source
    if "azimuth" in names and source in ("auto", "azimuth"):
        return "azimuth"
    counted = config.azimuth.counts_per_revolution and source in ("auto", "counts")
    return "azimuth_counts" if counted and "azimuth_counts" in names else None


def check_rotation(window: Window, config: Config) -> Symptoms:
    gear_ratio = config.turbine.gear_ratio
    scales = {ROTOR: 1.0} | ({GENERATOR: gear_ratio} if gear_ratio else {})
    speeds = {name: window.mean[name] / scale for name, scale in scales.items() if name in window}
    source = angle_signal(window.mean, config)
    has_angle = source is not None and source in window and ANGLE in window
    angle = _angle(window, source, speeds) if source and has_angle else None
    speed, by, course = _believed(window, config, angle, speeds)
    window.speed_rad_s = speed
    window.is_turning = bool(course) and min(course) > max(TURNING_RAD_S, 0.5 * speed)
    is_gusty = window.is_turning and max(course) - min(course) > _GUSTS * speed
    for name, value in speeds.items():
        if abs(value) < TURNING_RAD_S and not window.is_turning:
            continue
        if window.is_constant(name) and name != by and (is_gusty or _differ(value, speed)):
            yield name, standing(name, window.low[name], f"and does not follow {by or 'the rotor'}")
        elif math.isnan(speed):
            yield name, _impossible(window, name, value)
        elif _differ(value, speed):
            yield name, _mismatch(name, value, speed, by)
        else:
            yield name, None
    if not window.is_turning:
        if source and angle and angle.is_smooth and angle.rate_rad_s < -TURNING_RAD_S:
            yield source, _falling(config)
        return
    if GENERATOR in window and not gear_ratio:
        yield GENERATOR, _ungeared(window, is_gusty)
    if source and angle:
        yield source, _angle_doubt(window, config, source, angle, by)
    if PULSE in window and speed * (window.end_s - window.start_s) > 3 * math.tau:
        silent = standing(PULSE, window.low[PULSE], "while the rotor turns")
        yield PULSE, silent if window.is_constant(PULSE) else None


def _differ(one: float, other: float) -> bool:
    return not abs(one - other) <= _AGREEMENT * max(abs(one), abs(other)) + 0.05


def _angle(window: Window, source: str, speeds: dict[str, float]) -> _Angle:
    angle, time = window.series[ANGLE], window.time
    steps, intervals = angle[1:] - angle[:-1], time[1:] - time[:-1]
    speed = next(iter(speeds.values()), 0.0)
    if 2.5 < speed * window.bin_s < 2 * math.tau:  # half a turn a sample: the unwrapping is lost
        steps = steps + math.tau * np.rint((speed * intervals - steps) / math.tau)
    rates = np.sort(steps / intervals)
    lower, usual, upper = (float(rates[int(share * len(rates))]) for share in (0.3, 0.5, 0.7))
    mean = float(steps.sum() / intervals.sum())
    is_even = upper - lower < 0.5 * abs(usual)
    if not is_even and not _differ(mean, float(np.maximum(steps, 0).sum() / intervals.sum())):
        return _Angle(mean, mean > 0.05, False, [mean])  # it is renewed in steps
    back_s = float(np.count_nonzero(rates * usual < -0.5 * usual**2)) * window.bin_s
    turns = abs(usual) * float(time[-1] - time[0]) / math.tau
    runs_back = is_even and abs(mean) < 0.5 * abs(usual) and back_s > _BRIDGED_S * turns > 0
    span = window.high[source] - window.low[source]
    is_whole = source != "azimuth" or span > min(0.6 * math.tau, 0.5 * math.tau * turns)
    course = [usual]
    if is_even and not _differ(mean, usual) and rates[0] * rates[-1] > 0:
        means, times = window.course[ANGLE], window.course["time"]
        parts = [(b - a) / (u - t) for (a, t), (b, u) in pairwise(zip(means, times, strict=True))]
        if not _differ(sum(parts) / len(parts), mean):
            usual, course = mean, parts
    is_smooth = is_even and is_whole and not runs_back and not _in_degrees(window, source)
    return _Angle(usual, is_smooth, runs_back, course)


def _in_degrees(window: Window, source: str) -> bool:
    """An angle in radians that has risen this far does not wrap, and so has no such range."""
    seconds = window.end_s - window.start_s
    span = window.high["azimuth"] - window.low["azimuth"] if source == "azimuth" else 0.0
    turned = abs(float(window.series[ANGLE][-1] - window.series[ANGLE][0]))
    return 40 < span <= 360 and (_differ(span, turned) or span > _FASTEST_RAD_S * seconds)


def _believed(
    window: Window, config: Config, angle: _Angle | None, speeds: dict[str, float]
) -> tuple[float, str, list[float]]:
    """The rotor's speed, the signal that it is taken from, and its course."""
    turbine = config.turbine
    fastest = 1.6 * RPM * (turbine.rated_speed_rpm or 0) or _FASTEST_RAD_S
    fastest = min(fastest, 150 / (turbine.rotor_radius_m or 1))
    possible = {name: value for name, value in speeds.items() if -TURNING_RAD_S < value < fastest}
    by_angle = abs(angle.rate_rad_s) if angle and angle.is_smooth else math.nan
    both_agree = len(possible) == 2 and not _differ(*possible.values())
    outvoted = both_agree and _differ(by_angle, possible[ROTOR]) and not window.is_constant(ROTOR)
    if angle and by_angle < fastest and not outvoted:
        agreeing = [name for name in possible if not _differ(possible[name], by_angle)]
        if len(angle.course) > 1 or not agreeing:
            return by_angle, "the azimuth", [abs(rate) for rate in angle.course]
        possible = {name: possible[name] for name in agreeing}
    if not possible:
        return math.nan, "", []
    # Of two, the one that moves; then the faster, since a failed sensor reads too little.
    name = max(possible, key=lambda n: (not window.is_constant(n), both_agree or possible[n]))
    is_parked = angle and abs(angle.rate_rad_s) < 1e-3 and _is_unloaded(window)
    if is_parked and window.is_constant(name):
        return 0.0, "the azimuth", [0.0]
    scale = 1.0 if name == ROTOR else turbine.gear_ratio or 1.0
    return possible[name], name, [value / scale for value in window.course[name]]


def _is_unloaded(window: Window) -> bool:
    return "power" in window and window.high["power"] <= 0


def _impossible(window: Window, name: str, speed: float) -> Symptom:
    if speed < 0:
        return Symptom("sign", "is negative while the rotor turns", TURN_SIGN)
    reason = f"reads {shown(name, window.mean[name])}, far more than this rotor could stand"
    return Symptom("unit", reason, "check its unit: rpm may have been taken for rad/s")


def _mismatch(name: str, value: float, speed: float, by: str) -> Symptom:
    if speed < 0.01:
        return Symptom("disagrees", f"shows a turning rotor, and {by} does not", CHECK_WIRING, 2)
    symptom = out_of_scale(name, value / speed, f"what {by} gives")
    if symptom.kind == "disagrees":
        also = "turbine.gear_ratio" if GENERATOR in (name, by) else "the sample rate"
        return symptom._replace(advice=f"check its unit and scale, and {also}")
    return symptom._replace(patience=1)


def _ungeared(window: Window, is_gusty: bool) -> Symptom | None:
    """With no gear ratio, it must at least keep step."""
    mean = window.mean[GENERATOR]
    if window.is_constant(GENERATOR) and (is_gusty or mean <= 0):
        return standing(GENERATOR, window.low[GENERATOR], "while the rotor turns")
    if mean < 0:
        return Symptom("sign", "is negative while the rotor turns", TURN_SIGN)
    return None


def _falling(config: Config) -> Symptom:
    other = "falling" if config.conventions.azimuth_direction == "rising" else "rising"
    return Symptom("sign", "runs backwards", f'set conventions.azimuth_direction = "{other}"')


def _angle_doubt(
    window: Window, config: Config, source: str, angle: _Angle, by: str
) -> Symptom | None:
    speed = window.speed_rad_s
    if window.is_constant(source):
        return standing(source, window.low[source], "while the rotor turns")
    if _in_degrees(window, source):
        return Symptom("unit", "runs up to 360 radians", "its unit mixes up degrees and radians")
    if angle.runs_back and not _differ(abs(angle.rate_rad_s), speed):
        reason = "runs back once a turn, as if interpolated across its wrap"
        return Symptom("wrap", reason, "export it as sampled, or unwrap it before resampling")
    if not _differ(angle.rate_rad_s, speed):
        return None
    if not _differ(-angle.rate_rad_s, speed):
        return _falling(config)
    symptom = out_of_scale(source, angle.rate_rad_s / speed, f"as fast as {by} says", 1)
    if symptom.kind == "unit":
        return symptom
    advice = "check its unit and the sample rate, and that it is the rotor's angle"
    return Symptom("disagrees", f"does not turn as {by} does", advice)

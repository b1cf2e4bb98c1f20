"""The blades' gauges against each other and the azimuth, and all moments against the torque."""

import cmath
import math

import numpy as np

from edge.config import Config
from edge.preprocessing.signal_checks.symptoms import (
    CHECK_WIRING,
    TURN_SIGN,
    Symptom,
    Symptoms,
    out_of_scale,
    standing,
)
from edge.preprocessing.signal_checks.windows import ANGLE, Window
from edge.preprocessing.turns import FLAPS, SHAFT
from firmware_io.signals import per_blade

EDGES = per_blade("edge_moment")
_QUIET, _LOUD = 0.15, 6.0  # of the other gauges' swing; the load-sensor monitor sizes the rest
_OF_THE_TORQUE = (0.01, 60.0)  # a root or shaft moment is of the order of the rotor's torque
_SHEAR_DEG, _ASKEW_DEG = 9.0, 30.0  # shear moves the peak by 0° to 25°; a wrong blade by 60°
_OTHERS = "the other gauges"


def check_moments(window: Window, config: Config) -> Symptoms:
    if not window.is_turning:
        return
    has_turned = window.speed_rad_s * (window.end_s - window.start_s) > math.tau
    for group in (FLAPS, EDGES, SHAFT):
        names = [name for name in group if name in window]
        moving = [name for name in names if not window.is_constant(name)]
        for name in names:
            others = [other for other in moving if other != name and has_turned]
            if name not in moving:
                yield name, standing(name, window.low[name], "while the rotor turns")
            elif len(others) == 2 and (odd := _odd(window, name, *others)):
                yield name, odd
            elif window.is_working:
                symptom = _against_torque(window, name)
                if symptom or name not in FLAPS or window.mean[name] > 0:
                    yield name, symptom


def _odd(window: Window, name: str, first: str, second: str) -> Symptom | None:
    mean, deviation = window.mean, window.deviation
    if not 0.4 < deviation[first] / (deviation[second] or math.nan) < 2.5:
        return None
    ratio = 2 * deviation[name] / (deviation[first] + deviation[second])
    if not _QUIET < ratio < _LOUD:
        sizes = [math.hypot(mean[each], deviation[each]) for each in (name, first, second)]
        symptom = out_of_scale(name, 2 * sizes[0] / (sizes[1] + sizes[2]), _OTHERS, 1)
        if symptom.kind == "unit" or ratio > 1:
            return symptom
        return Symptom("dead", f"hardly moves beside {_OTHERS}", CHECK_WIRING)
    usual = (mean[first] + mean[second]) / 2
    is_clear = usual > deviation[first] and abs(mean[first] - mean[second]) < 0.5 * usual
    if name in FLAPS and is_clear and -1.4 < mean[name] / usual < -0.7:
        return out_of_scale(name, -1.0, _OTHERS, 1)
    return None


def _against_torque(window: Window, name: str) -> Symptom | None:
    share = math.hypot(window.mean[name], window.deviation[name]) / window.torque_nm
    if share < _OF_THE_TORQUE[0]:
        return Symptom("unit", "is far too small for this power", 'try unit = "kN*m"', 2)
    if window.deviation[name] > _OF_THE_TORQUE[1] * window.torque_nm:
        return Symptom("unit", "is far too large for this power", 'try unit = "N*m"', 2)
    flaps = [window.mean[flap] for flap in FLAPS if flap in window]
    if name in FLAPS and max(flaps) < 0 and not share < 0.5:
        advice = f"{TURN_SIGN}, so that downwind is positive, or check its zero"
        return Symptom("sign", "is negative while the turbine produces", advice, 2)
    return None


def check_blade_order(window: Window, config: Config) -> Symptoms:
    """Gravity bends each blade edgewise once a turn, which shows where the blade is."""
    names = [name for name in EDGES if name in window]
    if not (names and window.is_turning and "azimuth" in window and ANGLE in window):
        return
    angle = window.series[ANGLE]
    if angle[-1] - angle[0] < math.tau or window.speed_rad_s * window.bin_s > 1.5:
        return
    basis = np.array([np.cos(angle), -np.sin(angle)])
    basis -= basis.mean(axis=1, keepdims=True)
    moments = np.array([window.series[name] for name in names]) @ basis.T
    weights = np.linalg.solve(basis @ basis.T, moments.T).T
    explained = (weights * moments).sum(axis=1) / len(angle)
    phasors = {
        name: complex(*weight)
        for name, weight, variance in zip(names, weights.tolist(), explained, strict=True)
        if variance > 0.6 * window.deviation[name] ** 2
    }
    if len(phasors) == 2 and len(names) == 3:
        (odd,) = set(names) - set(phasors)
        if explained[names.index(odd)] < 0.35 * window.deviation[odd] ** 2:
            reason = f"does not swing with gravity, as {_OTHERS} do"
            yield odd, Symptom("disagrees", reason, CHECK_WIRING, 2)
    yield from ((name, None) for name in phasors)
    if phasors:
        yield "azimuth", _misplaced(phasors, config)


def _misplaced(phasors: dict[str, complex], config: Config) -> Symptom | None:
    def misses_deg(sense: int) -> list[float]:
        """From where gravity should peak, whichever sign the gauge has."""
        angles = config.conventions.blade_angles
        return [
            math.degrees(cmath.phase(phasor) - sense * angles[EDGES.index(name)]) % 180
            - 90
            - _SHEAR_DEG
            for name, phasor in phasors.items()
        ]

    misses = misses_deg(1)
    if max(map(abs, misses)) > _ASKEW_DEG > max(map(abs, misses_deg(-1))):
        order = "behind" if config.conventions.blade2 == "ahead" else "ahead"
        reason = f"would name the wrong blade: the edge moments put blade 2 {order}"
        advice = f'set conventions.blade2 = "{order}", unless gauges 2 and 3 are swapped'
        return Symptom("axes", reason, advice, 2)
    together = sum(cmath.exp(2j * math.radians(miss)) for miss in misses) / len(misses)
    miss_deg = abs(math.degrees(cmath.phase(together))) / 2
    if abs(together) > 0.7 and miss_deg > _ASKEW_DEG:
        reason = f"is {miss_deg:.0f}° out of step with gravity in the edge moments"
        return Symptom("zero", reason, "check conventions.blade1_up_deg, and any delay", 2)
    return None

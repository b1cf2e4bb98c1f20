"""The three pitch angles against each other, and against what the turbine is doing."""

import math

from edge.config import Config
from edge.preprocessing.signal_checks.power import WIND, rated_w, wind_power_w
from edge.preprocessing.signal_checks.symptoms import (
    Symptom,
    Symptoms,
    out_of_scale,
    shown,
    standing,
)
from edge.preprocessing.signal_checks.windows import Window
from edge.preprocessing.turns import PITCHES

_DEGREE = math.pi / 180
_LOWEST, _HIGHEST = -6 * _DEGREE, 55 * _DEGREE  # of any pitch-to-feather rotor under load
_FINE = 6 * _DEGREE  # above it the pitch is regulating
_APART = 12 * _DEGREE  # more than any trim or cyclic pitch
_MOVING = 0.3 * _DEGREE
_CYCLIC = 0.15 * _DEGREE
_FULL_LOAD_M_S = 15.0  # above any turbine's rated wind
_SPILLING = 0.3  # a power coefficient well below that at rated wind
_OTHERS = "the other blades' pitch"
SENSOR_OR_DRIVE = "check its sensor and its column or register, and that the blade is free to turn"


def check_blade_pitch(window: Window, config: Config) -> Symptoms:
    """Two that agree outvote the third."""
    if not window.is_turning or not all(name in window for name in PITCHES):
        return
    mean, deviation = window.mean, window.deviation

    def distance(one: str, other: str) -> float:
        return abs(mean[one] - mean[other]) + abs(deviation[one] - deviation[other])

    trios = (PITCHES[i:] + PITCHES[:i] for i in range(3))
    odd, first, second = min(trios, key=lambda trio: distance(trio[1], trio[2]))
    usual, moves = (mean[first] + mean[second]) / 2, min(deviation[first], deviation[second])
    # A trim's ramp moves the blades against each other and leaves their sum alone. No fault of one
    # signal does that.
    is_moving = moves > _MOVING and _sum_deviation(window) > moves / 2
    gap = mean[odd] - usual
    if distance(odd, first) < _MOVING or distance(first, second) > _APART / 3:
        if distance(odd, first) < _MOVING and (is_moving or usual > _FINE):
            yield from ((name, None) for name in PITCHES)
        return
    own = window.series[odd] - mean[odd]
    others = (window.series[first] + window.series[second]) / 2 - usual
    together, spread = float(own @ others), float(others @ others)
    slope = together / spread if is_moving else 1.0
    follows = is_moving and together**2 > 0.8 * spread * float(own @ own) > 0
    is_on_its_stop = mean[odd] < _FINE and -_FINE < gap < 0
    if follows and -1.4 < slope < -0.7 and abs(mean[odd] + usual) < _FINE / 2:
        yield odd, out_of_scale(odd, -1.0, _OTHERS, 1)
    elif follows and slope < -0.7 and gap > _APART:
        yield odd, _from_feather()
    elif follows and (0 < slope < 0.03 or slope > 30):
        yield odd, out_of_scale(odd, slope, _OTHERS, 1)
    elif is_moving and deviation[odd] < 0.05 * moves and not is_on_its_stop:
        yield odd, Symptom("stuck", "stands still while the other blades pitch", SENSOR_OR_DRIVE)
    elif abs(gap) > _APART or (usual > -_DEGREE and mean[odd] < _LOWEST):
        yield odd, Symptom("disagrees", f"is {shown(odd, gap)} from {_OTHERS}", SENSOR_OR_DRIVE)
    elif is_moving or usual > _FINE:
        yield from ((name, None) for name in PITCHES if name != odd or not is_on_its_stop)


def _sum_deviation(window: Window) -> float:
    one, two, three = (window.series[name] for name in PITCHES)
    return float((one + two + three).std())


def check_collective_pitch(window: Window, config: Config) -> Symptoms:
    if not window.is_working:
        return
    for name in PITCHES:
        if name not in window:
            continue
        mean, extreme = window.mean[name], max(window.high[name], -window.low[name])
        is_impossible = not _LOWEST < mean < _HIGHEST
        is_feathered = abs(abs(mean) - math.pi / 2) < _FINE and window.deviation[name] < _FINE
        if is_feathered:
            yield name, _from_feather()
        elif window.is_constant(name) and (is_impossible or _must_move(window, config, name)):
            circumstance = "while the turbine produces" if is_impossible else "at full load"
            yield name, standing(name, window.low[name], circumstance, 2 - is_impossible)
        elif extreme > 2 * _HIGHEST and window.deviation[name] > _FINE:
            reason = f"reaches {shown(name, extreme)} while the turbine produces"
            yield name, Symptom("unit", reason, "its unit mixes up degrees and radians")
        elif mean < _LOWEST and mean > -_HIGHEST:
            other = "stall" if config.conventions.pitch_positive == "feather" else "feather"
            advice = f'set conventions.pitch_positive = "{other}"'
            yield name, Symptom("sign", "goes negative as the wind rises", advice)
        elif is_impossible:
            yield name, _from_feather()
        elif extreme < _DEGREE and _sheds_power(window, config):
            reason = "stays below 1° at full load"
            yield name, Symptom("unit", reason, "check whether its radians are read as degrees", 2)
        elif window.low[name] > _DEGREE and not window.is_constant(name):
            yield name, None


def _from_feather() -> Symptom:
    advice = "it may count from feather: make it 0° at fine pitch and 90° at feather"
    return Symptom("zero", "is near feather while the turbine produces", advice)


def _sheds_power(window: Window, config: Config) -> bool:
    """The wind is beyond doubt above rated, so that the blades must be pitched."""
    rated = rated_w(config)
    is_level = "power" in window and window.swing("power") < 0.03 * window.power_w
    if not (window.power_w > 0.97 * rated or (math.isnan(rated) and is_level)):
        return False
    if WIND in window and window.mean[WIND] > _FULL_LOAD_M_S:
        return True
    is_spilled = window.power_w < _SPILLING * wind_power_w(window, config)
    return is_spilled or (is_level and _is_regulated(window))


def _is_regulated(window: Window) -> bool:
    """The speed strays, which a pitch controller would answer."""
    return "rotor_speed" in window and window.swing("rotor_speed") > 0.02 * window.speed_rad_s


def _must_move(window: Window, config: Config, name: str) -> bool:
    if window.mean[name] < _FINE:
        return _sheds_power(window, config) and window.mean[name] < _FINE / 2
    return _is_regulated(window) and "power" in window


def has_individual_pitch(window: Window) -> bool | None:
    """Whether every blade moves against every other. None if that cannot show."""
    angles = [window.series[name] for name in PITCHES if name in window]
    if len(angles) < 2 or not window.is_turning:
        return None
    gaps = (angles[i] - angles[i - 1] for i in range(len(angles)))
    return all(gap @ gap / len(gap) - (gap.sum() / len(gap)) ** 2 > _CYCLIC**2 for gap in gaps)

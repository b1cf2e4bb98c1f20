"""Power against torque and speed, and the wind against the power that it gives."""

import math

from edge.config import Config
from edge.preprocessing.production import RPM
from edge.preprocessing.signal_checks.rotation import GENERATOR
from edge.preprocessing.signal_checks.symptoms import (
    TURN_SIGN,
    Symptom,
    Symptoms,
    out_of_scale,
    shown,
    standing,
)
from edge.preprocessing.signal_checks.windows import Window

POWER, TORQUE, WIND = "power", "generator_torque", "wind_speed"
_EFFICIENCY = 0.93
_AGREEMENT = (0.6, 1.4)  # of power over torque by speed
_LARGEST_W = 3e7
_STORM_M_S = 45.0  # no turbine produces in it
_POWER_COEFFICIENTS = (0.03, 1.5)  # far either side of what a rotor at fine pitch has
_GUSTS = 0.1  # of the power
_IN_STEP = 0.03
_TURNING = "while the rotor turns"


def rated_w(config: Config) -> float:
    """NaN if it is not known."""
    return 1e3 * (config.turbine.rated_power_kw or math.nan)


def wind_power_w(window: Window, config: Config) -> float:
    """What blows through the rotor; NaN if that is not known."""
    radius = config.turbine.rotor_radius_m or math.nan
    return 0.6 * math.pi * radius**2 * window.mean[WIND] ** 3 if WIND in window else math.nan


def check_power(window: Window, config: Config) -> Symptoms:
    if not window.is_turning:
        return
    courses = _power_courses(window, config)
    means = {name: sum(course) / len(course) for name, course in courses.items()}
    rated = rated_w(config)
    slight_w = 0.02 * rated if rated > 0 else 3e4 / max(window.speed_rad_s, 1) ** 2
    symptoms = {name: _alone(window, config, name, means[name], slight_w) for name in means}
    if TORQUE in window and TORQUE not in means and window.high[TORQUE] < 0:
        symptoms[TORQUE] = Symptom("sign", f"is negative {_TURNING}", TURN_SIGN, 3)
    if len(means) == 2 and not any(symptoms.values()):
        if max(means.values()) < 4 * slight_w:  # losses blur the comparison
            symptoms.clear()
        else:
            # Below its rating, one that stands still agrees only by chance.
            is_limited = not min(means.values()) < 0.9 * rated
            symptoms = {name: None for name in means if is_limited or not window.is_constant(name)}
            symptoms |= _compared(window, courses, means)
    elif len(means) == 1 and not any(symptoms.values()):
        ((name, mean),) = means.items()
        if mean < slight_w:
            symptoms = {}
            if _must_produce(window, config) and max(courses[name]) < slight_w / 4:
                symptoms[name] = _too_little(window, name)
    yield from symptoms.items()
    believed = [name for name in means if not symptoms.get(name)]
    if believed:
        window.power_w = means[believed[0]]
        window.is_working = min(courses[believed[0]]) > 0 and window.power_w > slight_w
    else:
        window.is_working = _must_produce(window, config)


def _power_courses(window: Window, config: Config) -> dict[str, list[float]]:
    """The electrical power, as each signal has it."""
    courses = {POWER: window.course[POWER]} if POWER in window else {}
    gear_ratio, speeds = config.turbine.gear_ratio, None
    if GENERATOR in window:
        speeds = window.course[GENERATOR]
    elif gear_ratio and "rotor_speed" in window:
        speeds = [gear_ratio * speed for speed in window.course["rotor_speed"]]
    if TORQUE in window and speeds:
        pairs = zip(window.course[TORQUE], speeds, strict=True)
        courses[TORQUE] = [_EFFICIENCY * torque * speed for torque, speed in pairs]
    return courses


def _alone(
    window: Window, config: Config, name: str, mean: float, slight_w: float
) -> Symptom | None:
    most_w = 1.6 * rated_w(config) if config.turbine.rated_power_kw else _LARGEST_W
    if -slight_w < mean < most_w:
        return None
    if window.is_constant(name):
        return standing(name, window.low[name], _TURNING)
    if mean < 0:
        advice = f"if the turbine was generating, {TURN_SIGN}"
        return Symptom("sign", f"is negative {_TURNING} at a working speed", advice, 2)
    reason = f"reads {shown(name, window.mean[name])}, far more than this turbine could give"
    return Symptom("unit", reason, "check whether its unit mixes up kilo and plain units")


def _compared(
    window: Window, courses: dict[str, list[float]], means: dict[str, float]
) -> dict[str, Symptom]:
    """Blames the one that stands still, or else the one that is next to nothing."""
    ratio = means[POWER] / means[TORQUE] if means[TORQUE] else math.inf
    gaps = [power - shaft for power, shaft in zip(courses[POWER], courses[TORQUE], strict=True)]
    agree = _AGREEMENT[0] < ratio < _AGREEMENT[1]
    if agree and max(gaps) - min(gaps) < _IN_STEP * max(means.values()):
        return {}
    still = [name for name in means if window.is_constant(name)]
    name = min(still or means, key=means.__getitem__)
    other = "torque by speed" if name == POWER else "power over speed"
    if still:
        patience = 2 if means[name] > 0.2 * max(means.values()) else 1
        return {name: standing(name, window.low[name], f"and does not follow {other}", patience)}
    if agree:
        return {}
    if 0.2 < ratio < 5:  # either may be right, and less rests on the torque
        name, other = TORQUE, "power over speed"
    return {name: out_of_scale(name, ratio if name == POWER else 1 / ratio, other)}


def _must_produce(window: Window, config: Config) -> bool:
    """No controller lets a rotor run this fast for minutes with no load."""
    turbine, speed = config.turbine, window.speed_rad_s
    if turbine.rated_speed_rpm:
        top = turbine.rated_speed_rpm * RPM
    elif turbine.rotor_radius_m:
        top = 80 / turbine.rotor_radius_m
    elif speed < 2.2:
        top = 1.25  # of the commonest sizes; smaller rotors idle below it
    else:
        return False
    is_windy = WIND in window and window.mean[WIND] > 5.5
    return speed > (0.55 if is_windy else 0.8) * top


def _too_little(window: Window, name: str) -> Symptom:
    circumstance = f"{_TURNING} at a working speed"
    if window.is_constant(name):
        return standing(name, window.low[name], circumstance, 2)
    reason = f"reads only {shown(name, window.mean[name])} {circumstance}"
    return Symptom("unit", reason, "check the sensor, and whether kilo was left off its unit", 3)


def check_wind(window: Window, config: Config) -> Symptoms:
    if WIND not in window or not window.is_working:
        return
    mean = window.mean[WIND]
    coefficient = window.power_w / (wind_power_w(window, config) or math.nan)
    is_too_weak = mean < 1.5 or coefficient > _POWER_COEFFICIENTS[1]
    pitches = [window.mean[n] for n in window.series if n.endswith("_pitch")]
    sheds_nothing = bool(pitches) and abs(max(pitches)) < math.radians(5)
    sheds_nothing &= window.power_w < 0.85 * rated_w(config)
    is_too_strong = mean > _STORM_M_S or (sheds_nothing and coefficient < _POWER_COEFFICIENTS[0])
    if window.is_constant(WIND):
        if is_too_weak or is_too_strong:
            yield WIND, standing(WIND, window.low[WIND], "while the turbine produces")
        elif _is_gusty(window):
            yield WIND, standing(WIND, window.low[WIND], "while the rotor feels gusts", 3)
    elif mean < -1.5:
        yield WIND, Symptom("sign", "is negative", TURN_SIGN)
    elif is_too_weak or is_too_strong:
        reason = f"reads {shown(WIND, mean)}, which does not fit the power"
        yield WIND, Symptom("unit", reason, "check its unit, and the anemometer for ice", 3)
    elif sheds_nothing or not coefficient < _POWER_COEFFICIENTS[0]:
        yield WIND, None


def _is_gusty(window: Window) -> bool:
    if POWER in window and window.swing(POWER) > _GUSTS * window.mean[POWER]:
        return True
    return any(window.swing(n) > math.radians(1) for n in window.series if n.endswith("_pitch"))

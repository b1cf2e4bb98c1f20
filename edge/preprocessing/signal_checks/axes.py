"""The direction and size of the nacelle's and the shaft's signals, by what else the rotor does.

A gust raises thrust and torque together. The tower top follows the thrust against its sign below
the tower's frequency and with it above, so the fore-aft acceleration and the rotor's own
acceleration do the same. Side-side sway rolls the nacelle about the shaft, which the encoder reads
as a turn of the rotor.
"""

import cmath
import math

import numpy as np

from edge.config import Config
from edge.preprocessing.signal_checks.power import WIND
from edge.preprocessing.signal_checks.spans import (
    BY_ANGLE,
    BY_SPEED,
    FLAP_TILT,
    FLAP_YAW,
    THRUST,
    Span,
)
from edge.preprocessing.signal_checks.symptoms import TURN_SIGN, Symptom, Symptoms, shown
from edge.preprocessing.signal_checks.vibration import (
    ACCELEROMETERS,
    FORE_AFT,
    NOD,
    ONLY_NOISE,
    PAIR,
    QUIET_M_S2,
    SIDE_SIDE,
    VIBRATIONS,
    YAW,
    is_flat,
)
from edge.preprocessing.turns import SHAFT
from firmware_io.block import Flags

TILT_MOMENT, YAW_MOMENT = SHAFT
_CLEAR, _SURE = 0.45, 0.7  # coherences
_ASKEW_DEG = 25.0
_STIFF_HZ = 0.45  # above it the blades' own mode comes between thrust and torque
# Acceleration over the rotor's own and its radius: a third of the usual, and four times it.
_GAINS = {FORE_AFT: (0.1, 1.4), SIDE_SIDE: (0.17, 2.0)}
# Acceleration for each m/s of gusts. It is 0.1 and 0.05, whatever the turbine's size.
_LEAST_PER_GUST = {FORE_AFT: 0.02, SIDE_SIDE: 0.01}
_MOST_PER_FORE_AFT = {NOD: 0.3, YAW: 1.2}  # 1/m
_MOUNTING = "check how the sensor is mounted, and which axis is mapped to which signal"
_SWAP = Symptom("axes", "is swapped with the other axis", "swap the two in the mapping", 2)


def check_magnitudes(span: Span, config: Config) -> Symptoms:
    """An offset can keep a true signal positive too. But that has no floor, and no skew."""
    for name in (*VIBRATIONS, *SHAFT):
        if name not in span:
            continue
        lows = [part.lows[name] for part in span.parts]
        is_magnitude = min(lows) >= 0 and _is_magnitude(span, name, lows)
        if is_magnitude:
            reason = "is never negative: it holds rectified or RMS values, which have no 1P"
            yield name, Symptom("rectified", reason, "record the signed signal as sampled", 2)
        elif is_magnitude is not None:
            yield name, None
    if span.hz[-1] < 1:  # too slow for one window to show it
        for name in ACCELEROMETERS:
            if name in span and len(span.hz) > 30:
                is_quiet = span.series[name].std() < QUIET_M_S2
                is_noise = is_quiet and is_flat(span.power[name][2:], 1.4 * len(span.parts))
                yield name, ONLY_NOISE._replace(patience=2) if is_noise else None


def _is_magnitude(span: Span, name: str, lows: list[float]) -> bool | None:
    values = span.series[name]
    mean, deviation = float(values.mean()), float(values.std())
    floor = mean * (0.02 if span.hz[-1] > 1 else 0.1)
    if sum(low < floor for low in lows) >= 3 and deviation > 0.42 * mean:
        return True
    if name in SHAFT or deviation < 0.05 * mean:
        return False
    skew = float(((values - mean) ** 3).mean()) / (deviation**3 or 1)
    is_skewed = skew > 0.4 and deviation > 0.35 * mean
    if span.power[name] @ (span.hz < 0.06) < 0.3 * span.power[name].sum():
        return is_skewed or (None if skew > 0.2 else False)
    # An envelope is slow; but so is the gravity that a floating turbine's sensor feels as it tilts.
    if _rings(span, name) or _follows_rotor(span, name):
        return None if is_skewed else False
    return True


def _rings(span: Span, name: str) -> bool:
    below = span.between(0.55 * span.tower_hz, 0.8 * span.tower_hz)
    at = span.near(span.tower_hz)
    return bool(below.any() and span.power[name][at].mean() > 3 * span.power[name][below].mean())


def _above(span: Span) -> Flags:
    """Clear of the tower's mode and of waves, and below the blades' and the drivetrain's modes."""
    tower_hz = span.tower_hz
    return span.between(max(1.3 * tower_hz, 0.35), max(1.9 * tower_hz, 0.6))


def _below(span: Span) -> Flags:
    return span.between(0.45 * span.tower_hz, 0.8 * span.tower_hz)


def _thrust_band(span: Span, drive: str, config: Config) -> tuple[Flags, int]:
    """Where the fore-aft acceleration follows this drive, and with which sign."""
    if drive != THRUST and span.tower_hz > _STIFF_HZ and _is_plain_tower(span, config):
        return _below(span), -1
    return _above(span), 1


def _at(span: Span) -> Flags:
    return span.between(span.tower_hz - 0.03, span.tower_hz + 0.03)


def _rotor(span: Span) -> str:
    """The azimuth, whose timing is that of the 1P, unless it is much the noisier."""
    if BY_ANGLE not in span or BY_SPEED not in span:
        return BY_ANGLE if BY_ANGLE in span else BY_SPEED
    band = _at(span) | _above(span)
    return BY_ANGLE if span.level(BY_ANGLE, band) < 1.3 * span.level(BY_SPEED, band) else BY_SPEED


def _follows_rotor(span: Span, name: str) -> bool:
    pairs = ((_rotor(span), _at(span)), (_rotor(span), _above(span)), (THRUST, _above(span)))
    return name in ACCELEROMETERS and any(abs(span.coherence(name, *p)) > _SURE for p in pairs)


def check_levels(span: Span, config: Config) -> Symptoms:
    """Against the rotor's own acceleration where they share enough, and against the gusts."""
    if not span.is_gusty:
        return
    rotor, radius = _rotor(span), config.turbine.rotor_radius_m
    radii = (radius, radius) if radius else (50 / span.speed_rad_s, 85 / span.speed_rad_s)
    gusts = math.nan
    if WIND in span and span.power[WIND].any():  # without what the blades stir up at the nacelle
        share = span.power[WIND] @ (span.hz < 0.15) / span.power[WIND].sum()
        gusts = float(span.series[WIND].std()) * math.sqrt(share)
    for name in ACCELEROMETERS:
        if name not in span:
            continue
        axis = SIDE_SIDE if name == SIDE_SIDE else FORE_AFT
        band = _at(span) if axis == SIDE_SIDE else _thrust_band(span, rotor, config)[0]
        level, coherence = float(span.series[name].std()), abs(span.coherence(name, rotor, band))
        per_gust = level / gusts / _LEAST_PER_GUST[axis] if gusts > 0.3 else math.nan
        is_small, is_large = per_gust < 1, False
        if coherence > _CLEAR:
            # Noise in either signal leaves the true gain between these bounds.
            gain, (least, most) = span.level(name, band) / span.level(rotor, band), _GAINS[axis]
            is_small = gain / coherence < least * radii[0] and not per_gust > 3.5
            is_large = gain * coherence > most * radii[1] and level > 0.25 and not per_gust < 20
        elif math.isnan(per_gust):
            continue
        if is_small or is_large:
            size = "tenth of" if is_small else "tenfold of"
            reason = f"has an RMS of {shown(name, level)}, about a {size} what this rotor causes"
            yield name, Symptom("unit", reason, "its unit may mix up g and m/s²", 2)
        elif coherence > _CLEAR or 2.5 < per_gust < 12:
            yield name, None
    for name, most in _MOST_PER_FORE_AFT.items():
        if name in span and FORE_AFT in span:
            slow = span.hz < 0.8
            is_large = span.level(name, slow) > most * span.level(FORE_AFT, slow)
            reason = "is far too large beside the fore-aft acceleration"
            symptom = Symptom("unit", reason, "its unit may mix up degrees and radians", 2)
            yield name, symptom if is_large else None


def check_axes(span: Span, config: Config) -> Symptoms:
    if math.isnan(span.tower_hz) or not span.is_gusty:
        return
    rotor = _rotor(span)
    drive = THRUST if THRUST in span else rotor if _is_plain_tower(span, config) else ""
    band, sense = _thrust_band(span, drive, config)
    roll = {name: span.coherence(name, rotor, _at(span)) for name in (FORE_AFT, SIDE_SIDE)}
    thrust = {name: sense * span.coherence(name, drive, band) for name in ACCELEROMETERS}
    if turned := _turned(span, drive, band, roll, thrust):
        yield from ((name, turned) for name in (FORE_AFT, SIDE_SIDE) if name in span)
        return
    is_timed = rotor == BY_ANGLE
    is_timed |= span.coherence(BY_ANGLE, BY_SPEED, _at(span) | band).real > _CLEAR
    signs = {}
    for name in (name for name in (FORE_AFT, *PAIR) if name in span):
        shares = [thrust[name].real]
        if drive != THRUST and sense > 0:  # a delay in the speed could not turn both bands round
            shares.append(-span.coherence(name, drive, _below(span)).real)
        if drive == THRUST or sense > 0 or is_timed:
            signs[name] = (min(shares) > _CLEAR) - (max(shares) < -_CLEAR)
    is_timed |= drive == rotor and any(signs.values())
    sway = roll[SIDE_SIDE]
    if is_timed and abs(sway.real) > max(0.55, 1.5 * abs(sway.imag)):
        signs[SIDE_SIDE] = 1 if sway.real > 0 else -1
    signs |= _with_fore_aft(span, signs.get(FORE_AFT, 0))
    for name, sign in signs.items():
        if sign:
            yield name, _reversed(name, config) if sign < 0 else None


def _is_plain_tower(span: Span, config: Config) -> bool:
    """Neither afloat nor shaken by waves, which move the rotor too."""
    names = [name for name in (FORE_AFT, SIDE_SIDE, *PAIR) if name in span]
    waves = span.between(0.04, min(0.2, 0.6 * span.tower_hz))
    is_calm = all(span.level(name, waves) < 0.5 * span.level(name, span.off_1p) for name in names)
    # With no data, a stiff tower is more likely a floating one.
    is_fixed = span.tower_hz < _STIFF_HZ or config.turbine.tower_frequency_hz is not None
    return is_calm and is_fixed and not config.turbine.floating


def _turned(
    span: Span, drive: str, band: Flags, roll: dict[str, complex], thrust: dict[str, complex]
) -> Symptom | None:
    if FORE_AFT in span and SIDE_SIDE in span and drive in span:
        along, across = (span.cross(name, drive, band) for name in (FORE_AFT, SIDE_SIDE))
        level = math.hypot(span.level(FORE_AFT, band), span.level(SIDE_SIDE, band))
        is_clear = math.hypot(abs(along), abs(across)) > 0.5 * level * span.level(drive, band)
        angle_deg = _angle_deg(along, across)
        follows = abs(thrust[SIDE_SIDE])
        if is_clear and angle_deg > (_ASKEW_DEG if follows > _SURE else 35) and follows > 0.55:
            reason = f"comes from a sensor that is turned by about {5 * round(angle_deg / 5)}°"
            return _SWAP if angle_deg > 90 - _ASKEW_DEG else Symptom("axes", reason, _MOUNTING, 2)
    if FORE_AFT not in span and abs(thrust[SIDE_SIDE]) > 0.8:
        return Symptom("axes", "follows the thrust, as a fore-aft sensor does", _MOUNTING, 2)
    rolls = abs(roll[FORE_AFT].real) > 0.85 and abs(thrust[FORE_AFT]) < _CLEAR
    if drive not in span and FORE_AFT in span and SIDE_SIDE in span:
        # Afloat, a stiff tower's nodding reaches the rotor too, but only when it dwarfs the sway.
        rolls &= span.level(FORE_AFT, _at(span)) < 1.5 * span.level(SIDE_SIDE, _at(span))
    if rolls and abs(roll[SIDE_SIDE]) < _SURE:
        reason = "follows the nacelle's roll, as a side-side sensor does"
        return _SWAP if SIDE_SIDE in span else Symptom("axes", reason, _MOUNTING, 2)
    return None


def _with_fore_aft(span: Span, sign: int) -> dict[str, int]:
    """The tower top nods as it moves downwind, and a tilt moment pushes it that way."""
    if sign < 0 or FORE_AFT not in span:
        return {}
    nod = span.coherence(FORE_AFT, NOD, _at(span)).real
    if sign > 0 or nod > _SURE:
        return {NOD: (nod > _SURE) - (nod < -_SURE)}
    if nod > -_SURE:
        return {}
    tilt = span.coherence(FORE_AFT, TILT_MOMENT, _above(span)).real
    return {NOD: 1 if tilt < -0.25 else -1, FORE_AFT: 1 if tilt > 0.25 else -1}


def _reversed(name: str, config: Config) -> Symptom:
    if name == SIDE_SIDE:
        other = "right" if config.conventions.side_side_positive == "left" else "left"
        advice = f'set conventions.side_side_positive = "{other}", or check conventions.rotation'
        return Symptom("sign", "runs against the nacelle's roll", advice, 2)
    advice = f"{TURN_SIGN}, so that downwind is positive"
    return Symptom("sign", "runs against the thrust", advice, 2)


def check_shaft(span: Span, config: Config) -> Symptoms:
    if TILT_MOMENT not in span or YAW_MOMENT not in span:
        return
    if FLAP_TILT in span:
        yield from _against_blades(span)
        return
    if not span.is_gusty:
        return
    # The blades' 2P reaches the shaft as a 3P that goes round with the rotor.
    rotor_hz = span.speed_rad_s / math.tau
    three_p = span.between(2.5 * rotor_hz, 3.5 * rotor_hz)
    sense = span.coherence(TILT_MOMENT, YAW_MOMENT, three_p).imag
    tilt = span.coherence(FORE_AFT, TILT_MOMENT, _above(span)).real
    turned_deg, explained = _shaft_turn(span)
    if sense < -0.35:
        reason = "goes round against the rotor, with the other shaft moment"
        symptom = Symptom("axes", reason, "one has the wrong sign, or the two are swapped", 2)
        yield from ((name, symptom) for name in SHAFT)
    elif turned_deg > 30 and explained > _SURE:
        reason = f"is turned by about {5 * round(turned_deg / 5)}°, with the other shaft moment"
        advice = "check the azimuth's zero in their conversion to the fixed frame"
        yield from ((name, Symptom("axes", reason, advice, 2)) for name in SHAFT)
    elif sense > 0.35 and tilt < -0.25:
        advice = "check the signs of both shaft moments and of the fore-aft acceleration"
        symptom = Symptom("sign", "runs against the tower's motion", advice, 2)
        yield from ((name, symptom) for name in SHAFT)
    elif sense > 0.35 and tilt > -0.05 and turned_deg < _ASKEW_DEG:
        yield from ((name, None) for name in SHAFT)


def _shaft_turn(span: Span) -> tuple[float, float]:
    """How far from the yaw moment's axis the nacelle's yawing is driven; the share explained."""
    if YAW not in span or not span.level(YAW, band := _above(span)):
        return 0.0, 0.0
    moments = np.array([[span.cross(one, other, band) for one in SHAFT] for other in SHAFT])
    shared = np.array([span.cross(YAW, other, band) for other in SHAFT])
    gains = np.linalg.lstsq(moments, shared)[0]
    explained = (gains.conj() @ shared).real / span.cross(YAW, YAW, band).real
    return _angle_deg(gains[1], gains[0]), float(explained)


def _angle_deg(along: complex, across: complex) -> float:
    """Of the major axis of a response with these two components, from the first: 0 to 90."""
    double = math.atan2(2 * (along * across.conjugate()).real, abs(along) ** 2 - abs(across) ** 2)
    return abs(math.degrees(double / 2))


def _against_blades(span: Span) -> Symptoms:
    """The shaft moments are the flap moments, seen from the nacelle."""
    band = np.asarray((span.hz > 0.02) & (span.hz < 0.8) & span.off_1p)
    pairs = ((TILT_MOMENT, FLAP_TILT, FLAP_YAW), (YAW_MOMENT, FLAP_YAW, FLAP_TILT))
    fits = [
        complex(span.coherence(name, own, band).real, span.coherence(name, other, band).real)
        for name, own, other in pairs
    ]
    askew = [abs(fit) > _SURE and abs(cmath.phase(fit)) > math.radians(35) for fit in fits]
    for name, fit, is_askew in zip(SHAFT, fits, askew, strict=True):
        if not is_askew:
            if fit.real > _CLEAR:
                yield name, None
        elif fit.real < -_SURE:
            yield name, Symptom("sign", "runs against the flap moments", TURN_SIGN, 2)
        else:
            advice = "check its axis, conventions.blade1_up_deg and conventions.blade2"
            yield (
                name,
                Symptom("axes", "is not about the axis that the flap moments show", advice, 2),
            )

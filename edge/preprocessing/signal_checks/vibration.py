"""Each vibration signal by itself: whether it feels a turbine, and one that stands on a tower."""

import math

import numpy as np

from edge.config import Config
from edge.preprocessing.signal_checks.symptoms import Symptom, Symptoms, shown, standing
from edge.preprocessing.signal_checks.windows import Window
from edge.preprocessing.turns import FLAPS, SHAFT
from firmware_io.block import Floats
from firmware_io.signals import SI_UNITS

FORE_AFT, SIDE_SIDE = "fore_aft_acceleration", "side_side_acceleration"
NOD, YAW = "nod_acceleration", "yaw_acceleration"
PAIR = (f"{FORE_AFT}_left", f"{FORE_AFT}_right")
ACCELEROMETERS = (FORE_AFT, SIDE_SIDE, *PAIR)
VELOCITIES = tuple(name for name in SI_UNITS if name.endswith("_velocity"))
VIBRATIONS = (*ACCELEROMETERS, NOD, YAW, *VELOCITIES)
# The live spectra of the others can be as flat as noise.
_PEAKED, _FAINT = (*ACCELEROMETERS, *SHAFT, *FLAPS), (NOD, *VELOCITIES[1:])
_LIVELY_M_S2, QUIET_M_S2 = 0.1, 0.015
_BANDS = 15
ONLY_NOISE = Symptom(
    "dead",
    "shows only noise, with no tower motion and no 3P",
    "check the sensor, its cable and its mounting",
)
# RMS below 2 Hz, by unit. A turbine trips long before.
_MOST = {"m/s^2": 1.5, "rad/s^2": 0.4, "m/s": 0.2}
_GRAVITY_LINE_M_S2 = 2.0
_FEWEST_BINS = 120  # to tell noise from a spectrum


def is_flat(power: Floats, averages: float = 1.0) -> bool | None:
    """Whether a spectrum is as even as that of white noise; None if it is nearly so."""
    width = len(power) // _BANDS
    bands = power[: width * _BANDS].reshape(_BANDS, width).sum(axis=1) + 1e-200
    # Bartlett's test. For white noise this is chi-squared, with _BANDS - 1 degrees of freedom.
    statistic = 2 * width * averages * (_BANDS * math.log(bands.mean()) - np.log(bands).sum())
    return True if statistic < 30 else False if statistic > 50 else None


def check_vibration(window: Window, config: Config) -> Symptoms:
    if not window.is_working:
        return
    for name in VIBRATIONS:
        if name not in window:
            continue
        if window.is_constant(name):
            yield name, standing(name, window.low[name], "while the rotor turns")
        elif window.deviation[name] > _MOST[SI_UNITS[name]]:
            yield name, _too_large(window, name)
        elif window.deviation[name] < 0.4 * _MOST[SI_UNITS[name]]:
            yield name, None


def _too_large(window: Window, name: str) -> Symptom:
    values = window.series[name] - window.mean[name]
    power = np.abs(np.fft.rfft(values)) ** 2
    orders = np.fft.rfftfreq(len(values), window.bin_s) * math.tau / window.speed_rad_s
    share = power[np.abs(orders - 1) < max(0.2, 1.5 * orders[1])].sum() / power.sum()
    line = window.deviation[name] * math.sqrt(2 * share)
    if name in ACCELEROMETERS and share > 0.6 and _GRAVITY_LINE_M_S2 < line < 15:
        reason = f"swings by {shown(name, line)} once a turn, as gravity does in a blade or the hub"
        return Symptom("rotating", reason, "map a sensor that is fixed to the nacelle")
    reason = f"has an RMS of {shown(name, window.deviation[name])}, more than a turbine would bear"
    return Symptom("unit", reason, "check its unit and scale, and that it is fixed to the nacelle")


def check_noise(window: Window, config: Config) -> Symptoms:
    """Noise has no 1P either, and would pass for a perfect rotor."""
    if not window.is_working or len(window.time) < _FEWEST_BINS:
        return
    # In a calm these sink into their own noise, with nothing wrong.
    is_lively = FORE_AFT in window and window.deviation[FORE_AFT] > _LIVELY_M_S2
    for name in (*_PEAKED, *(_FAINT if is_lively else ())):
        if name not in window or window.rate_hz(name) * window.bin_s < 0.9:
            continue
        values = window.series[name] - window.mean[name]
        if float(values[1:] @ values[:-1]) > 0.3 * float(values @ values):
            yield name, None  # smooth, as noise is not
        elif flat := is_flat(np.abs(np.fft.rfft(values)[1:]) ** 2):
            is_loud = name in ACCELEROMETERS and window.deviation[name] > QUIET_M_S2
            yield name, ONLY_NOISE._replace(patience=4 if is_loud or name in _FAINT else 1)
        elif flat is not None:
            yield name, None

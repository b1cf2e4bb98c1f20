"""How much of a change in vibration the weather can explain.

Gusts differ from day to day at one speed and power, most of all above rated wind, where both are
held. Two indicators show them, and a bearing's damage moves neither.
"""

import math

import numpy as np

from edge.monitors.bearings.levels import Spectrum
from firmware_io.block import Floats

_BUFFET_HZ = (2.0, 4.0)  # above the tower's sway, and below any gearbox's modes
_FEWEST_LINES = 4
_STEADIEST = 1e-3  # of the speed; a smaller swing smears no tone
_USUAL_SWING_DB = 4.0  # by which the speed's swing differs between frames in one weather


def indicators(spectrum: Spectrum, shaft_hz: Floats) -> Floats:
    """In dB: the rotor's buffeting as this sensor feels it, and the swing of the speed."""
    swing = math.hypot(float(shaft_hz.std() / shaft_hz.mean()), _STEADIEST)
    return np.array([spectrum.level_db(*_BUFFET_HZ, _FEWEST_LINES), 20 * math.log10(swing)])


def allowances(changes_db: Floats, low_edges_hz: Floats) -> Floats:
    """For a rise in each band and then for a fall in each, from the indicators' changes."""
    buffet, swing = np.nan_to_num(changes_db)
    # The rotor's loads reach into the lowest bands, which rise and fall with them.
    reach = np.interp(low_edges_hz, (8, 16, 32), (1, 0.5, 0))
    # A swinging speed takes gear tones into resonances and out of them, in any band.
    smear = max(abs(swing) - _USUAL_SWING_DB, 0) / 2
    return np.asarray(np.concatenate([reach * max(buffet, 0), reach * max(-buffet, 0)]) + smear)

"""Tells whether a window is like those that a class was learned from.

A network gives a confident answer to anything, so this check does not use the network.
"""

import numpy as np

from firmware_io.block import Floats

BANDS = 12
FEATURES = BANDS + 1
_RANGE = 1e-3  # of the total power; below it, a band holds little but the sensor's own noise


def fingerprint(windows: Floats, count: int = BANDS) -> Floats:
    """(..., sensors, samples) to (..., sensors, count + 1): band levels and kurtosis, in dB."""
    centred = windows - windows.mean(axis=-1, keepdims=True)
    samples = centred.shape[-1]
    power = np.abs(np.fft.rfft(centred * np.hanning(samples))) ** 2 / samples**2
    # Narrow at low frequencies, where a gearbox's modes lie close together.
    edges = (np.linspace(0, 1, count + 1)[:-1] ** 1.5 * power.shape[-1]).astype(int)
    bands = np.add.reduceat(power, edges, axis=-1)
    bands += _RANGE * bands.sum(axis=-1, keepdims=True) + 1e-30
    squares = centred**2
    kurtosis = (squares**2).mean(axis=-1) / (squares.mean(axis=-1) ** 2 + 1e-60)
    features = np.concatenate([bands, np.maximum(kurtosis, 1)[..., None]], axis=-1)
    return np.asarray(10 * np.log10(features))


def distance_db(print_: Floats, known: Floats) -> float:
    """To the nearest known fingerprint: the RMS difference of the sensor that differs most."""
    return float(np.sqrt(((known - print_) ** 2).mean(axis=-1).max(axis=-1).min()))

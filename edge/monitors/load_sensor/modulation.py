"""A gauge's gain from the gusts, where the shaft is not measured.

Seen from the ground, an even rotor answers a gust alike at every azimuth, and so does a misaligned
one: its error adds a steady 1P and little else. A wrong gain multiplies the gusts on one blade, so
it copies each frequency of the collective, tilt and yaw moments to 1P above and below. This is the
score test for those copies. The turbine's other signals tell what the true moments were, and so
lower the noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from edge.monitors.load_sensor.evidence import UNMEASURED, PhasorEstimate
from edge.monitors.load_sensor.recent import Channel, Indices, RecentTurns
from edge.operating_state import SAMPLES_PER_REVOLUTION
from edge.preprocessing.turns import BACKWARD
from firmware_io.block import Complexes, Flags, Floats

_TURNS = 5  # of a window
_HOP = 2
_FEWEST_WINDOWS = 4
_HIGHEST_ORDER = 15
_LEAST_NOISE = 1e-3  # of a channel's power: a controller ties some channels together exactly
_MODEL_ERROR = 0.001
_OVERLAP = 2.6  # neighbouring frequencies, and neighbouring windows, share their noise

_RISE = np.sin(np.pi / 2 * (np.arange(SAMPLES_PER_REVOLUTION) + 0.5) / SAMPLES_PER_REVOLUTION)
_TAPER = np.vstack([_RISE, np.ones((_TURNS - 2, SAMPLES_PER_REVOLUTION)), _RISE[::-1]])
# (bands, 2): the frequencies between whole orders, in pairs.
_BINS = np.flatnonzero(np.arange(_TURNS * _HIGHEST_ORDER) % _TURNS).reshape(-1, 2)


def gust_gains(
    recent: RecentTurns, stretches: Sequence[Flags], axes: Complexes
) -> list[PhasorEstimate]:
    """The asymmetry of the gains in each of these stretches of turns."""
    windows = [recent.windows(_TURNS, _HOP, rows) for rows in stretches]
    if min(map(len, windows)) < _FEWEST_WINDOWS:
        return [UNMEASURED] * len(windows)
    is_used = np.asarray(recent.samples.any(axis=(0, 2)))
    is_used[: Channel.SPEED] = True
    samples = np.asarray(recent.samples[:, is_used], np.float64)[np.concatenate(windows)]
    # Near the gauges' Nyquist frequency there are only images of what was counted below it.
    highest_order = float((recent.rate_hz * recent.duration_s).min()) / 2 - 1
    scores = _scores(samples.swapaxes(1, 2), _BINS[_BINS[:, 1] / _TURNS < highest_order], axes)
    firsts = np.cumsum([0, *map(len, windows[:-1])])
    return [
        PhasorEstimate(
            score / slope.real, math.hypot(variance.real**0.5 / slope.real, _MODEL_ERROR)
        )
        if slope.real > 0
        else UNMEASURED
        for score, slope, variance in np.add.reduceat(scores, firsts).tolist()
    ]


def _scores(windows: Floats, bins: Indices, axes: Complexes) -> Complexes:
    """For each of (windows, channels, turns, 32): the score, its slope and its variance."""
    # All that repeats from turn to turn goes: the mean loads, shear and any imbalance.
    gusts = windows - (windows * _TAPER**2).sum(axis=2, keepdims=True) / (_TURNS - 1)
    turned = 2 / 3 * axes[:, None] * BACKWARD.conj()
    to_fixed = np.stack([np.full(turned.shape, 1 / 3), turned.real, turned.imag], axis=1)
    # (windows, bands, blades, moments, 2): what each gauge adds to the three moments.
    parts = np.moveaxis(_transform(gusts[:, :3, None] * to_fixed[:, :, None], bins), 3, 1)
    others = np.moveaxis(_transform(gusts[:, 3:], bins), 2, 1)
    signals = np.concatenate([parts.sum(axis=2), others], axis=2)
    inverse = np.linalg.inv(_spectra(signals))

    white = inverse @ signals
    blades = (parts.conj() * white[:, :, None, :3]).real.sum(axis=3)
    score = 2 / 3 * np.einsum("wbif,i->wbf", blades, axes)
    weighted = inverse[:, :, None, :3, :3] @ parts
    alone = (parts.conj() * weighted).real.sum(axis=(1, 2, 3, 4))
    together = (parts.sum(axis=2).conj() * weighted.sum(axis=2)).real.sum(axis=(1, 2, 3))
    slope = alone / 2 - together / 6 + blades.sum(axis=(1, 2, 3)) / 3
    variance = _OVERLAP * (abs(score) ** 2).sum(axis=(1, 2)) / 2

    # A window that is far wilder than the others, as at a spike, counts for little.
    power = (signals.conj() * white).real.mean(axis=(1, 2, 3))
    weight = 1 / (1 + (power / (np.median(power) + 1e-30)) ** 2)
    return np.column_stack([weight * score.sum(axis=(1, 2)), weight * slope, weight**2 * variance])


def _spectra(signals: Complexes) -> Complexes:
    """For each window, the cross-spectra of all that do not overlap it.

    With its own samples in them, they would explain away part of its modulation.
    """
    own = signals @ signals.conj().swapaxes(2, 3)
    index = np.arange(len(own))
    apart = abs(index[:, None] - index) * _HOP >= _TURNS - 1
    spectra: Complexes = np.tensordot(apart / apart.sum(axis=1, keepdims=True), own, 1)
    power = np.einsum("wbii->wbi", spectra)  # a view
    power *= 1 + _LEAST_NOISE + (_TURNS / len(own)) ** 2
    power[power == 0] = 1
    return spectra


def _transform(windows: Floats, bins: Indices) -> Complexes:
    """(..., turns, 32) to (..., bands, 2). Differencing keeps slow gusts from leaking upwards."""
    series = windows.reshape(*windows.shape[:-2], -1)
    steps = np.diff(series, prepend=series[..., :1])
    return np.fft.rfft(steps * _TAPER.ravel())[..., bins]

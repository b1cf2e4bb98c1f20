"""The lag between two signals that move together, such as rotor acceleration and tower sway.

A gust changes torque and thrust at once. So at each frequency the rotor's acceleration and the
nacelle's are in step or opposed, whichever side of a resonance it lies on, and their
cross-spectrum is real when the clocks agree. The lag is the shift that makes it real, which needs
no turbine data and neither signal's sign. Two copies of one signal are the simplest case.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_io.block import Complexes, Floats

STEP_S = 0.2  # of the series that are compared
SHORTEST_S = 100.0
_SEGMENT = 128
_BAND_HZ = (0.06, 1.6)  # above the controller's slow moves, and below the drivetrain's mode
_ECHO_S = 4.0  # how far the two signals' own dynamics spread their correlation
_FINE_LAGS_S = np.arange(-3, 3, 0.005)
_LEAST_BINS = 5
_WAVES_HZ = 0.3  # below this, waves may move the nacelle in another phase than gusts do
# The least fit, as the mean cosine of twice the phase that is left; and the share of that which
# no other lag may reach.
_FIT, _STRICT_FIT = (0.7, 0.65), (0.85, 0.35)


@dataclass(frozen=True, slots=True)
class Relation:
    """How two signals move together."""

    highest_hz: float  # that both hold
    is_rate: bool  # one follows the other's rate of change, so they are a quarter period apart
    phase_error_rad: float  # by which that may be untrue


@dataclass(frozen=True, slots=True)
class Lag:
    seconds: float
    uncertainty_s: float
    is_sure: bool  # or else it fits, but only confirms what is known from another time


def _changes(values: Floats) -> Floats:
    """The steps of a series, with no gap and no spike."""
    steps = np.diff(values, prepend=np.nan)
    sizes = np.abs(steps[steps != 0])
    sizes = sizes[np.isfinite(sizes)]
    limit = 4 * float(np.quantile(sizes, 0.9)) if len(sizes) else 0.0
    return np.nan_to_num(np.clip(steps, -limit, limit))


def _whitened(values: Floats, size: int, highest_hz: float) -> Complexes:
    spectrum = np.fft.rfft(values, size)
    hz = np.fft.rfftfreq(size, STEP_S)
    inside = (hz > _BAND_HZ[0]) & (hz < highest_hz) & (spectrum != 0)
    return np.divide(spectrum, np.abs(spectrum), out=np.zeros_like(spectrum), where=inside)


def _moving_sum(values: Floats, count: int) -> Floats:
    total = np.concatenate([[0.0], np.cumsum(values)])
    return np.asarray(total[count:] - total[:-count])


def _rough_place(short: Floats, long: Floats, highest_hz: float) -> int:
    """Where in the long series the short one correlates most, in whatever phase."""
    size = 1 << len(long).bit_length()
    first, second = (_whitened(values, size, highest_hz) for values in (short, long))
    places = len(long) - len(short) + 1
    energy = _moving_sum(np.fft.irfft(second, size)[: len(long)] ** 2, len(short))
    power = np.fft.irfft(first.conj() * second, size)[:places] ** 2
    power /= np.maximum(energy, 0.2 * energy.max() + 1e-300)
    return int(np.argmax(np.convolve(power, np.hanning(round(_ECHO_S / STEP_S) | 1), "same")))


def _coherency(first: Floats, second: Floats) -> tuple[Complexes, int]:
    """By Welch's method, with the number of segments."""
    pair = sliding_window_view(np.array([first, second]), _SEGMENT, axis=1)[:, :: _SEGMENT // 2]
    pair = pair[:, (np.mean(pair != 0, axis=2) > 0.05).all(axis=0)]
    spectra = np.fft.rfft(pair * np.hanning(_SEGMENT))
    # Equal weights, so that no single gust or stop decides.
    spectra /= np.linalg.norm(spectra, axis=2, keepdims=True) + 1e-300
    scale = np.sqrt(np.prod(np.sum(np.abs(spectra) ** 2, axis=1), axis=0)) + 1e-300
    return np.sum(spectra[0].conj() * spectra[1], axis=0) / scale, pair.shape[1]


def _fine_lag(first: Floats, second: Floats, relation: Relation, highest_hz: float) -> Lag | None:
    coherency, segments = _coherency(first, second)
    if segments < 5:
        return None
    hz, coherence = np.fft.rfftfreq(_SEGMENT, STEP_S), np.abs(coherency) ** 2
    by_chance = 1 - 1e-3 ** (1 / (segments - 1))
    used = (hz > _BAND_HZ[0]) & (hz < highest_hz) & (coherence > max(by_chance, 0.25))
    if used.sum() < _LEAST_BINS - 1:
        return None
    omega, coherence = math.tau * hz[used], np.minimum(coherence[used], 0.999)
    weights = coherence / coherence.sum()
    phase = np.angle(coherency[used]) + relation.is_rate * math.pi / 2
    fit = np.cos(2 * (phase + np.outer(_FINE_LAGS_S, omega))) @ weights
    peaks = 1 + np.flatnonzero((fit[1:-1] > fit[:-2]) & (fit[1:-1] >= fit[2:]))
    best, *rivals = peaks[np.argsort(-fit[peaks])] if len(peaks) else [0]
    may_be_waves = relation.is_rate and np.sum(hz[used] > _WAVES_HZ) < _LEAST_BINS
    least_fit, rival_share = _STRICT_FIT if may_be_waves else _FIT
    if fit[best] < _FIT[0]:
        return None
    is_alone = not rivals or fit[rivals[0]] <= rival_share * fit[best]
    is_sure = bool(is_alone and fit[best] >= least_fit and used.sum() >= _LEAST_BINS)
    # A weighted line through the phases; neighbouring bins share about half their noise.
    lever = weights * omega / (weights @ omega**2)
    noise_s = math.sqrt(lever**2 @ ((1 - coherence) / (segments * coherence)))
    uncertainty_s = math.hypot(2 * noise_s, relation.phase_error_rad * float(lever.sum()))
    return Lag(float(_FINE_LAGS_S[best]), uncertainty_s, is_sure)


def find_lag(short: Floats, long: Floats, relation: Relation) -> Lag | None:
    """How far into the long series the short one's events come."""
    short, long = _changes(short), _changes(long)
    highest_hz = min(relation.highest_hz, _BAND_HZ[1])
    if not (short.any() and long.any()):
        return None
    place = _rough_place(short, long, highest_hz)
    lag = _fine_lag(short, long[place : place + len(short)], relation, highest_hz)
    return lag and Lag(place * STEP_S + lag.seconds, lag.uncertainty_s, lag.is_sure)

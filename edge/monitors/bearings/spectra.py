"""Squared-envelope order spectra of one stretch of vibration, in many bands at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cext.resample.grid import resample_grid, state_size
from firmware_io.block import Floats

Bins = NDArray[np.intp]
Lines = NDArray[np.complexfloating[Any, Any]]

HARMONICS = 3
WINDOW_TURNS = 64  # finer resolution would only split lines that slip has widened
LEEWAY = 1.12  # of an order, for slip and for a speed that is stated wrongly
USABLE = 0.47  # of the sample rate
NARROWEST = 2.5  # a band's width over the highest order; less cannot hold its second harmonic
_OVERSAMPLING = 1.2  # puts the beat between the two sample grids far above any fault order
_LEVELS = 5
_MESH_REACH = 12  # harmonics beyond which a gear mesh near a fault order has died away
_GUARD, _SIDE = 3, 17  # bins skipped beside a line, and bins beyond them that give its floor


@dataclass(frozen=True, slots=True)
class EnvelopeSpectra:
    bands_hz: Floats  # (bands, 2), at the mean speed
    prominence: Floats  # (bands, bins): power over the floor around it
    tones: Floats  # (bins,): the same of the vibration itself, which shows the shaft
    bins_per_order: float  # by the stated speed
    averages: float  # independent spectra in each

    def deviates(self, prominence: Floats) -> Floats:
        """Standard normal for noise, by Paulson's approximation of the F distribution."""
        line = 1 / (9 * self.averages)
        # Both sides must be low for the floor to be. Neighbouring bins are correlated, and a
        # median wastes some.
        floor = line / (0.4 * 2 * _SIDE)
        root = np.cbrt(prominence * (1 - line) ** 3)  # from over the median to over the mean
        return np.asarray(((1 - floor) * root - (1 - line)) / np.sqrt(floor * root**2 + line))


def envelope_spectra(
    values: Floats,
    shaft_hz: Floats,
    rate_hz: float,
    highest_order: float,
    usable_hz: tuple[float, float],
    search: bool,
) -> EnvelopeSpectra:
    """`shaft_hz` is positive at every sample. With `search`, `usable_hz` is also cut into parts."""
    angular, turns = _in_angle(values - values.mean(), shaft_hz, rate_hz)
    edge = len(angular) // 40
    ramp = np.sin(np.linspace(0, np.pi / 2, edge)) ** 2
    angular[:edge] *= ramp
    angular[-edge:] *= ramp[::-1]
    # Single precision halves the time of all that follows. Without `norm`, NumPy widens it again.
    plain = np.fft.rfft((angular / (angular.std() + 1e-300)).astype(np.float32), norm="ortho")
    # Equal magnitudes leave gear tones no more weight than any other bin, and keep the timing
    # of impacts. They also flatten a bearing that does not slip, so high bands are tried plain.
    white = plain / np.maximum(np.abs(plain), 1e-30)

    bin_hz = float(shaft_hz.mean()) / turns
    low, high = (min(round(hz / bin_hz), len(plain)) for hz in usable_hz)
    window_turns = min(turns, WINDOW_TURNS)
    reach = LEEWAY * HARMONICS * highest_order + (_GUARD + _SIDE + 2) / window_turns
    share, bins = window_turns / turns, math.ceil(reach * window_turns)
    bands, powers = [], []
    for starts, width in _bands(low, high, 1.5 * NARROWEST * highest_order * turns, search):
        high_starts = starts[starts >= _MESH_REACH * highest_order * turns][::2]
        slices = np.stack(
            [white[start : start + width] for start in starts]
            + [plain[start : start + width] for start in high_starts]
        )
        envelopes = _low_orders(_envelope_lines(slices, turns, reach), turns, reach)
        powers.append(_welch(envelopes, share, bins)[0])
        bands += [(start, start + width) for start in (*starts, *high_starts)]
    tones, averages = _welch(_low_orders(plain[None], turns, reach), share, bins)
    prominence = _over_floor(np.concatenate([*powers, tones]))
    bands_hz = np.array(bands) * bin_hz
    return EnvelopeSpectra(bands_hz, prominence[:-1], prominence[-1], window_turns, averages)


def _in_angle(values: Floats, shaft_hz: Floats, rate_hz: float) -> tuple[Floats, float]:
    """The samples at even steps of the shaft's angle, and the turns that they cover."""
    travel = np.concatenate([[0], np.cumsum(shaft_hz[1:] + shaft_hz[:-1])]) / (2 * rate_hz)
    turns = float(travel[-1])
    # The whole stretch is one turn to the kernel, so that the count suits the FFT.
    points = _fast_length(_OVERSAMPLING * turns * rate_hz / shaft_hz.min())
    out = np.zeros((1, points + 2))  # the few points at the ends stay zero, under the taper
    resample_grid(np.zeros(state_size(1)), travel * (math.tau / turns), values[None], points, out)
    return out[0, :points], turns


def _fast_length(at_least: float) -> int:
    """A length whose FFT is quick."""
    return min(odd << max(0, math.ceil(math.log2(at_least / odd))) for odd in (1, 3, 5, 9, 15, 25))


def _bands(low: int, high: int, narrowest: float, search: bool) -> Iterator[tuple[Bins, int]]:
    """The whole range, then its halves, quarters and so on, each overlapping the next by half."""
    for level in range(_LEVELS if search else 1):
        width = (high - low) >> level
        if level and width < narrowest:
            return
        yield np.linspace(low, high - width, 2 ** (level + 1) - 1).astype(int), width


def _envelope_lines(slices: Lines, turns: float, reach: float) -> Lines:
    """The transform of each band's squared envelope, free of aliases up to the order `reach`."""
    kept = math.ceil(reach * turns)
    analytic = np.fft.ifft(
        slices, _fast_length(max(slices.shape[1], kept) + kept + 1), norm="ortho"
    )
    return np.fft.rfft(analytic.real**2 + analytic.imag**2, norm="ortho")


def _low_orders(lines: Lines, turns: float, reach: float) -> Floats:
    """The signals up to the order `reach`, sampled at just over twice that."""
    spectrum = lines[:, : math.ceil(reach * turns)].copy()
    spectrum[:, 0] = 0
    # A whole number of samples to a window keeps the order axis exact.
    window = _fast_length(2.2 * reach * min(turns, WINDOW_TURNS))
    return np.fft.irfft(spectrum, round(window * max(turns / WINDOW_TURNS, 1)), norm="ortho")


def _welch(envelopes: Floats, share: float, bins: int) -> tuple[Floats, float]:
    """Hann windows that each cover `share` of the record, and how many they are worth."""
    total = envelopes.shape[1]
    length = round(total * share)
    count = 1 + math.ceil(2.5 * (total - length) / length)
    starts = np.linspace(0, total - length, count).astype(int)
    windows = sliding_window_view(envelopes, length, axis=1)[:, starts]
    taper = np.hanning(length).astype(np.float32)
    power = (np.abs(np.fft.rfft(windows * taper, norm="ortho")[..., :bins]) ** 2).mean(axis=1)
    lags = np.abs(starts[:, None] - starts) / length
    overlap = np.exp(-14 * lags**2)  # close to the squared correlation of two Hann windows
    return power, count**2 / float(overlap.sum())


def _over_floor(power: Floats) -> Floats:
    """The floor is the higher of the medians on the two sides, so that a slope is no line."""
    span = _GUARD + _SIDE
    padded = np.pad(power, ((0, 0), (span, span)), mode="reflect")
    medians = np.sort(sliding_window_view(padded, _SIDE, axis=1))[..., _SIDE // 2]
    bins = power.shape[1]
    floor = np.maximum(medians[:, :bins], medians[:, -bins:])
    return np.asarray(power / np.maximum(floor, 1e-30), np.float64)

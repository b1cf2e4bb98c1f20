"""Endless random fields: turbulence over the rotor disc, and waves.

The Kaimal spectrum and the coherence of IEC 61400-1 depend only on frequency over wind speed, so
one frozen field of unit variance serves every wind: the core flies through it. Each plane holds
the Fourier series round the ring that each blade element sweeps.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sim_harness.turbine.designs import STRIP_EDGES, Floats
from sim_harness.turbine.scenario import Waves

Singles = NDArray[np.float32]

PLANE_SPACING_M = 3.0
WAVE_SPACING_S = 0.2
HARMONICS = 7
RINGS = len(STRIP_EDGES) - 1

_SEGMENT = 4096
_FADE = 512
_KEPT = 64  # rows of the window before: more than one sample can cross
_LENGTH_SCALES_M = (340.2, 113.4, 27.7)  # along the wind, across and up
_POINTS_PER_RING = 3
_COHERENCE_DECAY = 9.5  # between the 8.8 of the standard's second edition and the 12 of its third


class Stream:
    """Joins independent periodic segments with fades that keep the variance."""

    def __init__(self, draw: Callable[[], Singles]) -> None:
        self._draw = draw
        segment = draw()
        self.origin = 0  # the place of the window's first row in the endless stream
        self.window = segment[:-_FADE]
        self._tail = segment[-_FADE:]

    def move_on(self) -> None:
        angle = ((np.arange(_FADE, dtype=np.float32) + 0.5) * (math.pi / 2 / _FADE))[:, None]
        segment = self._draw()
        segment[:_FADE] = np.sin(angle) * segment[:_FADE] + np.cos(angle) * self._tail
        self.origin += len(self.window) - _KEPT
        self.window = np.concatenate([self.window[-_KEPT:], segment[:-_FADE]])
        self._tail = segment[-_FADE:]


def turbulence(radius: float, rng: np.random.Generator) -> Stream:
    """Columns: the rings' means; u at the hub, v and w; then the rings' cos and sin terms."""
    axial, harmonic = _mixing(radius)
    bins = len(axial)

    def draw() -> Singles:
        spectra = np.empty((bins, RINGS + 3 + 2 * HARMONICS * RINGS, 2), np.float32)
        spectra[:, : RINGS + 3] = axial @ rng.standard_normal((bins, RINGS + 3, 2), np.float32)
        white = rng.standard_normal((bins, HARMONICS, 2, RINGS, 2), np.float32)
        spectra[:, RINGS + 3 :] = (harmonic[:, :, None] @ white).reshape(bins, -1, 2)
        return _series(spectra)

    return Stream(draw)


def sea(waves: Waves, rng: np.random.Generator) -> Stream:
    """The surface's elevation in metres, less the short waves that pass a spar by.

    A spread sea has two columns: the parts that push along its heading, and across it.
    """
    frequencies = np.fft.rfftfreq(_SEGMENT, WAVE_SPACING_S)
    ratio = np.maximum(frequencies * waves.period_s, 0.1)
    width = np.where(ratio < 1, 0.07, 0.09)
    shape = np.exp(-1.25 / ratio**4) / ratio**5 * 3.3 ** np.exp(-0.5 * ((ratio - 1) / width) ** 2)
    felt = waves.height_m / 4 * np.sqrt(shape / shape.sum()) / (1 + (frequencies / 0.24) ** 6)
    across = (1 - math.exp(-2 * math.radians(waves.spread_deg) ** 2)) / 2
    shares = np.sqrt([1 - across, across] if across else [1.0])
    sizes = np.outer(felt, shares).astype(np.float32)[:, :, None]
    return Stream(lambda: _series(sizes * rng.standard_normal((*sizes.shape[:2], 2), np.float32)))


def _series(spectra: Singles) -> Singles:
    """From the cos and sin amplitudes of each bin, shaped (bin, column, 2)."""
    series = np.fft.irfft(spectra.view(np.complex64)[..., 0], axis=0)
    return np.multiply(series, _SEGMENT / 2, dtype=np.float32, order="C")


@lru_cache(maxsize=16)
def _mixing(radius: float) -> tuple[Singles, Singles]:
    """For each bin, the matrices that give white noise the field's covariance."""
    waves = np.fft.rfftfreq(_SEGMENT, PLANE_SPACING_M).astype(float)
    coarse = np.concatenate([[0], np.geomspace(waves[1], waves[-1], 30)])
    covariance = np.array([_ring_covariance(radius, wave) for wave in coarse])
    above, below = np.modf(np.interp(waves, coarse, np.arange(len(coarse))).clip(0, 30 - 1e-9))

    def on_bins(values: Floats) -> Floats:
        share = above.reshape(-1, *[1] * (values.ndim - 1))
        rows = below.astype(int)
        return np.asarray((1 - share) * values[rows] + share * values[rows + 1])

    # Linear interpolation between planes dulls short waves; most of that is made up for here.
    boost = np.minimum(np.sinc(waves * PLANE_SPACING_M) ** -2, 1.5)
    u, v, w = (boost * np.sqrt(_kaimal(waves, scale)) for scale in _LENGTH_SCALES_M)
    area = np.diff(STRIP_EDGES**2) / np.diff(STRIP_EDGES**2).sum()
    over_disc = on_bins(np.sqrt(covariance[:, 0, :RINGS, :RINGS] @ area @ area))

    axial = np.zeros((len(waves), RINGS + 3, RINGS + 3))
    axial[:, :-2, :-2] = u[:, None, None] * on_bins(np.linalg.cholesky(covariance[:, 0]))
    axial[:, -2, -2] = 0.8 * v * over_disc
    axial[:, -1, -1] = 0.5 * w * over_disc
    factors = np.linalg.cholesky(2 * covariance[:, 1:, :RINGS, :RINGS])
    harmonic = u[:, None, None, None] * on_bins(factors)
    return axial.astype(np.float32), harmonic.astype(np.float32)


def _kaimal(waves: Floats, scale: float) -> Floats:
    """The share of the variance in each bin."""
    edges = np.append(0, waves + waves[1] / 2)
    shares = -np.diff((1 + 6 * scale * edges) ** (-2 / 3))
    shares[0] *= 4  # the inverse transform counts the mean at half the weight of the rest
    return np.asarray(shares)


def _ring_covariance(radius: float, waves_per_m: float) -> Floats:
    """Shape (harmonic, ring, ring), averaged across each ring. The hub is the last ring."""
    inside = (np.arange(_POINTS_PER_RING) + 0.5) / _POINTS_PER_RING
    points = radius * (STRIP_EDGES[:-1, None] + np.diff(STRIP_EDGES)[:, None] * inside)
    r = np.append(points, np.zeros(_POINTS_PER_RING))
    angle = np.arange(128) * (2 * math.pi / 128)
    distance = np.abs(r[:, None, None] - r[None, :, None] * np.exp(1j * angle))
    coherence = np.exp(
        -_COHERENCE_DECAY * math.hypot(waves_per_m, 0.12 / _LENGTH_SCALES_M[0]) * distance
    )
    terms = coherence @ np.cos(np.outer(angle, np.arange(HARMONICS + 1))) / len(angle)
    rings = terms.reshape(RINGS + 1, _POINTS_PER_RING, RINGS + 1, _POINTS_PER_RING, -1)
    return np.asarray(rings.mean(axis=(1, 3)).transpose(2, 0, 1))

"""Labelled vibration in memory, and the windows cut from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edge.monitors.bearings.model import without_sway
from edge.monitors.bearings.network import Singles
from firmware_io.block import Floats

Indices = NDArray[np.intp]
NOISE_DB = (12.0, 45.0)  # the signal-to-noise ratios that training adds
GAIN_DB = 1.5
COLOUR_DB = 2.0  # standard deviation of the gain at each of the equalizer's knots
_KNOTS = 24


@dataclass(frozen=True, slots=True)
class Example:
    """One recording."""

    label: str
    pieces: tuple[Singles, ...]  # unbroken, each (sensors, samples)


@dataclass(frozen=True, slots=True)
class Windows:
    values: Floats  # (windows, sensors, samples)
    labels: list[str]
    recordings: Indices


@dataclass(frozen=True, slots=True)
class Examples:
    sensors: tuple[str, ...]
    rate_hz: float
    recordings: tuple[Example, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(recording.label for recording in self.recordings))

    def only(self, sensors: Sequence[str]) -> "Examples":
        rows = [self.sensors.index(name) for name in sensors]
        recordings = tuple(
            replace(each, pieces=tuple(piece[rows] for piece in each.pieces))
            for each in self.recordings
        )
        return Examples(tuple(sensors), self.rate_hz, recordings)

    def windows(self, length: int, at_most: int | None = None, *, raw: bool = False) -> Windows:
        """Side by side, as the monitor cuts them. `at_most` thins each label's evenly.

        `raw` windows keep their slowest cycles.
        """
        cuts = [
            (index, piece[:, start : start + length])
            for index, recording in enumerate(self.recordings)
            for piece in recording.pieces
            for start in range(0, piece.shape[1] - length + 1, length)
        ]
        kept = []
        for label in self.labels:
            own = [cut for cut in cuts if self.recordings[cut[0]].label == label]
            count = min(len(own), at_most or len(own))
            kept += [own[place * len(own) // count] for place in range(count)]
        values = np.array([values for _, values in kept], np.float64)
        return Windows(
            values if raw else without_sway(values),
            [self.recordings[index].label for index, _ in kept],
            np.array([index for index, _ in kept]),
        )


class Sampler:
    """Draws windows that start anywhere, as many of each label."""

    def __init__(self, examples: Examples, length: int, rng: np.random.Generator) -> None:
        self.length, self.rng = length, rng
        self.pieces = [
            [
                piece
                for recording in examples.recordings
                if recording.label == label
                for piece in recording.pieces
                if piece.shape[1] >= length
            ]
            for label in examples.labels
        ]
        self.ends = [np.cumsum([piece.shape[1] for piece in own]) for own in self.pieces]
        self.windows = sum(int(ends[-1]) for ends in self.ends) // length

    def draw(self, count: int) -> tuple[Floats, Indices]:
        classes = (np.arange(count) + self.rng.integers(len(self.pieces))) % len(self.pieces)
        windows = []
        for label in classes:
            ends = self.ends[label]
            piece = self.pieces[label][np.searchsorted(ends, self.rng.integers(ends[-1]), "right")]
            start = self.rng.integers(piece.shape[1] - self.length + 1)
            windows.append(piece[:, start : start + self.length])
        return disturbed(without_sway(np.array(windows, np.float64)), self.rng), classes


def disturbed(windows: Floats, rng: np.random.Generator) -> Floats:
    """As other sensors would have given them: with their own gain and noise."""
    each = (*windows.shape[:2], 1)
    share = 10 ** (-rng.uniform(*NOISE_DB, (len(windows), 1, 1)) / 20)
    noise = share * windows.std(axis=-1, keepdims=True) * rng.standard_normal(windows.shape)
    return np.asarray((windows + noise) * 10 ** (rng.uniform(-GAIN_DB, GAIN_DB, each) / 20))


def random_gains(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Of an equalizer over the last axis, so that the network leans on no one line's height."""
    places = np.linspace(0, _KNOTS - 1, shape[-1])
    shares = np.maximum(1 - np.abs(places - np.arange(_KNOTS)[:, None]), 0)
    gains_db = rng.normal(0, COLOUR_DB, (*shape[:-1], _KNOTS)) @ shares
    return np.asarray(np.exp(gains_db * (np.log(10) / 20)))

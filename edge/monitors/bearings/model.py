"""A trained bearing classifier, and its file."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from edge.monitors.bearings.network import Layer, Network, Pooling, Singles, softmax
from edge.monitors.bearings.novelty import FEATURES, distance_db, fingerprint
from edge.monitors.model_file import Arrays, load_model, save_model
from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.section import Positive

KIND = "bearings"
UNKNOWN = "unknown"
RATE_TOLERANCE = 0.01
SHORTEST_WINDOW, LONGEST_WINDOW = 128, 1 << 18
_HEALTHY = ("healthy", "normal", "ok", "good")


def is_healthy(label: str) -> bool:
    return label.lower() in _HEALTHY


class Header(msgspec.Struct, frozen=True, kw_only=True):
    sensors: Annotated[tuple[str, ...], Meta(min_length=1)]
    rate_hz: Positive
    window: Annotated[int, Meta(ge=SHORTEST_WINDOW, le=LONGEST_WINDOW)]  # samples
    labels: Annotated[tuple[str, ...], Meta(min_length=2)]
    pooling: Pooling
    novelty_db: Positive


@dataclass(frozen=True, slots=True)
class Answer:
    label: str  # UNKNOWN for a window unlike the training windows of the network's choice
    probability: float
    distance_db: float


def without_sway(windows: Floats) -> Floats:
    """Less the slowest ten cycles: a sensor's offset or the tower's sway can dwarf the rest."""
    slow = _slow_shapes(windows.shape[-1])
    return windows - (windows @ slow) @ slow.T


@lru_cache(maxsize=2)
def _slow_shapes(samples: int) -> Floats:
    """Orthonormal. Cosines and a parabola, which together fit a slow wave right to the ends."""
    place = (np.arange(samples) + 0.5) / samples
    cosines = np.cos(np.pi * np.outer(place, np.arange(min(20, samples // 32))))
    return np.asarray(np.linalg.qr(np.column_stack([cosines, place, place**2]))[0])


def network_input(windows: Floats, projection: Floats, gains: Floats) -> Singles:
    """(..., sensors, samples) to (..., channels, samples), with a gain for each spectral line."""
    lines = np.fft.rfft(projection @ windows) * gains
    return np.fft.irfft(lines, windows.shape[-1]).astype(np.float32)


@dataclass(frozen=True, slots=True)
class BearingModel:
    header: Header
    projection: Floats  # (channels, sensors): scaling, or principal components
    gains: Floats  # (channels, lines): flatten the spectrum, so that weak bands count too
    network: Network
    fingerprints: tuple[Floats, ...]  # of training windows, for each label

    def classify(self, window: Floats) -> Answer:
        """`window` is (sensors, samples), in SI units."""
        with np.errstate(all="ignore"):  # absurd values overflow, and then count as novel
            window = without_sway(window)
            inputs = network_input(window, self.projection, self.gains)
            chances = softmax(self.network.logits(inputs))
            choice = int(chances.argmax())
            distance = distance_db(fingerprint(window), self.fingerprints[choice])
        if not np.isfinite(distance + chances[choice]):
            return Answer(UNKNOWN, 0.0, 999.0)
        label = self.header.labels[choice] if distance <= self.header.novelty_db else UNKNOWN
        return Answer(label, float(chances[choice]), distance)

    def save(self, path: Path) -> None:
        arrays: dict[str, Floats | Singles] = {"projection": self.projection, "gains": self.gains}
        for name, layers in (("conv", self.network.convolutions), ("dense", self.network.dense)):
            for index, (weights, biases) in enumerate(layers):
                arrays |= {f"{name}{index}.weights": weights, f"{name}{index}.biases": biases}
        arrays |= {f"fingerprints{index}": known for index, known in enumerate(self.fingerprints)}
        save_model(path, KIND, self.header, arrays)

    @classmethod
    def load(cls, path: Path) -> "BearingModel":
        header, arrays = load_model(path, KIND, Header)
        try:
            model = cls(
                header,
                arrays["projection"],
                arrays["gains"],
                Network(_layers(arrays, "conv"), header.pooling, _layers(arrays, "dense")),
                tuple(arrays[f"fingerprints{index}"] for index in range(len(header.labels))),
            )
        except KeyError as error:
            raise InputError(f"{path}: the model file is damaged: it lacks {error}") from error
        if misfit := model._misfit():
            raise InputError(f"{path}: the model file is damaged: {misfit}")
        return model

    def _misfit(self) -> str | None:
        sensors = len(self.header.sensors)
        if self.projection.shape[1:] != (sensors,) or not all(
            known.shape[1:] == (sensors, FEATURES) and len(known) for known in self.fingerprints
        ):
            return f"its arrays are not for {sensors} sensors"
        channels = len(self.projection)
        if self.gains.shape != (channels, self.header.window // 2 + 1):
            return "its gains do not fit its window"
        return self.network.misfit(channels, self.header.window, len(self.header.labels))


def _layers(arrays: Arrays, name: str) -> tuple[Layer, ...]:
    layers: list[Layer] = []
    while (stem := f"{name}{len(layers)}") + ".weights" in arrays:
        weights, biases = arrays[f"{stem}.weights"], arrays[f"{stem}.biases"]
        layers.append((weights.astype(np.float32), biases.astype(np.float32)))
    return tuple(layers)

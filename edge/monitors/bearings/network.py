"""The one-dimensional CNN, in NumPy."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Layer = tuple[Singles, Singles]  # weights as PyTorch holds them, and biases
Pooling = Literal["flatten", "mean"]
STRIDE = 2


def padding(kernel: int) -> tuple[int, int]:
    """Zeros before and after, such that a layer halves the length, rounding up."""
    return (kernel - 1) // 2, kernel // 2


@dataclass(frozen=True, slots=True)
class Network:
    convolutions: tuple[Layer, ...]
    pooling: Pooling
    dense: tuple[Layer, ...]

    def logits(self, window: Singles) -> Singles:
        """`window` is (channels, samples)."""
        maps = window
        for weights, biases in self.convolutions:
            before, after = padding(weights.shape[2])
            padded = np.zeros((len(maps), before + maps.shape[1] + after), np.float32)
            padded[:, before : before + maps.shape[1]] = maps
            patches = sliding_window_view(padded, weights.shape[2], axis=1)[:, ::STRIDE]
            columns = patches.transpose(0, 2, 1).reshape(-1, patches.shape[1])
            maps = np.maximum(weights.reshape(len(weights), -1) @ columns + biases[:, None], 0)
        features: Singles = maps.mean(axis=1) if self.pooling == "mean" else maps.ravel()
        for weights, biases in self.dense[:-1]:
            features = np.maximum(weights @ features + biases, 0)
        weights, biases = self.dense[-1]
        return weights @ features + biases

    def misfit(self, channels: int, samples: int, classes: int) -> str | None:
        """Why the layers do not join, if they do not."""
        width = channels
        for index, (weights, biases) in enumerate(self.convolutions):
            joins = weights.ndim == 3 and weights.size and weights.shape[1] == width
            if not joins or biases.shape != weights.shape[:1]:
                return f"convolution {index + 1} has the wrong shape"
            width, samples = len(weights), -(-samples // STRIDE)
        width *= samples if self.pooling == "flatten" else 1
        for index, (weights, biases) in enumerate(self.dense):
            if weights.shape[1:] != (width,) or biases.shape != weights.shape[:1]:
                return f"dense layer {index + 1} has the wrong shape"
            width = len(weights)
        return None if self.dense and width == classes else "it has not one output for each label"


def softmax(logits: Singles) -> Singles:
    weights = np.exp(logits - logits.max())
    return np.asarray(weights / weights.sum())

"""The two sizes of the CNN."""

from dataclasses import dataclass

from edge.monitors.bearings.network import Pooling


@dataclass(frozen=True, slots=True)
class Shape:
    kernels: tuple[int, ...]
    filters: tuple[int, ...]
    pooling: Pooling
    hidden: tuple[int, ...]
    learning_rate: float


SHAPES = {
    # Averaging over time makes it blind to where a window starts, so it needs far less data.
    "compact": Shape((31, 9, 9, 7, 5, 3), (16, 16, 16, 32, 32, 32), "mean", (20,), 1e-2),
    # Table 9 of Dibaj, Gao and Nejad.
    "paper": Shape(
        (326, 163, 81, 27, 9, 3), (8, 16, 32, 64, 128, 256), "flatten", (100, 50, 20), 1e-3
    ),
}

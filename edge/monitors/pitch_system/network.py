"""The network of Cho et al. (two hidden layers, ReLU, softmax), run from plain arrays."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from edge.monitors.model_file import Arrays, load_model, save_model
from edge.monitors.pitch_system.features import FEATURES
from firmware_io.block import Floats
from firmware_io.errors import InputError

SENSOR_FAULTS = ("sensor_bias", "sensor_fixed")
VALVE_FAULTS = ("valve_friction", "slit_lock", "wrong_voltage", "short_circuit")
UNKNOWN = "unknown"
NAMES = (*SENSOR_FAULTS, *VALVE_FAULTS, UNKNOWN)

KIND = "pitch"
DEFAULT_PATH = Path(__file__).with_name("default_model.npz")
LAYERS = 3


class Header(msgspec.Struct, frozen=True):
    labels: tuple[str, ...]
    features: tuple[str, ...]
    recordings: int = 0  # that it was trained on


@dataclass(frozen=True, slots=True)
class Network:
    """`arrays` holds the input's `mean` and `scale`, and each layer's `weights` and `biases`.

    A softmax names anything, so it also holds `examples` of each label, with their `example_labels`
    and the `reach` within which a window is still like them.
    """

    header: Header
    arrays: Arrays

    def scores(self, features: Floats) -> Floats:
        """In the order of `NAMES`."""
        arrays = self.arrays
        values = point = (features - arrays["mean"]) / arrays["scale"]
        for layer in range(LAYERS):
            values = values @ arrays[f"weights{layer}"] + arrays[f"biases{layer}"]
            if layer < LAYERS - 1:
                values = np.maximum(values, 0)
        shares = np.exp(values - values.max())
        best = int(shares.argmax())
        examples = arrays["examples"][arrays["example_labels"] == best]
        scores = np.zeros(len(NAMES))
        if np.linalg.norm(examples - point, axis=1).min() <= arrays["reach"][best]:
            scores[[NAMES.index(label) for label in self.header.labels]] = shares / shares.sum()
        else:
            scores[-1] = 1
        return scores

    def save(self, path: Path) -> None:
        save_model(path, KIND, self.header, self.arrays)


@cache
def default_network() -> Network:
    return load_network(DEFAULT_PATH)


def load_network(path: Path) -> Network:
    header, arrays = load_model(path, KIND, Header)
    problem = _unsuitable(header, arrays)
    if problem:
        raise InputError(f"{path}: {problem}; fit it again with `rotorwatch train pitch`")
    return Network(header, arrays)


def _unsuitable(header: Header, arrays: Arrays) -> str | None:
    labels, inputs = len(header.labels), len(FEATURES)
    if header.features != FEATURES:
        return "the model was trained on other features than this release computes"
    if labels < 2 or len(set(header.labels) & set(NAMES)) < labels:
        return f"the model's labels must be two or more of {', '.join(NAMES)}"

    def length(name: str) -> int:
        return arrays[name].size if name in arrays else 0

    widths = [inputs, *(length(f"biases{layer}") for layer in range(LAYERS - 1)), labels]
    shapes: dict[str, tuple[int, ...]] = {
        "mean": (inputs,),
        "scale": (inputs,),
        "reach": (labels,),
        "example_labels": (length("example_labels"),),
        "examples": (length("example_labels"), inputs),
    }
    for layer in range(LAYERS):
        shapes[f"biases{layer}"] = (widths[layer + 1],)
        shapes[f"weights{layer}"] = (widths[layer], widths[layer + 1])
    for name, shape in shapes.items():
        if name not in arrays or arrays[name].shape != shape:
            return f"the model's array {name!r} is missing or has the wrong shape"
        if (np.abs(arrays[name].astype(float)) > 1e6).any():
            return f"the model's array {name!r} is out of range"
    if (arrays["scale"] < 1e-6).any():
        return "the model's array 'scale' is out of range"
    if set(arrays["example_labels"].tolist()) != set(range(labels)):
        return "the model lacks examples of one of its labels"
    return None

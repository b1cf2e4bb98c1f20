"""The method of Cho et al. as they describe it, to compare with.

Fixed filters at 10 Hz, one threshold on each residual's energy, and a network that reads 20 s of
the four raw signals. The paper gives no threshold or energy window, and its scaling can be read in
two ways, so those are chosen here in its favour.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edge.monitors.pitch_system.filtering import innovations
from edge.monitors.pitch_system.frames import SIGNALS
from edge.monitors.pitch_system.model import IDEAL_VALVE, Response
from edge.monitors.pitch_system.sliding import trailing
from firmware_io.block import Block, Floats
from sim_harness.turbine.actuator_settings import SIX_FAULTS

STEP_S = 0.1
WINDOW = 200
ENERGY_STEPS = 8
MARGIN = 1.1  # of a threshold over the largest healthy energy
CLOSE = 0.5
TRAINING_WINDOWS, VALIDATION_WINDOWS = 90_000, 20_000  # those of the paper's chosen model
MOST_EPOCHS = 1000  # the paper's
PATIENCE = 20  # epochs without a lower validation loss, after which the network only overfits
_PITCH = Response(frequency_rad_s=11.11, damping=0.6)


def sampled(block: Block) -> Floats:
    """Shape (quantity, blade, step)."""
    every = round(STEP_S / (block.time[1] - block.time[0]))
    return np.array([block.signals[name][::every] for name in SIGNALS]).reshape(4, 3, -1)


def energies(signals: Floats) -> Floats:
    """Shape (pitch or valve, blade, step); zero while the filters settle."""
    residuals = np.array(
        [innovations(_PITCH, STEP_S, *signals[:2]), innovations(IDEAL_VALVE, STEP_S, *signals[2:])]
    )
    residuals[..., :20] = 0
    return np.sqrt(trailing(np.add, residuals**2, ENERGY_STEPS))


def thresholds_of(healthy: Sequence[Floats]) -> Floats:
    largest: Floats = np.max([energies(each).max(axis=(1, 2)) for each in healthy], axis=0)
    return MARGIN * largest


class Fit(NamedTuple):
    span: Floats | None  # the lowest and highest of each signal, or None to scale each window alone
    network: Any  # as it was at its lowest validation loss
    best_epoch: int
    epochs: int
    accuracy: float  # on the validation windows


@dataclass(frozen=True)
class PlainMethod:
    thresholds: Floats
    fit: Fit

    def alarms(self, signals: Floats) -> Floats:
        """For each blade and step, the larger energy in thresholds."""
        ratios: Floats = (energies(signals) / self.thresholds[:, None, None]).max(axis=0)
        return ratios

    def diagnose(self, signals: Floats) -> tuple[str, int, float, float] | None:
        """The fault, its blade, and the times at which it was detected and named."""
        ratios = self.alarms(signals)
        over = np.flatnonzero(ratios.max(axis=0) > 1)
        if not len(over):
            return None
        first = int(over[0])
        blade = int(ratios[:, first].argmax())
        starts = [
            s
            for s in range(first, first + WINDOW + 1, WINDOW // 2)
            if s + WINDOW <= ratios.shape[1]
        ]
        if not starts:
            return "unknown", blade + 1, first * STEP_S, np.inf
        windows = np.array([signals[:, blade, start : start + WINDOW] for start in starts])
        scores = self.fit.network.predict_proba(_scaled(windows, self.fit.span))
        votes = 1 if np.diff(np.sort(scores[0])[-2:])[0] > CLOSE else len(starts)
        name = SIX_FAULTS[int(scores[:votes].sum(axis=0).argmax())]
        return name, blade + 1, first * STEP_S, (starts[votes - 1] + WINDOW) * STEP_S


Windows = tuple[np.ndarray, np.ndarray]  # shape (window, quantity, step), and the faults' numbers


def fit_network(faulty: Sequence[tuple[int, Floats]], share: float = 1.0) -> Fit:
    """`faulty` holds each run's fault number and its faulty blade's signals from the onset on.

    Every fifth run is kept for validation. `share` is of the paper's numbers of windows.
    """
    rng = np.random.default_rng(0)
    taught = [run for index, run in enumerate(faulty) if index % 5]
    training = _drawn(taught, round(share * TRAINING_WINDOWS), rng)
    validation = _drawn(faulty[::5], round(share * VALIDATION_WINDOWS), rng)
    span = np.array([training[0].min(axis=(0, 2)), training[0].max(axis=(0, 2))])
    fits = (_trained(training, validation, each) for each in (span, None))
    return max(fits, key=lambda fit: fit.accuracy)


def _drawn(runs: Sequence[tuple[int, Floats]], count: int, rng: np.random.Generator) -> Windows:
    chosen = rng.integers(len(runs), size=count)
    windows = np.empty((count, 4, WINDOW), np.float32)
    for window, run in zip(windows, chosen, strict=True):
        start = rng.integers(runs[run][1].shape[1] - WINDOW)
        window[:] = runs[run][1][:, start : start + WINDOW]
    return windows, np.array([number for number, _ in runs])[chosen]


def _trained(training: Windows, validation: Windows, span: Floats | None) -> Fit:
    """The paper keeps the network with the lowest validation loss."""
    from sklearn.metrics import log_loss
    from sklearn.neural_network import MLPClassifier

    inputs, checks = _scaled(training[0], span), _scaled(validation[0], span)
    classes = np.arange(len(SIX_FAULTS))
    # With a number for its seed, every call would shuffle the windows alike.
    best = network = MLPClassifier((100, 100), random_state=np.random.RandomState(0))
    best_epoch, least = 0, math.inf
    for epoch in range(1, MOST_EPOCHS + 1):
        network.partial_fit(inputs, training[1], classes=classes)
        loss = log_loss(validation[1], network.predict_proba(checks), labels=classes)
        if loss < least:
            best, best_epoch, least = copy.deepcopy(network), epoch, loss
        elif epoch >= best_epoch + PATIENCE:
            break
    return Fit(span, best, best_epoch, epoch, best.score(checks, validation[1]))


def _scaled(windows: np.ndarray, span: Floats | None) -> np.ndarray:
    if span is None:
        low, high = windows.min(axis=2, keepdims=True), windows.max(axis=2, keepdims=True)
    else:
        low, high = span[:, :, None]
    scaled: np.ndarray = (windows - low) / (high - low + 1e-9) - 0.5
    return scaled.reshape(len(windows), -1).astype(np.float32)

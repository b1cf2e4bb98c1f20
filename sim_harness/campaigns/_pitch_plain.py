"""The method of Cho et al. as they describe it, to compare with.

Fixed filters at 10 Hz, one threshold on each residual's energy, and a network that reads 20 s of
the four raw signals. The paper gives no threshold or energy window, and its scaling can be read in
two ways, so those are chosen here in its favour.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True)
class PlainMethod:
    thresholds: Floats
    span: Floats | None  # the lowest and highest of each signal, or None to scale each window alone
    network: Any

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
        scores = self.network.predict_proba(_scaled(windows, self.span))
        votes = 1 if np.diff(np.sort(scores[0])[-2:])[0] > CLOSE else len(starts)
        name = SIX_FAULTS[int(scores[:votes].sum(axis=0).argmax())]
        return name, blade + 1, first * STEP_S, (starts[votes - 1] + WINDOW) * STEP_S


def fit_plain(
    healthy: Sequence[Floats], faulty: Sequence[tuple[int, Floats]], samples: int
) -> PlainMethod:
    """`faulty` holds each run's fault number and its faulty blade's signals from the onset on."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    thresholds = MARGIN * np.max([energies(each).max(axis=(1, 2)) for each in healthy], axis=0)
    rng = np.random.default_rng(0)
    runs = rng.integers(len(faulty), size=samples)
    windows = np.empty((samples, 4, WINDOW), np.float32)
    for window, run in zip(windows, runs, strict=True):
        start = rng.integers(faulty[run][1].shape[1] - WINDOW)
        window[:] = faulty[run][1][:, start : start + WINDOW]
    labels = np.array([number for number, _ in faulty])[runs]
    checks = runs % 5 == 0

    fits = []
    for span in (np.array([windows.min(axis=(0, 2)), windows.max(axis=(0, 2))]), None):
        inputs = _scaled(windows, span)
        network = MLPClassifier((100, 100), max_iter=40, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            network.fit(inputs[~checks], labels[~checks])
        fits.append((network.score(inputs[checks], labels[checks]), span, network))
    _, span, network = max(fits, key=lambda fit: fit[0])
    return PlainMethod(thresholds, span, network)


def _scaled(windows: np.ndarray, span: Floats | None) -> np.ndarray:
    if span is None:
        low, high = windows.min(axis=2, keepdims=True), windows.max(axis=2, keepdims=True)
    else:
        low, high = span[:, :, None]
    scaled: np.ndarray = (windows - low) / (high - low + 1e-9) - 0.5
    return scaled.reshape(len(windows), -1).astype(np.float32)

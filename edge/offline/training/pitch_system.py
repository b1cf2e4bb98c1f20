"""Fits the network to the windows that the monitor itself would show it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.findings import PitchSystem
from edge.monitors.pitch_system.cases import VOTES, Scorer
from edge.monitors.pitch_system.features import FEATURES
from edge.monitors.pitch_system.monitor import PitchSystemMonitor
from edge.monitors.pitch_system.network import NAMES, Header, Network
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block, Floats

HIDDEN_LAYERS = (100, 100)
EXAMPLES = 60  # kept for each label
REACH = 2.0  # times the distance within which nearly all of a label's windows have an example
LEAST_REACH = 2.5  # standard deviations; a few windows say little about a label's spread
JITTER = 0.15  # standard deviations of noise, so that no one feature is trusted blindly
SAMPLES = 3000  # of each label, drawn with that noise


def findings_of(
    blocks: Iterable[Block], config: Config, calibration: Calibration, score: Scorer | None = None
) -> list[PitchSystem]:
    """The pitch-system monitor's finding after each block, and at the end."""
    monitor = PitchSystemMonitor(config, calibration, score)
    found = [each for step in prepared(blocks, config) for each in monitor.update(*step)]
    found += monitor.finish() or ()
    return [finding for finding in found if isinstance(finding, PitchSystem)]


def windows_of(blocks: Iterable[Block], config: Config, calibration: Calibration) -> list[Floats]:
    """The features for the first votes on whatever fault the monitor finds in a recording."""
    windows: list[Floats] = []

    def undecided(features: Floats) -> Floats:
        windows.append(features)
        return np.zeros(len(NAMES))

    findings_of(blocks, config, calibration, undecided)
    return windows[:VOTES]


def fit_network(windows: Mapping[str, Sequence[Floats]], recordings: int, seed: int) -> Network:
    """`windows` holds at least one for each of two or more labels."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    rng = np.random.default_rng(seed)
    everything = np.concatenate([np.array(each) for each in windows.values()])
    mean, scale = everything.mean(axis=0), np.maximum(everything.std(axis=0), 0.2)
    groups = [(np.array(each) - mean) / scale for each in windows.values()]
    drawn = np.concatenate([rng.choice(group, SAMPLES) for group in groups])
    drawn += rng.normal(0, JITTER, drawn.shape)
    network = MLPClassifier(HIDDEN_LAYERS, alpha=0.02, max_iter=25, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(drawn, np.repeat(np.arange(len(groups)), SAMPLES))
        examples = [
            KMeans(min(EXAMPLES, -(-len(group) // 4)), random_state=seed).fit(group)
            for group in groups
        ]
    distances = [k.transform(group).min(axis=1) for k, group in zip(examples, groups, strict=True)]
    weights, biases = list(network.coefs_), list(network.intercepts_)
    if len(groups) == 2:  # scikit-learn then has a single, logistic output
        weights[-1] = np.hstack([np.zeros_like(weights[-1]), weights[-1]])
        biases[-1] = np.hstack([0.0, biases[-1]])
    arrays = {
        "mean": mean,
        "scale": scale,
        **{f"weights{layer}": each for layer, each in enumerate(weights)},
        **{f"biases{layer}": each for layer, each in enumerate(biases)},
        "examples": np.concatenate([k.cluster_centers_ for k in examples]),
        "example_labels": np.repeat(np.arange(len(groups)), [k.n_clusters for k in examples]),
        "reach": np.array(
            [max(REACH * np.quantile(each, 0.98), LEAST_REACH) for each in distances]
        ),
    }
    header = Header(tuple(windows), FEATURES, recordings)
    return Network(header, {name: each.astype(np.float32) for name, each in arrays.items()})

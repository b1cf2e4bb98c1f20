"""Ranks sensors by correlation and principal components, and picks the fewest that suffice."""

from dataclasses import dataclass

import numpy as np

from edge.monitors.bearings.novelty import fingerprint
from edge.offline.training.bearings.examples import Indices, Windows, disturbed
from firmware_io.block import Floats

_FOLDS = 3
_BANDS = 32
_AS_GOOD = 0.005  # of accuracy
_BEAM = 8  # sets of each size that are grown further


@dataclass(frozen=True, slots=True)
class Components:
    """Principal components of the standardized sensors, the largest first."""

    spread: Floats  # each sensor's standard deviation
    variances: Floats
    axes: Floats  # (components, sensors)

    @classmethod
    def of(cls, windows: Floats) -> "Components":
        covariance = _covariances(windows).mean(axis=0)
        spread = np.sqrt(np.diag(covariance)) + 1e-30
        variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
        return cls(spread, np.maximum(variances[::-1], 1e-9), axes.T[::-1])

    @property
    def projection(self) -> Floats:
        """From the sensors to components of unit variance."""
        return np.asarray(self.axes / self.spread / np.sqrt(self.variances)[:, None])


@dataclass(frozen=True, slots=True)
class Ranking:
    correlation: Floats  # mean over the windows of |ρ|
    variance_shares: Floats  # of the components
    order: list[int]  # of the sensors, the most telling first
    merit: Floats
    trials: list[tuple[tuple[int, ...], float]]  # the best set of each size, and its accuracy
    chosen: tuple[int, ...]


def correlations(windows: Floats) -> Floats:
    """Pearson's ρ between the sensors, in each window."""
    covariances = _covariances(windows)
    spread = np.sqrt(np.einsum("wii->wi", covariances)) + 1e-30
    return np.asarray(covariances / (spread[:, :, None] * spread[:, None, :]))


def rank_sensors(windows: Windows, keep: int | None, rng: np.random.Generator) -> Ranking:
    """`keep` fixes how many are chosen."""
    classes = np.unique(windows.labels, return_inverse=True)[1]
    correlation = np.abs(correlations(windows.values)).mean(axis=0)
    components = Components.of(windows.values)
    # A sensor's merit is that of the components in it, by its squared correlation with each.
    separation = _separation(fingerprint(components.projection @ windows.values), classes)
    merit = (separation * components.variances) @ components.axes**2
    order: list[int] = []
    while len(order) < len(merit):
        fresh = merit * (1 - correlation[order].max(axis=0, initial=0) ** 2)
        fresh[order] = -1
        order.append(int(fresh.argmax()))

    prints = fingerprint(disturbed(windows.values, rng), _BANDS)
    trials = _best_sets(prints, classes, _folds(classes, windows.recordings), order)
    enough = max(accuracy for _, accuracy in trials) - _AS_GOOD
    fewest = next(sensors for sensors, accuracy in trials if accuracy >= enough)
    chosen = trials[keep - 1][0] if keep else fewest
    shares = components.variances / components.variances.sum()
    return Ranking(correlation, shares, order, merit, trials, chosen)


def _covariances(windows: Floats) -> Floats:
    centred = windows - windows.mean(axis=-1, keepdims=True)
    return np.asarray(centred @ centred.transpose(0, 2, 1) / windows.shape[-1])


def _separation(prints: Floats, classes: Indices) -> Floats:
    """For each channel, the share of its fingerprint's variance that the labels explain."""
    means = np.stack([prints[classes == each].mean(axis=0) for each in np.unique(classes)])
    return np.asarray((means[classes].var(axis=0) / (prints.var(axis=0) + 1e-12)).mean(axis=-1))


def _folds(classes: Indices, recordings: Indices) -> Indices:
    """Deals each label's recordings into folds. A label's only recording is never held out."""
    folds = np.full(len(classes), -1)
    for each in np.unique(classes):
        own, places = np.unique(recordings[classes == each], return_inverse=True)
        if len(own) > 1:
            folds[classes == each] = places % _FOLDS
    return folds


def _best_sets(
    prints: Floats, classes: Indices, folds: Indices, order: list[int]
) -> list[tuple[tuple[int, ...], float]]:
    """Sets grow one sensor at a time. Of equally good ones, the higher ranked wins."""
    beam: list[tuple[int, ...]] = [()]
    best = []
    for _ in order:
        grown = {
            tuple(sorted({*ranks, new}))
            for ranks in beam
            for new in range(len(order))
            if new not in ranks
        }
        scores = {
            ranks: _accuracy(prints[:, [order[rank] for rank in ranks]], classes, folds)
            for ranks in sorted(grown)
        }
        beam = sorted(scores, key=scores.__getitem__, reverse=True)[:_BEAM]
        best.append((tuple(order[rank] for rank in beam[0]), scores[beam[0]]))
    return best


def _accuracy(prints: Floats, classes: Indices, folds: Indices) -> float:
    """Of a linear discriminant on held-out recordings: a quick stand-in for the network."""
    features = prints.reshape(len(prints), -1)
    everything = np.ones(len(classes), bool)
    splits = [(folds != fold, folds == fold) for fold in np.unique(folds[folds >= 0])]
    right = []
    for train, test in splits or [(everything, everything)]:
        means = np.stack(
            [features[train & (classes == c)].mean(axis=0) for c in np.unique(classes)]
        )
        scatter = features[train] - means[classes[train]]
        covariance = scatter.T @ scatter / len(scatter) + 0.25 * np.eye(features.shape[1])
        weights = np.linalg.solve(covariance, means.T)
        scores = features[test] @ weights - np.einsum("cf,fc->c", means, weights) / 2
        right.append(scores.argmax(axis=1) == classes[test])
    return float(np.concatenate(right).mean())

"""The shallow classifiers that Dibaj, Gao and Nejad set beside their CNN."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from edge.offline.training.bearings.examples import Windows
from edge.offline.training.bearings.sensors import correlations
from edge.offline.training.confusion import Confusion
from firmware_io.block import Floats


def baselines(train: Windows, test: Windows, seed: int) -> dict[str, Confusion]:
    """Both see each sensor's RMS and each pair's correlation."""
    classifiers = {
        "SVM": SVC(C=1.0, kernel="rbf"),
        "MLP": MLPClassifier(
            (100, 50, 10), "logistic", learning_rate_init=0.01, max_iter=200, random_state=seed
        ),
    }
    labels = list(dict.fromkeys(train.labels))
    known, unseen = _features(train.values), _features(test.values)
    results = {}
    for name, classifier in classifiers.items():
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fitted = make_pipeline(StandardScaler(), classifier).fit(known, train.labels)
        results[name] = Confusion(labels, test.labels, map(str, fitted.predict(unseen)))
    return results


def _features(windows: Floats) -> Floats:
    first, second = np.triu_indices(windows.shape[1], 1)
    return np.hstack([windows.std(axis=-1), correlations(windows)[:, first, second]])

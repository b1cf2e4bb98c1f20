"""The shallow classifiers that Dibaj, Gao and Nejad set beside their CNN."""

from collections import Counter
from typing import Literal

import numpy as np
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import LabelEncoder, StandardScaler
from sklearn.svm import SVC

from edge.offline.training.bearings.examples import Windows
from edge.offline.training.bearings.sensors import correlations
from edge.offline.training.confusion import Confusion
from firmware_io.block import Floats

Kind = Literal["SVM", "MLP"]
Features = Literal["RMS", "correlations", "both"]

_PATIENCE, _MOST_EPOCHS = 100, 20_000  # it ends by the first, and warns if by the second
_FEWEST_TO_VALIDATE = 50  # windows of each label, of which a tenth can be spared


class ShallowClassifier:
    """For one wind condition, from raw windows: the paper keeps the winds apart."""

    def __init__(self, kind: Kind, train: Windows, features: Features = "both") -> None:
        self.labels = list(dict.fromkeys(train.labels))
        self._features, self._codes = features, LabelEncoder().fit(train.labels)
        self._model = make_pipeline(StandardScaler(), _untrained(kind, train))
        self._model.fit(self._inputs(train.values), self._codes.transform(train.labels))

    def score(self, test: Windows) -> Confusion:
        answers = self._codes.inverse_transform(self._model.predict(self._inputs(test.values)))
        return Confusion(self.labels, test.labels, map(str, answers))

    def _inputs(self, windows: Floats) -> Floats:
        first, second = np.triu_indices(windows.shape[1], 1)
        rms, pairs = windows.std(axis=-1), correlations(windows)[:, first, second]
        sets = {"RMS": [rms], "correlations": [pairs], "both": [rms, pairs]}
        return np.hstack(sets[self._features])


def _untrained(kind: Kind, train: Windows) -> SVC | MLPClassifier:
    if kind == "SVM":
        return SVC(C=1.0, kernel="rbf")
    return MLPClassifier(
        (100, 50, 10),
        "logistic",
        learning_rate_init=0.01,
        early_stopping=min(Counter(train.labels).values()) >= _FEWEST_TO_VALIDATE,
        n_iter_no_change=_PATIENCE,
        tol=1e-3,
        max_iter=_MOST_EPOCHS,
        random_state=0,
    )

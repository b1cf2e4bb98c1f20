"""The bearing classifier on measured vibration from Case Western Reserve University."""

from collections.abc import Sequence
from pathlib import Path

from edge.config import Config
from edge.monitors.bearings.model import UNKNOWN
from edge.offline.training.bearings.examples import Examples
from edge.offline.training.extras import require_training_extra
from edge.offline.training.labelled import Labelled
from edge.offline.training.progress import silent
from sim_harness.study import Report, Study, Table

LABELS = {"inner": "inner_race", "outer": "outer_race", "ball": "ball"}
SENSORS = ("DE", "FE", "BA")
WINDOW = 2000


def examples(folder: Path, patterns: Sequence[str]) -> Examples:
    from edge.offline.training.bearings.reading import read_examples

    recordings = [
        Labelled(label, path)
        for (prefix, label) in LABELS.items()
        for pattern in patterns
        for path in sorted(folder.glob(f"{prefix}_{pattern}.npz"))
    ]
    return read_examples(recordings, SENSORS, Config(), silent, print)


def run(study: Study) -> Report:
    folder = study.data_folder("field/cwru")
    require_training_extra("torch", "sklearn")
    from edge.offline.training.bearings.recipe import Recipe, compare, train

    loads = examples(folder, ["*_0hp"]), examples(folder, ["*_1hp"])
    sizes = examples(folder, ["007_*", "021_*"]), examples(folder, ["014_*"])
    plain = Recipe(WINDOW, epochs=study.count(20), seed=study.seed)
    cases = {
        "0 hp to 1 hp": (loads, plain),
        "defects of 0.007 and 0.021 inch to 0.014": (sizes, plain),
    }
    rows = []
    for name, ((known, unseen), recipe) in cases.items():
        model = train(known, recipe).model
        scores = compare(model, known, unseen)
        right = [f"{100 * score.accuracy:.1f} %" for score in scores.values()]
        novel = sum(scores["CNN"].counts[label, UNKNOWN] for label in LABELS.values())
        rows.append([name, ", ".join(model.header.sensors), scores["CNN"].total, *right, novel])
    return Report(
        "The bearing classifier on measured vibration",
        [
            "The random equalizer in training was chosen while looking at these records, so they "
            "are not a blind test.",
            Table(
                "The classifier: inner race against outer race against ball",
                ["trained and tested", "sensors", "windows", "CNN", "SVM", "MLP", "CNN `unknown`"],
                rows,
                "From 0 hp to 1 hp the same nine bearings are on both sides. The last row tests "
                "bearings that the model has not met, which is what a user needs.",
            ),
        ],
        source="measured and labelled by the Case Western Reserve University Bearing Data Center",
    )

"""The bearing methods on measured vibration from Case Western Reserve University."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edge.config import Config
from edge.monitors.bearings.inputs import vibration_signals
from edge.monitors.bearings.model import UNKNOWN
from edge.monitors.bearings.settings import Bearing, FaultOrders
from edge.offline.training.bearings.examples import Examples
from edge.offline.training.extras import require_training_extra
from edge.offline.training.labelled import Labelled
from edge.offline.training.progress import silent
from firmware_io.recordings import read_recordings
from sim_harness.campaigns._bearings import last_finding
from sim_harness.study import Report, Study, Table

ORDERS = FaultOrders(inner_race=5.415, outer_race=3.585, ball=4.714)
CONFIG = Config(bearings=(Bearing(name="hs", signal="DE [g]", shaft_ratio=97.0, orders=ORDERS),))
LABELS = {"inner": "inner_race", "outer": "outer_race", "ball": "ball"}
SENSORS = ("DE", "FE", "BA")
WINDOW = 2000


def envelope_row(path: Path) -> list[object]:
    finding = last_finding(read_recordings(path, extra=vibration_signals(CONFIG)), CONFIG)
    prominence = finding.readings[0].values.get("prominence_db")
    return [path.stem, finding.state, finding.level, finding.fault, prominence]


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
        "0 hp to 1 hp (target: 97 %)": (loads, plain),
        "the same, two principal components": (loads, replace(plain, components=2)),
        "the same, the paper's network on DE": (
            (loads[0].only(["DE"]), loads[1]),
            replace(plain, network="paper", epochs=study.count(10)),
        ),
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
        "Bearing methods on measured vibration",
        [
            "These records also guided the design: the envelope's 20 dB rule and the random "
            "equalizer in training were chosen while looking at them. They are not a blind test.",
            Table(
                "The envelope, with no training",
                ["record", "state", "level", "fault", "prominence (dB)"],
                study.map(envelope_row, sorted(folder.glob("*.npz")), "envelope"),
                "Target: the six `inner` records, `outer_007` and `outer_021` named rightly, and "
                "the healthy one `ok`. The other records are damaged too, but hardly show it in "
                "an envelope: an `ok` for one of them is a miss.",
            ),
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

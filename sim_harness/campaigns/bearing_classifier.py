"""The bearing CNN beside the paper's SVM and MLP, and all bearing methods on healthy gearboxes."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

import numpy as np
from msgspec.structs import replace

from edge.config import Config
from edge.monitors.bearings.model import BearingModel
from edge.monitors.bearings.settings import VibrationSettings
from edge.offline.training.bearings.examples import Example, Examples
from edge.offline.training.confusion import Confusion
from edge.offline.training.extras import require_training_extra
from sim_harness.campaigns._bearings import findings, installation
from sim_harness.study import Report, Study, Table
from sim_harness.turbine import Scenario, Waves, Weather, Wind
from sim_harness.turbine.gearbox_settings import SENSORS, GearboxSettings
from sim_harness.vibration import (
    PAPER_CLASSES,
    PAPER_CONDITIONS,
    STREAM_HZ,
    bearing_table,
    gearbox_blocks,
)

WINDOW = 2000
SEA = Waves(height_m=4, period_s=11)
UNSEEN_WINDS = (9.5, 18.0)
SNR_DB = 20.0
HOURS, GEARBOXES = 12, 3
WATCHED = (bearing_table("main"), bearing_table("high_speed"))
PAPER_SENSORS = {
    "the paper's four": tuple(name for name in SENSORS if name.endswith("_axial")),
    "the paper's best two": ("main_axial", "intermediate_axial"),
}


def record(case: tuple[str, Scenario], seconds: float, snr_db: float | None) -> Example:
    label, scenario = case
    blocks = gearbox_blocks(scenario, PAPER_CLASSES[label], seconds + 1)
    values = np.hstack([[block.signals[name] for name in SENSORS] for block in blocks])
    if snr_db is not None:
        noise = np.random.default_rng(scenario.seed).standard_normal(values.shape)
        values += 10 ** (-snr_db / 20) * values.std(axis=1, keepdims=True) * noise
    return Example(label, (values.astype(np.float32),))


def examples(
    study: Study, name: str, condition: Scenario, each: int, snr_db: float | None = None
) -> Examples:
    """Of a minute each. Every one has a seed, and so a gearbox, a wind and a sea, of its own."""
    cases = [
        (label, replace(condition, seed=seed))
        for label in PAPER_CLASSES
        for seed in study.seeds(each, f"{name} {label} {condition.wind.speed}")
    ]
    trial = partial(record, seconds=60, snr_db=snr_db)
    return Examples(SENSORS, STREAM_HZ, tuple(study.map(trial, cases, name)))


def healthy_run(seed: int, hours: float, model: Path) -> Counter[tuple[str, str]]:
    """How often each method, and the whole finding, was in each state."""
    config = Config(bearings=WATCHED, vibration=VibrationSettings(model=model))
    signals = {*BearingModel.load(model).header.sensors, *(each.signal for each in WATCHED)}
    weather = Weather(persistence_h=4, hours_between_storms=40, hours_between_stops=20)
    scenario = Scenario(seed=seed, weather=weather, waves=SEA)
    counts: Counter[tuple[str, str]] = Counter()
    for finding in findings(
        installation(scenario, GearboxSettings(), hours, signals, True), config
    ):
        counts["the finding", finding.severity] += 1
        for reading in finding.readings:
            if reading.method != "rms":
                counts[f"{reading.method}, {reading.component}", reading.state] += 1
    return counts


def run(study: Study) -> Report:
    require_training_extra("torch", "sklearn")
    from edge.offline.training.bearings.recipe import Recipe, train

    known = {each.wind.speed: examples(study, "training", each, 20) for each in PAPER_CONDITIONS}
    tests = {each.wind.speed: examples(study, "test", each, 12) for each in PAPER_CONDITIONS}
    for speed in UNSEEN_WINDS:
        condition = Scenario(wind=Wind(speed=speed), waves=SEA)
        tests[speed] = examples(study, "noisy", condition, 6, SNR_DB)
    recordings = tuple(each for own in known.values() for each in own.recordings)
    pooled = Examples(SENSORS, STREAM_HZ, recordings)
    rows: list[list[object]] = []
    for name, sensors in {**PAPER_SENSORS, "our best two": SENSORS}.items():
        keep = len(sensors) if name in PAPER_SENSORS else 2
        recipe = Recipe(WINDOW, keep=keep, epochs=study.count(20), seed=study.seed)
        model = train(pooled.only(sensors), recipe).model
        rows += ([name, *row] for row in _comparison(model, known, tests))
    return Report(
        "The bearing classifier",
        [
            f"Trained on {len(recordings)} one-minute recordings on a floating spar, each of "
            "another gearbox. Of eight sensors our best two are "
            f"`{'` and `'.join(model.header.sensors)}`.",
            Table(
                "Ten-second windows called rightly, of four classes",
                ["sensors", "wind (m/s)", "windows", "CNN", "SVM", "MLP"],
                rows,
                "One CNN serves all winds, and its `unknown` counts as wrong. Each wind has an SVM "
                "and an MLP of its own, shown with the best of the paper's three sets of features. "
                f"Winds that nothing was trained on have noise at {SNR_DB:.0f} dB, and the best "
                "SVM and MLP of any wind.",
            ),
            _healthy_table(study, model),
        ],
    )


def _comparison(
    model: BearingModel, known: Mapping[float, Examples], tests: Mapping[float, Examples]
) -> Iterator[list[object]]:
    from edge.offline.training.bearings.baselines import Features, Kind, ShallowClassifier
    from edge.offline.training.bearings.recipe import score

    sensors, kinds = model.header.sensors, get_args(Kind)
    fitted: dict[tuple[str, float], list[ShallowClassifier]] = {}
    for kind, (speed, own) in product(kinds, known.items()):
        windows = own.only(sensors).windows(WINDOW, raw=True)
        fitted[kind, speed] = [ShallowClassifier(kind, windows, f) for f in get_args(Features)]
    for speed, unseen in tests.items():
        windows = unseen.only(sensors).windows(WINDOW, raw=True)
        winds = [speed] if speed in known else list(known)
        shallow = (
            _best([each.score(windows) for wind in winds for each in fitted[kind, wind]])
            for kind in kinds
        )
        yield [f"{speed:g}", len(windows.labels), _best([score(model, unseen)]), *shallow]


def _best(scores: Sequence[Confusion]) -> str:
    return f"{100 * max(each.accuracy for each in scores):.1f} %"


def _healthy_table(study: Study, model: BearingModel) -> Table:
    seeds, hours = study.seeds(GEARBOXES, "healthy", least=1), HOURS / GEARBOXES
    hours *= study.scale * GEARBOXES / len(seeds)
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.npz")
        model.save(path)
        trial = partial(healthy_run, hours=hours, model=path)
        counts = sum(study.map(trial, seeds, "healthy"), Counter[tuple[str, str]]())
    rows = []
    for name in dict.fromkeys(name for name, _ in counts):
        looks = sum(count for (own, _), count in counts.items() if own == name)
        faults = looks - counts[name, "ok"] - counts[name, "unknown"]
        rows.append([name, looks, counts[name, "ok"], counts[name, "unknown"], faults])
    alarms = counts["the finding", "alarm"]
    return Table(
        f"{hours * len(seeds):g} healthy hours",
        ["method and component", "looks", "ok", "unknown", "fault"],
        rows,
        f"Looks with an alarm: {alarms} (target: none). {len(seeds)} gearboxes in changing weather "
        "with lulls, stops and storms, streamed at 200 Hz, with a 5 s burst at 12 kHz every ten "
        "minutes. The finding is looked at every 50 s and after each burst.",
    )

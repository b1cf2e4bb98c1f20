"""The bearing CNN on the simulated gearbox, and all bearing methods over 100 healthy hours."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from edge.config import Config
from edge.monitors.bearings.model import UNKNOWN, BearingModel
from edge.monitors.bearings.settings import VibrationSettings
from edge.offline.training.bearings.examples import Example, Examples
from edge.offline.training.confusion import Confusion
from edge.offline.training.extras import require_training_extra
from sim_harness.campaigns._bearings import findings, installation
from sim_harness.study import Report, Study, Table, proportion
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
HOURS, GEARBOXES = 100, 5
WATCHED = (bearing_table("main"), bearing_table("high_speed"))


def record(case: tuple[str, Scenario], seconds: float, snr_db: float | None) -> Example:
    label, scenario = case
    blocks = gearbox_blocks(scenario, PAPER_CLASSES[label], seconds + 1)
    values = np.hstack([[block.signals[name] for name in SENSORS] for block in blocks])
    if snr_db is not None:
        noise = np.random.default_rng(scenario.seed).standard_normal(values.shape)
        values += 10 ** (-snr_db / 20) * values.std(axis=1, keepdims=True) * noise
    return Example(label, (values.astype(np.float32),))


def examples(
    study: Study,
    name: str,
    conditions: Sequence[Scenario],
    each: int,
    seconds: float,
    snr_db: float | None = None,
) -> Examples:
    """Every recording has a seed, and so a gearbox, a wind and a sea, of its own."""
    cases = [
        (label, replace(condition, seed=seed))
        for label, condition in product(PAPER_CLASSES, conditions)
        for seed in study.seeds(each, f"{name} {label} {condition.wind.speed}")
    ]
    trial = partial(record, seconds=seconds, snr_db=snr_db)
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
    from edge.offline.training.bearings.recipe import Recipe, compare, train

    known = examples(study, "training", PAPER_CONDITIONS, 20, 60)
    trained = train(known, Recipe(WINDOW, keep=2, epochs=study.count(20), seed=study.seed))
    model = trained.model
    tests = {"7, 12 and 14 m/s": ("99.5 %", examples(study, "test", PAPER_CONDITIONS, 15, 100))}
    for speed in UNSEEN_WINDS:
        condition = Scenario(wind=Wind(speed=speed), waves=SEA)
        noisy = examples(study, "noisy", [condition], 10, 100, SNR_DB)
        tests[f"{speed:g} m/s, noise at {SNR_DB:.0f} dB"] = ("95 %", noisy)
    scores = {name: compare(model, known, unseen) for name, (_, unseen) in tests.items()}
    rows = [
        [name, tests[name][0], own["CNN"].total, *map(_right, own.values()), _novel(own["CNN"])]
        for name, own in scores.items()
    ]
    header, *matrix = next(iter(scores.values()))["CNN"].rows()
    return Report(
        "The bearing classifier",
        [
            f"One compact CNN for all winds, trained on {len(known.recordings)} one-minute "
            "recordings at 7, 12 and 14 m/s on a floating spar. Of eight sensors it chose "
            f"`{'` and `'.join(model.header.sensors)}`. Every recording is of another gearbox, "
            "whose masses and stiffnesses differ by up to 5 %. The saved model's probabilities "
            f"differ from PyTorch's by {trained.disagreement:.0e}. These figures say nothing of a "
            "real gearbox.",
            Table(
                "Ten-second windows called rightly, of four classes",
                ["test", "target", "windows", "CNN", "SVM", "MLP", "CNN says `unknown`"],
                rows,
                "An `unknown` counts as wrong. Ten windows come from each recording, so the "
                "intervals are somewhat too narrow. The noise is relative to each sensor's RMS.",
            ),
            Table("The CNN at 7, 12 and 14 m/s", header, matrix),
            _healthy_table(study, model),
        ],
    )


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


def _right(confusion: Confusion) -> object:
    return proportion(round(confusion.accuracy * confusion.total), confusion.total)


def _novel(confusion: Confusion) -> int:
    return sum(confusion.counts[label, UNKNOWN] for label in confusion.labels)

"""From labelled examples to a model, and that model's score on others."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from edge.monitors.bearings.model import BearingModel, Header, network_input
from edge.monitors.bearings.network import softmax
from edge.monitors.bearings.novelty import distance_db, fingerprint
from edge.offline.training.bearings import cnn
from edge.offline.training.bearings.baselines import Kind, ShallowClassifier
from edge.offline.training.bearings.examples import Examples, Sampler, Windows, disturbed
from edge.offline.training.bearings.sensors import Components, Ranking, rank_sensors
from edge.offline.training.bearings.shapes import SHAPES
from edge.offline.training.confusion import Confusion
from edge.offline.training.progress import Report, silent
from firmware_io.block import Floats

SURVEYED = 400  # windows of each label, for the ranking and the novelty check
MOST_SHALLOW = 2000  # windows of each label for the SVM, whose cost grows with their square
LEAST_NOVELTY_DB = 4.0


@dataclass(frozen=True, slots=True)
class Recipe:
    window: int  # samples
    keep: int | None = None  # sensors; by default the fewest that suffice
    components: int | None = None  # feed the network this many principal components
    network: str = "compact"
    epochs: int = 20
    seed: int = 0


@dataclass(frozen=True, slots=True)
class Trained:
    model: BearingModel
    ranking: Ranking
    disagreement: float  # the largest difference from PyTorch in any probability


def train(examples: Examples, recipe: Recipe, report: Report = silent) -> Trained:
    rng = np.random.default_rng(recipe.seed)
    survey = examples.windows(recipe.window, SURVEYED)
    # Principal components are there to fuse all the sensors.
    keep = recipe.keep or (len(examples.sensors) if recipe.components else None)
    ranking = rank_sensors(survey, keep, rng)
    report("ranking the sensors", 1, 1)
    chosen = examples.only([examples.sensors[index] for index in ranking.chosen])
    survey = chosen.windows(recipe.window, SURVEYED)
    components = Components.of(survey.values)
    projection = np.diag(1 / components.spread)
    if recipe.components:
        projection = components.projection[: recipe.components]

    shape = SHAPES[recipe.network]
    sampler = Sampler(chosen, recipe.window, rng)
    gains = _flattening_gains(projection @ sampler.draw(SURVEYED)[0])
    module = cnn.fit(shape, sampler, projection, gains, recipe.epochs, recipe.seed, report)
    network = cnn.export(module, shape.pooling)
    known, novelty_db = _learn_novelty(survey, sampler, chosen.labels)
    header = Header(
        sensors=chosen.sensors,
        rate_hz=chosen.rate_hz,
        window=recipe.window,
        labels=chosen.labels,
        pooling=shape.pooling,
        novelty_db=novelty_db,
    )
    inputs = network_input(sampler.draw(2 * cnn.BATCH)[0], projection, gains)
    with torch.no_grad():
        theirs = module(torch.from_numpy(inputs)).softmax(dim=1).numpy()
    ours = np.array([softmax(network.logits(window)) for window in inputs])
    model = BearingModel(header, projection, gains, network, known)
    return Trained(model, ranking, float(np.abs(ours - theirs).max()))


def score(model: BearingModel, examples: Examples) -> Confusion:
    """Through the very code that runs in the nacelle; an `unknown` counts as wrong."""
    truth, answers = [], []
    for recording in examples.only(model.header.sensors).recordings:
        one = Examples(model.header.sensors, examples.rate_hz, (recording,))
        windows = one.windows(model.header.window)
        truth += windows.labels
        answers += [model.classify(window).label for window in windows.values]
    return Confusion(model.header.labels, truth, answers)


def compare(model: BearingModel, known: Examples, unseen: Examples) -> dict[str, Confusion]:
    """The CNN and the baselines, on the same sensors and test windows."""
    sensors, window = model.header.sensors, model.header.window
    train = known.only(sensors).windows(window, MOST_SHALLOW, raw=True)
    test = unseen.only(sensors).windows(window, raw=True)
    shallow = {kind: ShallowClassifier(kind, train).score(test) for kind in get_args(Kind)}
    return {"CNN": score(model, unseen), **shallow}


def _flattening_gains(channels: Floats) -> Floats:
    """They make the typical window white, to within 30 dB and smoothed over a hundredth."""
    samples = channels.shape[-1]
    power = np.median(np.abs(np.fft.rfft(channels * np.hanning(samples))) ** 2, axis=0)
    smooth = uniform_filter1d(power, 1 + power.shape[-1] // 100, axis=-1)
    return np.asarray(np.sqrt(samples / 4 / (smooth + 1e-3 * smooth.max(axis=-1, keepdims=True))))


def _learn_novelty(
    survey: Windows, sampler: Sampler, labels: tuple[str, ...]
) -> tuple[tuple[Floats, ...], float]:
    """Each label's fingerprints, and twice the distance within which fresh draws fall."""
    prints = fingerprint(np.concatenate([survey.values, disturbed(survey.values, sampler.rng)]))
    known = tuple(prints[np.array(survey.labels * 2) == label] for label in labels)
    windows, classes = sampler.draw(SURVEYED)
    pairs = zip(fingerprint(windows), classes, strict=True)
    distances = [distance_db(print_, known[label]) for print_, label in pairs]
    return known, max(LEAST_NOVELTY_DB, 2 * float(np.quantile(distances, 0.99)))

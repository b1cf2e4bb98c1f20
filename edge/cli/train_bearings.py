"""`rotorwatch train bearings`."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edge.config import load_config
from edge.monitors.bearings.model import LONGEST_WINDOW, SHORTEST_WINDOW, UNKNOWN, is_healthy
from edge.monitors.model_file import check_writable
from edge.offline.training.bearings.examples import Examples
from edge.offline.training.bearings.shapes import SHAPES
from edge.offline.training.extras import require_training_extra
from edge.offline.training.labelled import Labelled, add_labelled_options, split_from_options
from edge.offline.training.progress import training_progress
from firmware_io.errors import InputError

WINDOW_S = 10.0
FAST_HZ, FAST_WINDOW = 1000.0, 2000


def configure(parser: argparse.ArgumentParser) -> None:
    add_labelled_options(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="MODEL.npz", help="the model to write")
    add("--config", type=Path, metavar="T.toml", help="for its [signals] and [recording]")
    add(
        "--sensor",
        action="append",
        metavar="NAME",
        help="an accelerometer to consider; may repeat (default: all other columns)",
    )
    add(
        "--keep",
        type=_count,
        metavar="N",
        help="use the best N sensors (default: the fewest that suffice)",
    )
    add("--components", type=_count, metavar="N", help="feed the CNN N principal components")
    add(
        "--window",
        type=_count,
        metavar="SAMPLES",
        help=f"default: {WINDOW_S:.0f} s, or {FAST_WINDOW} samples from {FAST_HZ:.0f} Hz up",
    )
    add("--network", choices=SHAPES, default="compact", help="default: compact")
    add("--epochs", type=_count, default=20, metavar="N", help="default: 20")


def run(arguments: argparse.Namespace) -> int:
    require_training_extra("torch", "sklearn")
    check_writable(arguments.out)
    config = load_config(arguments.config)
    split = split_from_options(arguments)
    recordings = [*split.train, *split.test]
    if arguments.out.resolve() in (recording.path.resolve() for recording in recordings):
        raise InputError(f"{arguments.out} is one of the recordings; give --out another name")
    if UNKNOWN in split.labels:
        raise InputError(f"{UNKNOWN!r} cannot be a label: it is the answer for unfamiliar input")

    from edge.offline.training.bearings.reading import common_sensors, read_examples

    paths = [recording.path for recording in recordings]
    sensors = tuple(dict.fromkeys(arguments.sensor or common_sensors(paths, config)))
    if max(arguments.keep or 0, arguments.components or 0) > len(sensors):
        raise InputError(f"--keep and --components can be at most the {len(sensors)} sensors")
    if arguments.keep and (arguments.components or 0) > arguments.keep:
        raise InputError("--components can be at most --keep")
    with training_progress() as report:
        examples = read_examples(recordings, sensors, config, report, _note)
        window = _window(arguments.window, examples, recordings)
        known = replace(examples, recordings=examples.recordings[: len(split.train)])
        unseen = replace(examples, recordings=examples.recordings[len(split.train) :])

        from edge.offline.training.bearings.recipe import Recipe, compare, train
        from edge.offline.training.bearings.summary import summary

        recipe = Recipe(
            window,
            keep=arguments.keep,
            components=arguments.components,
            network=arguments.network,
            epochs=arguments.epochs,
            seed=arguments.seed,
        )
        trained = train(known, recipe, report)
    trained.model.save(arguments.out)
    print(f"Trained on {len(split.train)} recordings, and tested on {len(split.test)} others.\n")
    print(summary(sensors, trained, compare(trained.model, known, unseen)))
    print(f"Wrote {arguments.out}. Name it as `model` in the config's [vibration] table.")
    if not any(map(is_healthy, split.labels)):
        _note("no label is called healthy, so this model can name a fault but never say ok")
    return 0


def _window(asked: int | None, examples: Examples, recordings: Sequence[Labelled]) -> int:
    fast = examples.rate_hz >= FAST_HZ
    window = asked or (FAST_WINDOW if fast else round(WINDOW_S * examples.rate_hz))
    if not SHORTEST_WINDOW <= window <= LONGEST_WINDOW:
        raise InputError(
            f"a window of {window} samples is no use; give --window from {SHORTEST_WINDOW} "
            f"to {LONGEST_WINDOW}"
        )
    for recording, example in zip(recordings, examples.recordings, strict=True):
        longest = max(piece.shape[1] for piece in example.pieces)
        if longest < window:
            raise InputError(
                f"{recording.path}: it has {longest} samples in a row, fewer than a window of "
                f"{window}; leave it out, or lower --window"
            )
    return window


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)

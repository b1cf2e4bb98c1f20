"""Labelled recordings from the command line, and their split into training and test."""

import argparse
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from firmware_io.errors import InputError
from firmware_io.recordings import expand_wildcards

TEST_SHARE = 0.25
_NOT_RECORDINGS = {".toml", ".json", ".md", ".html", ".png"}


@dataclass(frozen=True, slots=True)
class Labelled:
    label: str
    path: Path  # one file


@dataclass(frozen=True, slots=True)
class Split:
    """No recording is on both sides: windows of one recording are too alike to test each other."""

    train: tuple[Labelled, ...]
    test: tuple[Labelled, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(recording.label for recording in self.train))


def add_labelled_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="?", type=Path, metavar="DATA", help="a folder with a subfolder per label"
    )
    for flag, summary in (
        ("--label", "a label and its recordings or folders; may repeat"),
        ("--test", "the same, kept for the test (default: a quarter of each label's recordings)"),
    ):
        parser.add_argument(
            flag, nargs="+", action="append", default=[], metavar=("NAME", "PATH"), help=summary
        )
    parser.add_argument("--seed", type=_seed, default=0, help="of the split and the training")


def split_from_options(arguments: argparse.Namespace) -> Split:
    recordings = _labelled(arguments.label)
    if arguments.data is not None:
        recordings += labelled_folder(arguments.data)
    return split_by_recording(recordings, _labelled(arguments.test), arguments.seed)


def labelled_folder(folder: Path) -> list[Labelled]:
    """Each subfolder's name is the label of the recordings in it."""
    subfolders = [path for path in _entries(folder) if path.is_dir()]
    if not subfolders:
        raise InputError(f"{folder}: no subfolders; make one per label, or use --label NAME PATH")
    return [Labelled(sub.name, path) for sub in subfolders for path in _files(sub)]


def split_by_recording(
    recordings: Sequence[Labelled], test: Sequence[Labelled] = (), seed: int = 0
) -> Split:
    """Without `test`, holds back a share of each label's recordings."""
    _refuse_repeats([*recordings, *test])
    labels = list(dict.fromkeys(recording.label for recording in recordings))
    if len(labels) < 2:
        raise InputError("training needs two or more labels: give DATA or --label NAME PATH")
    for recording in test:
        if recording.label not in labels:
            raise InputError(f"the label {recording.label!r} has no recording to train on")
    held = list(test)
    for label in () if test else labels:
        own = [recording for recording in recordings if recording.label == label]
        if len(own) < 2:
            raise InputError(
                f"the label {label!r} has one recording; it needs another for the test, "
                "since a recording is never split"
            )
        held += random.Random(f"{seed} {label}").sample(own, max(1, round(TEST_SHARE * len(own))))
    return Split(tuple(each for each in recordings if each not in held), tuple(held))


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^32 - 1")
    return int(text)


def _labelled(groups: Iterable[Sequence[str]]) -> list[Labelled]:
    recordings = []
    for label, *paths in groups:
        if not paths:
            raise InputError(f"the label {label!r} needs a path after it")
        named = expand_wildcards(map(Path, paths))
        recordings += [Labelled(label, file) for path in named for file in _files(path)]
    return recordings


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error


def _files(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    files = [f for f in _entries(path) if f.is_file() and f.suffix.lower() not in _NOT_RECORDINGS]
    if not files:
        raise InputError(f"{path}: the folder holds no recordings")
    return files


def _refuse_repeats(recordings: Iterable[Labelled]) -> None:
    seen: set[Path] = set()
    for recording in recordings:
        if recording.path.resolve() in seen:
            raise InputError(f"{recording.path} is given twice; a recording has one label and use")
        seen.add(recording.path.resolve())

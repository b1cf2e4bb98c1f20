"""What `analyze`, `calibrate` and `rebalance` have in common: options, reading and checks."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from edge.config import Config
from edge.offline import reading
from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.recordings import Note, Remark, expand_wildcards
from firmware_io.recordings.notes import OnNote, OnProgress


def add_config_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="T.toml", help="turbine data, column names")


def add_result_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--calibration", type=Path, metavar="C.json", help="from `calibrate`")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def printable(text: str) -> str:
    """Names from users' files must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class Warnings:
    """Prints each of the readers' remarks once, on standard error."""

    def __init__(self) -> None:
        self._seen: set[Remark] = set()

    def __call__(self, note: Note) -> None:
        if isinstance(note, Remark) and note not in self._seen:
            self._seen.add(note)
            print(f"{note.level}: {printable(str(note))}", file=sys.stderr)


def read(paths: Iterable[Path], config: Config, on_note: OnNote) -> Iterator[Block]:
    with progress_bar() as on_progress:
        yield from reading.read(paths, config, on_note, on_progress)


@contextmanager
def progress_bar(label: str = "Reading") -> Iterator[OnProgress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def check_output(path: Path, inputs: Iterable[Path | None]) -> None:
    """Before the work, so that none of it is lost and no input is overwritten."""
    if path.is_dir():
        raise InputError(f"{path}: it is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    given = expand_wildcards(filter(None, inputs))
    if path.exists() and any(each.exists() and path.samefile(each) for each in given):
        raise InputError(f"{path}: it is also an input; name another file")

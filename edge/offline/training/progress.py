"""Shows how training is getting on, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

Report = Callable[[str, int, int], None]  # the stage, steps done, steps in all


def silent(stage: str, done: int, total: int) -> None:
    """For callers with nobody watching."""


@contextmanager
def training_progress() -> Iterator[Report]:
    """A bar for each stage on a terminal; in a log, a line at each quarter."""
    if not sys.stderr.isatty():
        yield _log
        return
    with Progress(console=Console(stderr=True)) as bars:
        tasks = {}

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done)

        yield draw


def _log(stage: str, done: int, total: int) -> None:
    if 4 * done // total > 4 * (done - 1) // total:
        print(f"{stage}: {done} of {total}", file=sys.stderr, flush=True)

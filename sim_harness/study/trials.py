"""Runs a campaign's trials, on as many cores as it may use."""

import hashlib
import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from firmware_io.errors import InputError

Case = TypeVar("Case")
Result = TypeVar("Result")


class MissingDataError(InputError):
    """A campaign needs reference recordings, and none were given."""


@dataclass(frozen=True)
class Study:
    """Results depend on the name, seed and scale, never on the number of jobs."""

    name: str
    seed: int = 0
    scale: float = 1.0
    jobs: int = 1
    data: Path | None = None

    def count(self, full: float, least: int = 1) -> int:
        """How many trials, or hours, stand for `full` at this scale."""
        return max(round(full * self.scale), least)

    def seeds(self, full: int, label: str = "", least: int = 2) -> list[int]:
        """Seeds of this campaign and label alone, far from the small ones used in tuning."""
        digest = hashlib.sha256(f"{self.name}/{label}/{self.seed}".encode()).digest()
        first = (1 << 48) + int.from_bytes(digest[:6], "big")
        return list(range(first, first + self.count(full, min(least, full))))

    def data_folder(self, name: str) -> Path:
        """A subfolder of `--data`, such as "openfast"."""
        if self.data is None:
            raise MissingDataError(f"{self.name} needs --data, a folder that holds {name}/")
        if (self.data / name).is_dir():
            return self.data / name
        if self.data.is_dir() and self.data.resolve().name == Path(name).name:
            return self.data
        raise MissingDataError(f"{self.name} needs {self.data / name}, which is not a folder")

    def map(
        self, trial: Callable[[Case], Result], cases: Iterable[Case], label: str = ""
    ) -> list[Result]:
        """`trial` of each case, in order. It must be a module's function, or a partial of one."""
        todo = list(cases)
        console = Console(stderr=True)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
            description = f"{self.name}: {label}" if label else self.name
            results = _results(trial, todo, min(self.jobs, len(todo)))
            return list(progress.track(results, len(todo), description=description))


def _results(trial: Callable[[Case], Result], cases: list[Case], jobs: int) -> Iterator[Result]:
    if jobs <= 1:
        yield from map(trial, cases)
        return
    others = set(multiprocessing.active_children())
    # Spawned, because forking beside the progress bar's thread can deadlock.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            yield from pool.map(trial, cases)
        except BaseException:  # a trial may take minutes, and nobody wants its result now
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise

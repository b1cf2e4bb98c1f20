"""`rotorwatch-sim bench`: measures speed and memory beside other tools."""

import argparse
import inspect
import os
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from rich.console import Console
from rich.markdown import Markdown

from firmware_io.errors import InputError
from sim_harness import benchmarks
from sim_harness.benchmarks import BenchOptions, DisagreementError, Row
from sim_harness.discovery import chosen, listing

RESULTS = Path("docs/results/speed.md")
ANSWERS_DIFFER = 1
_PEERS = ("changepoint_online", "distributed", "filterpy", "pandas", "pyarrow")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the benchmarks to run (default: all)")
    add("--list", action="store_true", help="name the benchmarks and exit")
    add("--baseline", type=Path, metavar="PYTHON", help="of another installation, to compare with")
    add("--work", type=Path, metavar="FOLDER", help="keep simulated input here for the next run")
    add("--days", type=int, default=30, help="of the fleet's archive (default: 30)")
    add("--hours", type=int, default=2, help="of data in each of those days (default: 2)")
    add("--fresh", type=int, default=20, help="its turbines to screen again on Dask (default: 20)")
    add(
        "--out",
        type=Path,
        nargs="?",
        const=RESULTS,
        metavar="FILE",
        help=f"update these benchmarks' sections of a Markdown page (by default {RESULTS})",
    )


def run(arguments: argparse.Namespace) -> int:
    known = benchmarks.discover()
    if arguments.list:
        print(listing(known))
        return 0
    names = chosen("benchmark", arguments.names, known)
    page = Page(arguments.out) if arguments.out else None

    if arguments.baseline and not arguments.baseline.is_file():
        raise InputError(f"--baseline {arguments.baseline}: name a Python, as .venv/bin/python")
    if min(arguments.days, arguments.fresh) < 2:
        raise InputError("--days and --fresh must be 2 or more")
    if not 1 <= arguments.hours <= 24:
        raise InputError("--hours must be from 1 to 24")

    status = 0
    for name in names or known:
        print(f"Running {name}", file=sys.stderr)
        try:
            rows = _measure(name, arguments)
        except ModuleNotFoundError as error:
            if error.name not in _PEERS:
                raise
            advice = f"{name} needs {error.name}: pip install 'rotorwatch[bench]'"
            if names:
                raise InputError(advice) from error
            print(f"Skipped: {advice}", file=sys.stderr)
        except DisagreementError as error:
            print(f"{name} was not measured: {error}", file=sys.stderr)
            status = ANSWERS_DIFFER
        else:
            text = section(name, known[name], rows)
            if sys.stdout.isatty():
                Console().print(Markdown(f"## {name}\n{text}"))
            else:
                print(f"## {name}\n{text}", flush=True)
            if page:
                page.replace(name, text)
    return status


def _measure(name: str, arguments: argparse.Namespace) -> list[Row]:
    measure = import_module(f"{benchmarks.__name__}.{name}").run
    with tempfile.TemporaryDirectory() as folder:
        work = Path(arguments.work or folder).absolute()
        options = BenchOptions(
            work, arguments.baseline, arguments.days, arguments.fresh, arguments.hours
        )
        rows: list[Row] = measure(options) if inspect.signature(measure).parameters else measure()
    return rows


class Page:
    """The results so far. One benchmark can be run again without losing the others."""

    HEAD = (
        "# Speed\n\nBoth sides of a ratio get the same input in one run, after a check that their"
        " answers agree.\nTimes are CPU times. All input comes from our own harness.\n"
    )

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        self._sections()  # fails now rather than after the measuring

    def replace(self, name: str, text: str) -> None:
        sections = self._sections() | {name: text}
        body = "".join(f"\n## {title}\n{sections[title]}" for title in sorted(sections))
        try:
            self.path.write_text(self.HEAD + body, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from error

    def _sections(self) -> dict[str, str]:
        try:
            text = self.path.read_text(encoding="utf-8", errors="replace")
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from error
        if text and not text.startswith("# Speed\n"):
            raise InputError(f"{self.path}: holds something else; choose another --out")
        parts = (part.partition("\n") for part in text.split("\n## ")[1:])
        return {title: body for title, _, body in parts}


def section(name: str, summary: str, rows: list[Row]) -> str:
    lines = [
        f"\n{summary} `rotorwatch-sim bench {name}` on {_machine()}.\n",
        "| work | beside | ours | theirs | ratio | target |",
        "|---|---|--:|--:|--:|---|",
    ]
    for row in rows:
        costs = (f"{_figure(cost)} {row.unit}" for cost in (row.ours, row.theirs))
        lines.append("| " + " | ".join((row.work, row.peer, *costs, *_verdict(row))) + " |")
    return "\n".join(lines) + "\n"


def _verdict(row: Row) -> tuple[str, str]:
    """The ratio is put the way round that its target is."""
    if row.at_most == 0:
        return "–", f"none: {'met' if row.met else '**missed**'}"
    if row.at_most is not None or (row.at_least is None and row.ours >= row.theirs):
        ratio = f"{_figure(row.ours / row.theirs)} × theirs" if row.theirs else "–"
    else:
        ratio = f"{_figure(row.theirs / row.ours)} × less" if row.ours else "–"
    if row.at_least is None and row.at_most is None:
        return ratio, ""
    target = f"≥ {row.at_least:,g}" if row.at_most is None else f"≤ {row.at_most:,g}"
    return ratio, f"{target}: {'met' if row.met else '**missed**'}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _machine() -> str:
    processor = platform.machine()
    if (details := Path("/proc/cpuinfo")).is_file():
        for line in details.read_text().splitlines():
            if line.startswith("model name"):
                processor = line.partition(":")[2].strip()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"

"""`rotorwatch-sim campaign`: runs Monte Carlo studies and writes their tables."""

import argparse
import math
import os
import sys
from importlib import import_module
from pathlib import Path

from rich.console import Console
from rich.markdown import Markdown

from firmware_io.errors import InputError
from sim_harness import campaigns
from sim_harness.discovery import chosen, listing
from sim_harness.study import Report, Study
from sim_harness.study.report import HARNESS
from sim_harness.study.trials import MissingDataError

RESULTS = Path("docs/results")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the campaigns to run (default: all)")
    add("--list", action="store_true", help="name the campaigns and exit")
    add("--scale", type=float, default=1.0, help="share of the trials, as 0.1 for a quick run")
    add("--jobs", type=int, default=_cores(), help="processes (default: one for each core)")
    add("--seed", type=int, default=0, help="another number gives other trials")
    add("--data", type=Path, metavar="FOLDER", help="reference recordings: openfast/, field/")
    add(
        "--out",
        type=Path,
        metavar="FOLDER",
        help=f"where NAME.md goes (default: {RESULTS}, unless --scale or --seed is given)",
    )


def run(arguments: argparse.Namespace) -> int:
    known = campaigns.discover()
    if arguments.list:
        print(listing(known))
        return 0
    names = chosen("campaign", arguments.names, known)
    _check(arguments)
    out = arguments.out or (RESULTS if (arguments.scale, arguments.seed) == (1, 0) else None)
    if out is not None:
        _prepare(out)

    for name in names or known:
        study = Study(name, arguments.seed, arguments.scale, arguments.jobs, arguments.data)
        try:
            report: Report = import_module(f"{campaigns.__name__}.{name}").run(study)
        except MissingDataError as error:
            if names:
                raise
            print(f"Skipped: {error}", file=sys.stderr)
            continue
        _publish(report.markdown(_command(study, report)), out and out / f"{name}.md")
    return 0


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check(arguments: argparse.Namespace) -> None:
    if not 0 < arguments.scale < math.inf:
        raise InputError(f"--scale must be a positive number, not {arguments.scale}")
    if arguments.jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {arguments.jobs}")
    if arguments.data is not None and not arguments.data.is_dir():
        raise InputError(f"--data {arguments.data}: no such folder")


def _prepare(out: Path) -> None:
    """Fails now rather than after an hour of trials."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be made a folder: {error.strerror}") from error
    if not os.access(out, os.W_OK):
        raise InputError(f"{out}: cannot be written to; choose another --out")


def _command(study: Study, report: Report) -> str:
    words = ["rotorwatch-sim campaign", study.name]
    if study.scale != 1:
        words.append(f"--scale {study.scale:g}")
    if study.seed:
        words.append(f"--seed {study.seed}")
    if study.data is not None and report.source != HARNESS:
        words.append("--data FOLDER")
    return " ".join(words)


def _publish(page: str, path: Path | None) -> None:
    if sys.stdout.isatty():
        Console().print(Markdown(page))
    else:
        print(page, flush=True)
    if path is None:
        print("Not saved, as this is not the standard run; --out saves it.", file=sys.stderr)
        return
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    print(f"Wrote {path}", file=sys.stderr)

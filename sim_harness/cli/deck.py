"""`rotorwatch-sim deck`: from an OpenFAST deck to a report."""

import argparse
import math
import signal
from pathlib import Path

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from edge.outputs.status import Status
from firmware_io.errors import InputError
from sim_harness.aeroelastic.openfast import OpenFastRun
from sim_harness.aeroelastic.trial import REPORT, RESULT, run_trial
from sim_harness.aeroelastic.truth_page import COLUMNS, comparison, outcome
from sim_harness.cli.deck_options import add_deck_options, at_sea, deck_options_from
from sim_harness.cli.demo import Story
from sim_harness.cli.scenario_options import add_scenario_options, scenario_from, with_flags

MARK = ".rotorwatch-deck"  # in a folder that this command made


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("deck", type=Path, metavar="DECK.fst")
    add("--out", type=Path, required=True, metavar="FOLDER", help=f"for {REPORT} and the rest")
    add("--minutes", type=float, default=180.0, help="simulated, at most (default: 180)")
    add("--observe", action="store_true", help="find the faults, but trim nothing")
    add_scenario_options(parser)
    add_deck_options(parser)


def run(arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the others end with us
    options, out = deck_options_from(arguments), arguments.out
    assert options
    if not 0 < arguments.minutes < math.inf:
        raise InputError(f"--minutes must be a positive number, not {arguments.minutes:g}")
    scenario = with_flags(at_sea(scenario_from(arguments), arguments))
    _claim(out)
    seconds = 60 * arguments.minutes
    openfast = OpenFastRun(options, scenario, seconds, out / "deck")
    console, story = Console(highlight=False, markup=False), Story()
    statuses: list[Status] = []
    with Progress(console=console, disable=not console.is_terminal, transient=True) as progress:
        task = progress.add_task("Making the wind", total=None)

        def follow(status: Status) -> None:
            statuses[:] = [status]
            doing = f"OpenFAST; the trim is {status.trim.progress.phase}"
            progress.update(task, description=doing, total=seconds, completed=60 * status.minutes)
            for line in story.news(status):
                console.print(line, soft_wrap=True)

        result = run_trial(openfast, out, "observe" if arguments.observe else "auto", follow)
    table = Table(*COLUMNS, box=None)
    for row in comparison(result, statuses[0].findings_by_kind):
        table.add_row(*row)
    console.print(table)
    print(outcome(result))
    if not arguments.observe and result.committed_deg == scenario.trim_deg:
        print(f"Nothing was committed. The trim is {result.phase}: {result.reason}")
    print(f"Wrote {out / REPORT}; open it in a browser.")
    return 0


def _claim(out: Path) -> None:
    """It writes over its own last run, but over nobody's files."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()) and not (out / MARK).exists():
            raise InputError(f"--out {out} holds other files; give a new or an empty folder")
        (out / MARK).touch()
        for name in (REPORT, RESULT):
            (out / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error

"""`rotorwatch fleet`."""

import argparse
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from edge.calibration import Calibration, load_calibration
from edge.cli import inputs
from edge.config import load_config
from edge.offline.fleet import workers
from edge.offline.fleet.peers import compared
from edge.offline.fleet.turbines import find_turbines
from edge.outputs.files import write_whole
from edge.outputs.fleet import FleetRow, ScreenedTurbine, fleet_json, fleet_table, ranked
from edge.outputs.fleet_text import fleet_lines
from edge.outputs.report.fleet import fleet_page
from edge.service.store.export import write_csv
from edge.words import counted
from firmware_io.errors import InputError

_MOST_WARNINGS = 5  # printed of one turbine


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_config_option(parser)
    inputs.add_result_options(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for the pages and the saved state")
    add("root", type=Path, metavar="ROOT", help="holds a folder of recordings for each turbine")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, metavar="N", help="local processes (default: one for each core)")
    where("--scheduler", metavar="ADDRESS", help="of a Dask cluster that sees ROOT and DIR")


def run(arguments: argparse.Namespace) -> int:
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {arguments.jobs}")
    config = load_config(arguments.config and arguments.config.absolute())
    given = load_calibration(arguments.calibration) if arguments.calibration else Calibration()
    jobs = find_turbines(arguments.root, arguments.out, config, given)
    if arguments.scheduler:
        results = workers.on_cluster(jobs, arguments.scheduler, _say)
    else:
        results = workers.in_processes(jobs, arguments.jobs or workers.usable_cores())

    screened: list[ScreenedTurbine] = []
    with _progress(len(jobs)) as advance:
        for turbine in results:
            screened.append(turbine)
            _tell(turbine, f"[{len(screened)}/{len(jobs)}]")
            advance()
    places = {job.name: place for place, job in enumerate(jobs)}
    rows = ranked(sorted(compared(screened), key=lambda turbine: places[turbine.name]))

    _write(rows, arguments.out)
    print(fleet_json(rows).decode() if arguments.json else "\n".join(fleet_lines(rows)))
    _say(f"Wrote {arguments.out / 'index.html'}")
    if all(turbine.error for turbine in screened):
        raise InputError(f"{arguments.root}: none of its turbines could be read")
    return 0


def _write(rows: list[FleetRow], out: Path) -> None:
    table = io.StringIO(newline="")
    write_csv(fleet_table(rows), table)
    write_whole(out / "fleet.json", fleet_json(rows) + b"\n")
    write_whole(out / "index.html", fleet_page(rows).encode())
    write_whole(out / "fleet.csv", table.getvalue().encode())  # last: Excel may have it locked


def _say(text: str) -> None:
    print(inputs.printable(text), file=sys.stderr)


def _tell(turbine: ScreenedTurbine, count: str) -> None:
    if turbine.analysis is None:
        _say(f"{count} {turbine.name}: error: {turbine.error}")
        return
    read = f"read {turbine.files_read:,} of {counted(turbine.files, 'file')}"
    why = f", as {turbine.why_again}" if turbine.why_again else ""
    _say(f"{count} {turbine.name}: {read}{why}")
    warnings = [note for note in turbine.analysis.notes if note.level == "warning"]
    for warning in warnings[:_MOST_WARNINGS]:
        _say(f"warning: {warning}")
    if warnings[_MOST_WARNINGS:]:
        _say(f"warning: {turbine.name} has more, in fleet.json")


@contextmanager
def _progress(turbines: int) -> Iterator[Callable[[], None]]:
    with inputs.progress_bar("Screening") as on_progress:
        done = iter(range(1, turbines + 1))
        yield lambda: on_progress(next(done), turbines) if on_progress else None

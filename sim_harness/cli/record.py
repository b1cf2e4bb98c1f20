"""`rotorwatch-sim record`: writes recordings with known faults."""

import argparse
import math
import shutil
import sys
from functools import partial
from pathlib import Path

import msgspec
from rich.console import Console
from rich.progress import Progress

from edge.config import Config
from firmware_io.errors import InputError
from sim_harness.aeroelastic.openfast import DeckOptions, OpenFastRun
from sim_harness.cli.deck_options import add_deck_options, at_sea, deck_options_from
from sim_harness.cli.scenario_options import add_scenario_options, scenarios_from
from sim_harness.recording import RecordedTruth, write_recording
from sim_harness.source import turbine_config, write_cp_table
from sim_harness.toml_writer import changed_keys, toml_text
from sim_harness.turbine import Scenario, Turbine

CONFIG, TRUTH, CP_TABLE = "turbine.toml", "truth.json", "cp_table.txt"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FOLDER", help=f"also gets {TRUTH} and {CONFIG}")
    add("--minutes", type=float, default=10.0, help="of each recording (default: 10)")
    add("--cp-table", action="store_true", help="give the config the rotor's Cp table")
    add("--overwrite", action="store_true", help="replace files of the same names")
    add("--deck", type=Path, metavar="DECK.fst", help="run this turbine in OpenFAST")
    add_scenario_options(parser, several_winds=True)
    add_deck_options(parser)


def run(arguments: argparse.Namespace) -> int:
    scenarios, seconds, out = scenarios_from(arguments), 60 * arguments.minutes, arguments.out
    if not 2 <= seconds * scenarios[0].sensors.rate_hz < math.inf:
        raise InputError(f"--minutes must give two samples or more, not {arguments.minutes:g}")
    deck = deck_options_from(arguments)
    if deck and arguments.cp_table:
        raise InputError("--cp-table is for the built-in turbine; name a deck's own in --config")
    scenarios = [at_sea(scenario, arguments) for scenario in scenarios]
    files = dict(zip(_names(scenarios), scenarios, strict=True))
    try:
        _prepare(
            out, [*files, CONFIG, TRUTH, *[CP_TABLE] * arguments.cp_table], arguments.overwrite
        )
        truths, config = _write_recordings(out, files, seconds, deck)
        source = {"deck": deck.fst.name, "reduced_step_s": deck.reduced_step_s} if deck else {}
        document = msgspec.json.encode({"format": 1, **source, "recordings": truths})
        (out / TRUTH).write_bytes(msgspec.json.format(document) + b"\n")
        _write_config(out, config, scenarios[0], arguments.cp_table)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error
    print(f"Wrote {', '.join(files)}, {TRUTH} and {CONFIG} in {out}")
    print(f"Try: rotorwatch analyze --config {out / CONFIG} {out}")
    return 0


def _names(scenarios: list[Scenario]) -> list[str]:
    if len(scenarios) == 1:
        return ["recording.csv"]
    return [f"recording_{number:02}.csv" for number in range(1, len(scenarios) + 1)]


def _prepare(out: Path, names: list[str], overwrite: bool) -> None:
    if out.is_file() or out.suffix == ".csv":
        raise InputError(f"--out {out}: give a folder, not a file")
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        if (out / name).exists() and not overwrite:
            raise InputError(f"{out / name} exists; choose another --out, or add --overwrite")
    if others := sorted(path.name for path in out.glob("*.csv") if path.name not in names):
        print(f"Note: {out} also holds {others[0]}, which {TRUTH} will not cover.", file=sys.stderr)


def _write_recordings(
    out: Path, files: dict[str, Scenario], seconds: float, deck: DeckOptions | None
) -> tuple[list[RecordedTruth], Config]:
    console, truths = Console(stderr=True), []
    with Progress(console=console, disable=not console.is_terminal, transient=True) as progress:
        advance = partial(
            progress.advance, progress.add_task("Recording", total=seconds * len(files))
        )
        for name, scenario in files.items():
            if deck is None:
                config = turbine_config(scenario)
                truths.append(write_recording(Turbine(scenario), seconds, out / name, advance))
                continue
            # Hidden, or `analyze` would take its files for recordings. It stays if the run fails.
            openfast = OpenFastRun(deck, scenario, seconds, out / ".deck")
            config = openfast.config
            with openfast.started() as turbine:
                truths.append(write_recording(turbine, seconds, out / name, advance))
            shutil.rmtree(openfast.deck.folder)
    return truths, config


def _write_config(out: Path, config: Config, scenario: Scenario, with_cp_table: bool) -> None:
    document = {"format": 1, **changed_keys(config)}
    if with_cp_table:
        write_cp_table(scenario, out / CP_TABLE)
        document["turbine"]["cp_table"] = CP_TABLE
    (out / CONFIG).write_text(toml_text(document), encoding="utf-8")

"""The flags that say how to run an OpenFAST deck."""

import argparse
from pathlib import Path

from msgspec.structs import replace

from edge.config import load_config
from firmware_io.errors import InputError
from sim_harness.aeroelastic.editing import REDUCED_STEP_S
from sim_harness.aeroelastic.openfast import DeckOptions
from sim_harness.turbine import Scenario, Waves

_FLAGS = ("controller", "config", "reduced", "waves", "spread_sea", "wind_folder", "openfast")


def add_deck_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("with a deck").add_argument
    add("--controller", type=Path, metavar="LIBRARY", help="default: the deck's, or else ROSCO's")
    add("--config", type=Path, metavar="T.toml", help="default: the turbine's data from the deck")
    add(
        "--reduced",
        type=float,
        nargs="?",
        const=REDUCED_STEP_S,
        metavar="STEP_S",
        help="first modes and steps of %(const)s s: many times faster",
    )
    add(
        "--waves",
        type=float,
        nargs=3,
        metavar=("HEIGHT_M", "PERIOD_S", "HEADING_DEG"),
        help="default: the deck's",
    )
    add("--spread-sea", action="store_true", help="waves from ±90° around their heading")
    add("--wind-folder", type=Path, metavar="FOLDER", help="keep wind files here, to use again")
    add("--openfast", type=Path, metavar="PROGRAM", help="default: from the PATH")


def deck_options_from(arguments: argparse.Namespace) -> DeckOptions | None:
    if arguments.deck is None:
        if given := [flag for flag in _FLAGS if getattr(arguments, flag)]:
            raise InputError(f"--{given[0].replace('_', '-')} goes with --deck")
        return None
    if arguments.model or arguments.floating:
        raise InputError("the deck says what turbine it is; leave out --model and --floating")
    if arguments.reduced is not None and not 0.001 <= arguments.reduced <= 0.2:
        raise InputError(f"--reduced takes a step from 0.001 to 0.2 s, not {arguments.reduced:g}")
    return DeckOptions(
        fst=arguments.deck,
        controller=arguments.controller,
        config=load_config(arguments.config) if arguments.config else None,
        reduced_step_s=arguments.reduced,
        spread_sea=arguments.spread_sea,
        wind_folder=arguments.wind_folder,
        openfast=arguments.openfast,
    )


def at_sea(scenario: Scenario, arguments: argparse.Namespace) -> Scenario:
    if not arguments.waves:
        return scenario
    height_m, period_s, heading_deg = arguments.waves
    try:
        waves = Waves(height_m=height_m, period_s=period_s, heading_deg=heading_deg)
    except ValueError as error:
        raise InputError(f"--waves: {error}") from error
    return replace(scenario, waves=waves)

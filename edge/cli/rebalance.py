"""`rotorwatch rebalance`."""

import argparse
from pathlib import Path

import msgspec

from edge.calibration import load_calibration
from edge.cli import inputs
from edge.config import load_config
from edge.monitors.imbalance.surveying import pool_of
from edge.offline.rebalance import Advice, advise, advise_by_two_points
from edge.preprocessing.front_end import prepared
from firmware_io.commands import Offsets


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_config_option(parser)
    inputs.add_result_options(parser)
    parser.add_argument(
        "--step",
        type=Path,
        action="append",
        required=True,
        metavar="PATH",
        help="a recording or folder at one setting; repeat it, oldest first",
    )
    parser.add_argument(
        "--two-point", action="store_true", help="use the plain published method, for comparison"
    )


def run(arguments: argparse.Namespace) -> int:
    config, calibration = load_config(arguments.config), load_calibration(arguments.calibration)
    warn = inputs.Warnings()
    steps = [
        pool_of(prepared(inputs.read([path], config, warn), config), config, str(path))
        for path in arguments.step
    ]
    if arguments.two_point:
        advice = advise_by_two_points(steps, config)
    else:
        advice = advise(steps, config, calibration)
    print(msgspec.json.encode(advice).decode() if arguments.json else _text(advice))
    return 0


def _text(advice: Advice) -> str:
    uncertainty = (
        "" if advice.uncertainty_deg is None else f"   each ± {advice.uncertainty_deg:.2f}°"
    )
    return "\n".join(
        [
            f"{'':10}" + "".join(f"{f'blade {blade}':>9}" for blade in (1, 2, 3)),
            *(_row(f"step {n}", at) for n, at in enumerate(advice.settings_deg, start=1)),
            _row("Set next", advice.command_deg) + uncertainty,
            "",
            "These are absolute offsets, positive towards feather.",
            *advice.notes,
            "Record at the new setting, then run this again with one more --step to verify it.",
        ]
    )


def _row(name: str, offsets: Offsets) -> str:
    return f"{name:10}" + "".join(f"{offset:>+8.2f}°" for offset in offsets)

"""`rotorwatch rebalance`."""

import argparse
from pathlib import Path
from typing import Any

import msgspec

from edge.calibration import load_calibration
from edge.cli import inputs
from edge.config import load_config
from edge.monitors.imbalance.work_order import moves_text
from edge.offline.rebalance import Advice, advise, advise_by_two_points, step_of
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
        "--moved",
        type=float,
        action=_Moved,
        nargs=3,
        default={},
        metavar="DEG",
        help="after a --step: how far blades 1, 2 and 3 stood turned at the root, in all, "
        "towards feather; for moves that the pitch signals do not show",
    )
    parser.add_argument(
        "--polish", action="store_true", help="advise even a move that is within the noise"
    )
    parser.add_argument(
        "--two-point", action="store_true", help="use the plain published method, for comparison"
    )


class _Moved(argparse.Action):
    """Files the offsets under the number of the step before them."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        number = len(namespace.step or ())
        if not number or number in namespace.moved:
            parser.error("each --moved must follow a --step of its own")
        namespace.moved = {**namespace.moved, number: values}


def run(arguments: argparse.Namespace) -> int:
    config, calibration = load_config(arguments.config), load_calibration(arguments.calibration)
    warn, moved, steps = inputs.Warnings(), None, []
    for number, path in enumerate(arguments.step, start=1):
        moved = arguments.moved.get(number, moved)  # a blade stays where it was turned to
        steps.append(step_of(inputs.read([path], config, warn), config, str(path), moved))
    if arguments.two_point:
        advice = advise_by_two_points(steps, config)
    else:
        advice = advise(steps, config, calibration, arguments.polish)
    print(msgspec.json.encode(advice).decode() if arguments.json else _text(advice))
    return 0


def _text(advice: Advice) -> str:
    lines = [
        f"{'':10}" + "".join(f"{f'blade {blade}':>9}" for blade in (1, 2, 3)),
        *(_row(f"step {n}", at) for n, at in enumerate(advice.settings_deg, start=1)),
    ]
    if advice.stay:
        return "\n".join(
            [*lines, "", "Stay at this setting: no blade needs to move.", *advice.notes]
        )
    uncertainty = (
        "" if advice.uncertainty_deg is None else f"   each ± {advice.uncertainty_deg:.2f}°"
    )
    by_hand = [f"Or by hand, from the last step: {moves_text(advice.moves_deg)}"]
    return "\n".join(
        [
            *lines,
            _row("Set next", advice.command_deg) + uncertainty,
            "",
            "These are absolute offsets, positive towards feather, with any --moved included.",
            *(by_hand if any(advice.moves_deg) else ()),
            *advice.notes,
            "Record at the new setting, then run this again with one more --step to verify it.",
        ]
    )


def _row(name: str, offsets: Offsets) -> str:
    return f"{name:10}" + "".join(f"{offset:>+8.2f}°" for offset in offsets)

"""`rotorwatch calibrate`."""

import argparse
import math
import sys
from pathlib import Path
from typing import Any

from edge.calibration import CalibrationRun, Role
from edge.cli import inputs
from edge.config import Config, load_config
from edge.monitors import MONITORS
from edge.offline.calibrate import calibration_run, checked_calibration
from edge.outputs.files import write_whole
from firmware_io.errors import InputError
from firmware_io.recordings import expand_wildcards


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_config_option(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="C.json", help="file to write")
    paths: dict[str, Any] = {"action": "extend", "nargs": "+", "type": Path, "metavar": "PATH"}
    parser.add_argument("--healthy", default=[], help="a good rotor, facing the wind", **paths)
    parser.add_argument(
        "--probe", default=[], help="that rotor with known offsets in its pitch signals", **paths
    )
    parser.add_argument(
        "--yawed",
        action="append",
        default=[],
        nargs=2,
        metavar=("DEG", "PATH"),
        help="that rotor, turned out of the wind by a known angle",
    )
    parser.add_argument(
        "--weighted",
        action="append",
        default=[],
        nargs=3,
        metavar=("BLADE", "KGM", "PATH"),
        help="that rotor with a trial weight: its blade, and its mass times its radius",
    )


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    runs = _runs(arguments, config)
    if not runs:
        raise InputError("nothing to learn from: give --healthy, --probe, --yawed or --weighted")
    further = [Path(words[-1]) for words in (*arguments.yawed, *arguments.weighted)]
    given = [arguments.config, *arguments.healthy, *arguments.probe, *further]
    inputs.check_output(arguments.out, given)
    calibration, warnings = checked_calibration(config, runs)
    for warning in warnings:
        print(f"warning: {inputs.printable(warning)}", file=sys.stderr)
    write_whole(arguments.out, calibration.to_json())
    print(f"Wrote {inputs.printable(str(arguments.out))}, which has learned:")
    for monitor in MONITORS:
        if monitor.name in calibration.sections:
            print(f"  {monitor.learns or monitor.name}")
    if not arguments.probe:
        print("Without --probe, pitch error and mass imbalance are sized from turbine data alone.")
    return 0


def _runs(arguments: argparse.Namespace, config: Config) -> list[CalibrationRun]:
    warn = inputs.Warnings()

    def known_run(role: Role, paths: list[Path], **known: Any) -> CalibrationRun:
        label = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
        return calibration_run(
            role, lambda: inputs.read(paths, config, warn), config, label, **known
        )

    runs = [known_run("healthy", arguments.healthy)] if arguments.healthy else []
    runs += [known_run("probe", [path]) for path in expand_wildcards(arguments.probe)]
    for angle, path in arguments.yawed:
        yaw_deg = _number("--yawed", angle, "an angle from -45 to 45", -45, 45)
        runs.append(known_run("yawed", [Path(path)], yaw_deg=yaw_deg))
    for blade, moment, path in arguments.weighted:
        if blade not in ("1", "2", "3"):
            raise InputError(f"--weighted: the blade must be 1, 2 or 3, not {blade!r}")
        kgm = _number("--weighted", moment, "a mass moment above zero", 1e-6, 1e7)
        runs.append(known_run("weighted", [Path(path)], weight_blade=int(blade), weight_kgm=kgm))
    return runs


def _number(option: str, text: str, wanted: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"{option}: {text!r} is not {wanted}")
    return value

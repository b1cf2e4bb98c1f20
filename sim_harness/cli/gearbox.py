"""`rotorwatch-sim gearbox`: labelled vibration, in a folder for each label."""

import argparse
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any, get_args

import numpy as np
from msgspec.structs import replace

from edge.offline.training.progress import training_progress
from firmware_io.block import Block
from firmware_io.errors import InputError
from sim_harness.turbine import Scenario, Wind
from sim_harness.turbine.checks import ScenarioError
from sim_harness.turbine.gearbox_settings import Defect, GearboxSettings, Part
from sim_harness.vibration import (
    BURST_HZ,
    PAPER_CLASSES,
    PAPER_CONDITIONS,
    STREAM_HZ,
    bearing_table,
    gearbox_blocks,
)

DEFECTS = {part: GearboxSettings(defect=Defect(part=part)) for part in get_args(Part)}
FAULTS = PAPER_CLASSES | DEFECTS
MOST_SAMPLES = 5e6


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FOLDER", help="gets a subfolder per label")
    add(
        "--fault",
        action="append",
        choices=FAULTS,
        help="a label to write; may repeat (default: healthy and the three weakened bearings)",
    )
    add(
        "--wind",
        type=float,
        action="append",
        metavar="M/S",
        help="may repeat (default: 7, 12 and 14)",
    )
    add(
        "--count",
        type=int,
        default=4,
        metavar="N",
        help="recordings per label and wind (default: 4)",
    )
    add("--rate", type=float, metavar="HZ", help="default: 200, or 12000 if a fault is a spall")
    add("--seconds", type=float, help="of each (default: 300, or 10 from 1000 Hz up)")
    add("--seed", type=int, default=0, help="of the first; each recording is another gearbox")


def run(arguments: argparse.Namespace) -> int:
    labels = list(dict.fromkeys(arguments.fault or PAPER_CLASSES))
    rate_hz, seconds = arguments.rate, arguments.seconds
    if rate_hz is None:
        rate_hz = BURST_HZ if DEFECTS.keys() & labels else STREAM_HZ
    if seconds is None:
        seconds = 10.0 if rate_hz >= 1000 else 300.0
    if not (100 <= rate_hz <= 50_000 and 1 <= seconds <= MOST_SAMPLES / rate_hz):
        raise InputError("give --rate from 100 to 50000, and --seconds from 1 to 5 million samples")
    if arguments.count < 1 or arguments.seed < 0:
        raise InputError("--count must be 1 or more, and --seed 0 or more")
    try:
        winds = [Scenario(wind=Wind(speed=speed)) for speed in arguments.wind or ()]
    except ScenarioError as error:
        raise InputError(f"--wind: {error}") from error
    cases = list(product(labels, winds or PAPER_CONDITIONS, range(arguments.count)))
    try:
        with training_progress() as report:
            for index, (label, condition, _) in enumerate(cases):
                scenario = replace(condition, seed=arguments.seed + index)
                name = f"wind{condition.wind.speed:g}_seed{scenario.seed}.npz"
                blocks = gearbox_blocks(scenario, FAULTS[label], seconds, rate_hz)
                _write(arguments.out / label / name, blocks)
                report("simulating", index + 1, len(cases))
        (arguments.out / "gearbox.toml").write_text(_config(), "utf-8")
    except OSError as error:
        raise InputError(f"{error.filename or arguments.out}: {error.strerror}") from error
    print(f"Wrote {len(cases)} recordings and gearbox.toml to {arguments.out}.")
    print("They are simulated: a model trained on them is not valid for a real gearbox.")
    return 0


def _write(path: Path, source: Iterable[Block]) -> None:
    blocks = list(source)
    arrays: dict[str, Any] = {"time": np.concatenate([block.time for block in blocks])}
    for name in blocks[0].signals:
        arrays[name] = np.concatenate([block.signals[name] for block in blocks], dtype=np.float32)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **arrays)


def _config() -> str:
    bearing = bearing_table("high_speed")
    orders = ", ".join(f"{name} = {order:.3f}" for name, order in bearing.fault_orders.items())
    return (
        f'[[bearings]]\nname = "{bearing.name}"\nsignal = "{bearing.signal}"\n'
        f"shaft_ratio = {bearing.shaft_ratio}\norders = {{{orders}}}\n"
        f"ignore_orders = {list(bearing.ignore_orders)}\n"
    )

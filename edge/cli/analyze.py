"""`rotorwatch analyze`."""

import argparse
import sys
from pathlib import Path

from edge.analyst import Analyst
from edge.calibration import load_calibration
from edge.cli import inputs
from edge.config import load_config
from edge.store.replay import Replay, find_replay


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_config_option(parser)
    inputs.add_result_options(parser)
    parser.add_argument("--report", type=Path, metavar="R.html", help="also write a report")
    parser.add_argument(
        "paths", type=Path, nargs="+", metavar="PATH", help="a recording, or a folder of them"
    )


def run(arguments: argparse.Namespace) -> int:
    config, calibration = load_config(arguments.config), load_calibration(arguments.calibration)
    if arguments.report:
        given = [arguments.config, arguments.calibration, *arguments.paths]
        inputs.check_output(arguments.report, given)
    replay = find_replay(arguments.paths, config, calibration if arguments.calibration else None)
    if isinstance(replay, Replay):
        calibration = replay.checkpoint.calibration
    elif replay:
        print(f"note: {inputs.printable(replay)}", file=sys.stderr)
    analyst = Analyst(config, calibration, trends=arguments.report is not None)
    if isinstance(replay, Replay):
        analyst.restore(replay.checkpoint.memory)
        blocks = replay.continuation(inputs.read([replay.samples], config, analyst.note))
    else:
        blocks = inputs.read(arguments.paths, config, analyst.note)
    analysis = analyst.analyze(blocks)
    warn = inputs.Warnings()
    for note in analysis.notes:
        warn(note)
    if arguments.json:
        print(analysis.to_json())
    else:
        from edge.views.terminal import print_verdict

        print_verdict(analysis, config)
    if arguments.report:
        from edge.views.report import analysis_report

        page = analysis_report(analysis, config, calibration)
        inputs.write_whole(arguments.report, page.encode())
        print(f"Wrote {inputs.printable(str(arguments.report))}", file=sys.stderr)
    return 0

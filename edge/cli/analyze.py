"""`rotorwatch analyze`."""

import argparse
import sys
from pathlib import Path

from edge.calibration import load_calibration
from edge.cli import inputs
from edge.config import load_config
from edge.offline.analyze import analyze_recordings
from edge.outputs.files import check_report_name, write_whole


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_config_option(parser)
    inputs.add_result_options(parser)
    parser.add_argument("--report", type=Path, metavar="R.html", help="also write a report")
    parser.add_argument(
        "paths", type=Path, nargs="+", metavar="PATH", help="a recording, or a folder of them"
    )


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    calibration = load_calibration(arguments.calibration) if arguments.calibration else None
    if arguments.report:
        given = [arguments.config, arguments.calibration, *arguments.paths]
        check_report_name(arguments.report)
        inputs.check_output(arguments.report, given)
    with inputs.progress_bar() as on_progress:
        analysis = analyze_recordings(
            arguments.paths,
            config,
            calibration,
            trends=bool(arguments.report),
            on_progress=on_progress,
        )
    warn = inputs.Warnings()
    for note in analysis.notes:
        warn(note)
    if arguments.json:
        print(analysis.to_json())
    else:
        from edge.outputs.terminal import print_verdict

        print_verdict(analysis, config)
    if arguments.report:
        from edge.outputs.report.pages import analysis_report

        page = analysis_report(analysis, config, analysis.calibration)
        write_whole(arguments.report, page.encode())
        print(f"Wrote {inputs.printable(str(arguments.report))}", file=sys.stderr)
    return 0

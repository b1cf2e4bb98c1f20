"""`rotorwatch revert`."""

import argparse

from edge.cli.service_options import add_config_option, request
from edge.service.requests import Resume, Revert


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With no option, all offsets go back to zero. Trimming halts until --resume."
    add_config_option(parser)
    how = parser.add_mutually_exclusive_group()
    how.add_argument(
        "--trial", action="store_true", help="end the trial only, and keep the committed offsets"
    )
    how.add_argument(
        "--void", action="store_true", help="after work on a blade: also forget what was learned"
    )
    how.add_argument("--resume", action="store_true", help="let trimming go on after a halt")
    parser.add_argument("--reason", default="", metavar="TEXT", help="for the audit trail")


def run(arguments: argparse.Namespace) -> int:
    # A retreat is never refused for the sake of its remark.
    reason = arguments.reason.encode(errors="replace").decode()[:500]
    order = Resume() if arguments.resume else Revert(arguments.trial, arguments.void, reason)
    print(request(arguments, order).message)
    return 0

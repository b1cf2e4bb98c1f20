"""`rotorwatch approve`."""

import argparse

from edge.cli.service_options import add_config_option, request
from edge.service.requests import Approve


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "number",
        nargs="?",
        type=int,
        help="the step that `status` showed; without it, whichever step is waiting",
    )


def run(arguments: argparse.Namespace) -> int:
    print(request(arguments, Approve(arguments.number)).message)
    return 0

"""`rotorwatch status`."""

import argparse

from edge.cli.service_options import add_config_option, request
from edge.service.requests import GetStatus


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    text = bytes(request(arguments, GetStatus()).status)
    if arguments.json:
        print(text.decode())
    else:
        from edge.service.describe import describe
        from edge.status import decode_status

        print(describe(decode_status(text)))
    return 0

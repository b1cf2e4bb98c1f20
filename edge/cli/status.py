"""`rotorwatch status`."""

import argparse

from edge.cli.service_options import add_config_option, request
from edge.service.requests import GetStatus


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    reply = request(arguments, GetStatus(as_text=not arguments.json))
    print(bytes(reply.status).decode() if arguments.json else reply.message)
    return 0

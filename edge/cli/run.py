"""`rotorwatch run`."""

import argparse
from pathlib import Path

from edge.config import load_config
from edge.service.store import store_folder
from firmware_io.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="T.toml")


def run(arguments: argparse.Namespace) -> int:
    from edge.service.linux.host import keep_heap_compact, log_to_stderr
    from edge.service.runner import Runner

    config = load_config(arguments.config)
    keep_heap_compact()
    try:
        runner = Runner(config, store_folder(config, arguments.config))
    except InputError as error:
        raise InputError(f"{arguments.config}: {error}") from None
    log_to_stderr()
    return runner.run()

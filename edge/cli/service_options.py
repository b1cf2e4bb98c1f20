"""What the commands that talk to the service, or read its store, have in common."""

import argparse
from pathlib import Path

from edge.config import load_config
from edge.service.requests import Reply, Request
from edge.service.store import store_folder
from firmware_io.errors import InputError


def add_config_option(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--config", type=Path, metavar="T.toml", help="the service's config")
    where.add_argument(
        "--store", type=Path, metavar="FOLDER", help="or its store, if the config is being edited"
    )


def folder_from(arguments: argparse.Namespace) -> Path:
    folder: Path | None = arguments.store
    return folder or store_folder(load_config(arguments.config), arguments.config)


def request(arguments: argparse.Namespace, what: Request) -> Reply:
    from edge.service.linux.control import ask  # it needs Linux, and `export` must not

    reply = ask(folder_from(arguments), what)
    if not reply.ok:
        raise InputError(reply.message)
    return reply

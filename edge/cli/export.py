"""`rotorwatch export`."""

import argparse
import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from edge.cli.inputs import check_output
from edge.cli.service_options import add_config_option, folder_from
from edge.service.store import export
from firmware_io.errors import InputError

EPOCH = datetime.fromtimestamp(0, UTC)


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "what",
        nargs="?",
        default="findings",
        choices=[*export.TABLES, "raw", "calibration"],
        help="findings by default; the calibration that live probes taught is JSON",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="instead of standard output")
    parser.add_argument(
        "--since", type=_moment, default=EPOCH, metavar="DATE", help="as 2030-05-01T12:00, in UTC"
    )


def run(arguments: argparse.Namespace) -> int:
    folder, since = folder_from(arguments), arguments.since
    if arguments.out:
        check_output(arguments.out, [arguments.config])
        if folder.resolve() in arguments.out.resolve().parents:
            raise InputError(f"{arguments.out}: --out must be outside the store")
    if arguments.what == "calibration":
        text = export.learned_calibration(folder)
        with _output(arguments.out, "utf-8") as file:
            print(text, file=file)
        return 0
    if arguments.what == "raw":
        rows = export.raw(folder, since.timestamp())
    else:
        rows = export.TABLES[arguments.what](folder, since.isoformat()[:19])
    first = list(itertools.islice(rows, 2))  # so that a missing store prints no header
    with _output(arguments.out, "utf-8-sig") as file:  # the mark tells a spreadsheet it is UTF-8
        export.write_csv(itertools.chain(first, rows), file)
    return 0


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2030-05-01") from None


@contextmanager
def _output(path: Path | None, encoding: str) -> Iterator[TextIO]:
    """A file that is there stays as it is until the new one is complete."""
    if path is None:
        yield sys.stdout
        return
    is_device = path.exists() and not path.is_file()
    partial = path if is_device else path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding=encoding, newline="") as file:
            yield file
        if not is_device:
            partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    finally:
        if not is_device and partial.exists():
            partial.unlink()

"""Runs one of a table of commands, importing only that one so that `--help` stays quick.

A command is a module with `configure(parser)` and `run(arguments) -> int`.
"""

import argparse
import codecs
import io
import os
import signal
import sys
import threading
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from edge.cli.completion import SHELLS, completion_script
from firmware_io.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130
_IN_ASCII = {
    "°": " deg",
    "±": "+/-",
    "·": "*",
    "²": "^2",
    "³": "^3",
    "µ": "u",
    "–": "-",
    "…": "...",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see `{self.prog} --help`)\n")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    spelled = _IN_ASCII.get(error.object[error.start])
    return (spelled, error.start + 1) if spelled else _escape(error)


def _escape(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return import_module("json").dumps(error.object[error.start])[1:-1], error.start + 1


def _keep_json_valid() -> None:
    """JSON in a code page, as Windows gives a pipe, is no JSON. Its escapes are valid anywhere."""
    if isinstance(sys.stdout, io.TextIOWrapper) and "utf" not in sys.stdout.encoding.lower():
        codecs.register_error("rotorwatch.escape", _escape)
        sys.stdout.reconfigure(encoding="ascii", errors="rotorwatch.escape")


def _tolerate_any_encoding() -> None:
    codecs.register_error("rotorwatch.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="rotorwatch.spell_out")


@contextmanager
def _quitting_at_ctrl_c() -> Iterator[None]:
    """Nothing needs tidying up yet, and compiled modules turn the exception into other errors."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _parser(
    program: str,
    description: str,
    package: str,
    commands: Mapping[str, str],
    with_options: Container[str],
) -> argparse.ArgumentParser:
    parser = _Parser(prog=program, description=description)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in commands.items():
        choice = choices.add_parser(name, help=summary, description=summary)
        if name in with_options:
            module = import_module(f"{package}.{name}")
            module.configure(choice)
            choice.set_defaults(run=module.run)
    summary = "Print a script that completes these commands in a shell."
    choice = choices.add_parser("completion", help=summary, description=summary)
    choice.add_argument("shell", choices=SHELLS)
    return parser


def dispatch(
    program: str,
    description: str,
    package: str,
    commands: Mapping[str, str],
    argv: Sequence[str] | None,
) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    _tolerate_any_encoding()
    # The matrices are tiny; a pool of BLAS threads would only take cores from the PC's other work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if words == ["--version"]:
        print(program, import_module("importlib.metadata").version("rotorwatch"))
        return 0
    try:
        with _quitting_at_ctrl_c():
            parser = _parser(program, description, package, commands, words[:1])
        arguments = parser.parse_args(words or ["--help"])
        if arguments.command == "completion":
            whole = _parser(program, description, package, commands, commands)
            print(completion_script(whole, arguments.shell))
            return 0
        if getattr(arguments, "json", False):
            _keep_json_valid()
        return int(arguments.run(arguments))
    except ModuleNotFoundError as error:
        if error.name != "scipy":  # the one dependency that the offline bundle leaves out
            raise
        advice = "pip install scipy, or make the bundle with EXTRAS=scipy"
        print(f"{program}: this needs SciPy: {advice}", file=sys.stderr)
        return BAD_INPUT
    except InputError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0

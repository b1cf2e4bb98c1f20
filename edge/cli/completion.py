"""Shell completion, made from a program's own parser."""

import argparse
from pathlib import Path

from firmware_io.errors import InputError

SHELLS = ("bash", "zsh", "fish", "tcsh", "powershell")


def completion_script(parser: argparse.ArgumentParser, shell: str) -> str:
    try:
        import shtab
    except ImportError:
        raise InputError(
            "completion needs an extra: pip install 'rotorwatch[completion]'"
        ) from None
    _mark_paths(parser, shtab.FILE)
    return str(shtab.complete(parser, shell))


def _mark_paths(parser: argparse.ArgumentParser, as_file: object) -> None:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _mark_paths(command, as_file)
        elif action.type is Path or "PATH" in (action.metavar or ""):
            vars(action)["complete"] = as_file

"""Finds the modules of a package of campaigns or benchmarks."""

import ast
from collections.abc import Iterable
from pathlib import Path

from firmware_io.errors import InputError


def module_summaries(folders: Iterable[str]) -> dict[str, str]:
    """Each public module's name and summary. None is imported, since some need heavy libraries."""
    found = {}
    for path in sorted(path for folder in folders for path in Path(folder).glob("[!_]*.py")):
        docstring = ast.get_docstring(ast.parse(path.read_bytes(), path)) or ""
        found[path.stem] = docstring.partition("\n")[0]
    return found


def listing(summaries: dict[str, str]) -> str:
    width = max(map(len, summaries), default=0)
    return "\n".join(f"{name:{width}}  {summary}" for name, summary in summaries.items())


def chosen(kind: str, words: Iterable[str], summaries: dict[str, str]) -> list[str]:
    """The modules that the user named, each once."""
    names = list(dict.fromkeys(word.replace("-", "_") for word in words))
    for name in names:
        if name not in summaries:
            raise InputError(f"no {kind} {name!r}; there are {', '.join(summaries)}")
    return names

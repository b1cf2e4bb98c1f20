"""Finds the modules of a package of campaigns or benchmarks."""

import ast
from collections.abc import Iterable
from pathlib import Path


def module_summaries(folders: Iterable[str]) -> dict[str, str]:
    """Each public module's name and summary. None is imported, since some need heavy libraries."""
    found = {}
    for path in sorted(path for folder in folders for path in Path(folder).glob("[!_]*.py")):
        docstring = ast.get_docstring(ast.parse(path.read_bytes(), path)) or ""
        found[path.stem] = docstring.partition("\n")[0]
    return found

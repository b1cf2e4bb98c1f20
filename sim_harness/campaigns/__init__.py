"""Monte Carlo campaigns, one to a module.

A campaign has a docstring, whose first line describes it, and `run(study: Study) -> Report`.
A module whose name starts with an underscore holds shared code.
"""

import ast
from pathlib import Path


def discover() -> dict[str, str]:
    """Each campaign's name and summary. None is imported, since some need heavy libraries."""
    found = {}
    for path in sorted(path for folder in __path__ for path in Path(folder).glob("[!_]*.py")):
        docstring = ast.get_docstring(ast.parse(path.read_bytes(), path)) or ""
        found[path.stem] = docstring.partition("\n")[0]
    return found

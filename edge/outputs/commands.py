"""Makes the commands that the status quotes run as they are printed."""

import html
import re
import shlex

_COMMAND = r"rotorwatch (?:approve|revert|status|export)\b[\w -]*"


def runnable(text: str, folder: str) -> str:
    """Each command in backticks gets the store that it must talk to."""
    option = _option(folder)
    return re.sub(f"`({_COMMAND})`", lambda found: f"`{found[1]}{option}`", text)


def runnable_html(page: str, folder: str) -> str:
    option = html.escape(_option(folder))
    return re.sub(f"<code>({_COMMAND})</code>", lambda m: f"<code>{m[1]}{option}</code>", page)


def _option(folder: str) -> str:
    return f" --store {shlex.quote(folder)}" if folder else ""

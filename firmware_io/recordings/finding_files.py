"""From what a user names to files: wildcards, and folders to any depth."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from firmware_io.errors import InputError
from firmware_io.recordings.notes import OnNote, Remark

_NEVER_RECORDINGS = re.compile(
    r"\.(toml|json|ya?ml|ini|xml|md|rst|html|pdf|docx|png|jpe?g|svg|py|m|tdms_index|sum|ech|fst"
    r"|db|sqlite|lock|tmp|part|htc)",
    re.IGNORECASE,
)
_HIDDEN = (".", "~$", "__MACOSX", "__pycache__", "$RECYCLE.BIN", "System Volume Information")


def is_hidden(path: Path) -> bool:
    return path.name.startswith(_HIDDEN)


def natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def expand_wildcards(paths: Iterable[Path]) -> list[Path]:
    """Windows shells leave this to the program. A name that exists is never a pattern."""
    expanded = []
    for path in paths:
        if not glob.has_magic(str(path)) or os.path.lexists(path):
            expanded.append(path)
            continue
        # Brackets are more often part of a folder's name than a class of letters.
        for pattern in (str(path).replace("[", "[[]"), str(path)):
            if matches := glob.glob(pattern, recursive=True):  # noqa: PTH207 - it may be absolute
                expanded += sorted(map(Path, matches), key=natural_order)
                break
        else:
            raise InputError(f"{path}: no such file or folder, and nothing matches it")
    return expanded


def files_in(folder: Path, on_note: OnNote) -> Iterator[Path]:
    """Links are followed, but no folder is entered twice."""
    entered = set()
    waiting = [folder]
    while waiting:
        path = waiting.pop()
        if not path.is_dir():
            if _NEVER_RECORDINGS.fullmatch(path.suffix):
                on_note(Remark(str(path), "note", "skipped: not a recording"))
            else:
                yield path
        elif (real := os.path.realpath(path)) not in entered:
            entered.add(real)
            try:
                children = [child for child in path.iterdir() if not is_hidden(child)]
            except OSError as error:
                if path is folder:
                    raise
                on_note(Remark(str(path), "warning", f"skipped: {error.strerror}"))
                continue
            waiting += sorted(children, key=natural_order, reverse=True)

"""Which column each signal was read from."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath

from edge.words import counted, number
from firmware_io.recordings import FileMapping

__all__ = ["Layout", "layouts"]


@dataclass(frozen=True, slots=True)
class Layout:
    """Files that were all read in the same way."""

    mapping: FileMapping
    files: int

    @property
    def summary(self) -> str:
        first = self.mapping
        others = f" and {counted(self.files - 1, 'more file')}" if self.files > 1 else ""
        rate = f", {number(first.rate_hz)} Hz" if first.rate_hz else ""
        return f"{PurePath(first.path).name}{others} ({first.format}{rate}; time from {first.time})"


def layouts(files: Iterable[FileMapping]) -> list[Layout]:
    alike: dict[object, list[FileMapping]] = {}
    for file in files:
        key = (file.format, file.time, number(file.rate_hz, 2), file.signals)
        alike.setdefault(key, []).append(file)
    return [Layout(group[0], len(group)) for group in alike.values()]

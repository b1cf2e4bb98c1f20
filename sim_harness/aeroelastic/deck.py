"""OpenFAST's input files: a private copy of a deck, and the values in it."""

import glob
import re
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError

_VALUE = r"""(?:@?"[^"]*"|'[^']*'|[^\s"'!]+)"""
_LEADING_NAMES = re.compile(r"""\s*(?:(?:@?"[^"]*"[\s,]*)+|[^\s"!#=]+\.[A-Za-z]\w*)""")
_NAME = re.compile(r'"([^"]*)"|([^\s",@]+)')
# Libraries stay beside those that they need, and the bench makes its own wind.
_LEFT_IN_PLACE = (".so", ".dll", ".dylib", ".bts", ".wnd", ".bin")


class InputFile:
    """Lines of `value  Key  - comment`, or ROSCO's `value ! Key`. Changes are written at once."""

    def __init__(self, path: Path, origin: Path) -> None:
        self.path, self.origin = path, origin
        self.lines = _read_lines(path)

    def has(self, key: str) -> bool:
        return self._find(key) is not None

    def text(self, key: str) -> str:
        return self._match(key)[1]["value"].strip("\"'")

    def number(self, key: str) -> float:
        text = self.text(key)
        try:
            return float(re.split(r"[\s,]+", text)[0].upper().replace("D", "E"))
        except ValueError:
            raise InputError(f"{self.origin}: {key} must be a number, not {text!r}") from None

    def flag(self, key: str) -> bool:
        return self.text(key).lower().lstrip(".").startswith("t")

    def set(self, values: dict[str, object], *, if_present: bool = False) -> None:
        for key, value in values.items():
            if self.has(key) or not if_present:
                index, found = self._match(key)
                shown = f'"{value}"' if isinstance(value, Path) else str(value)
                self.lines[index] = shown + self.lines[index][found.end("value") :]
        self.save()

    def column(self, name: str, count_key: str) -> Floats:
        rows, place = self._table(name, count_key)
        try:
            return np.array([float(_cells(self.lines[row])[place]) for row in rows])
        except (ValueError, IndexError):
            raise InputError(f"{self.origin}: the table with {name} is incomplete") from None

    def set_column(self, name: str, count_key: str, values: Floats) -> None:
        rows, place = self._table(name, count_key)
        for row, value in zip(rows, values, strict=True):
            cells = _cells(self.lines[row])
            self.lines[row] = "  ".join([*cells[:place], f"{value:.9g}", *cells[place + 1 :]])
        self.save()

    def keep_rows(self, name: str, count_key: str, kept: list[int]) -> None:
        rows, _ = self._table(name, count_key)
        self.lines[rows.start : rows.stop] = [self.lines[rows[index]] for index in kept]
        self.set({count_key: len(kept)})

    def save(self) -> None:
        _write_lines(self.path, self.lines)

    def _table(self, name: str, count_key: str) -> tuple[range, int]:
        """Its rows, which follow a line of names and one of units, and the column's place."""
        for index in range(self._match(count_key)[0] + 1, len(self.lines)):
            if name in (names := _cells(self.lines[index])):
                return range(index + 2, index + 2 + int(self.number(count_key))), names.index(name)
        raise InputError(f"{self.origin}: there is no column {name}")

    def _match(self, key: str) -> tuple[int, re.Match[str]]:
        if found := self._find(key):
            return found
        raise InputError(f"{self.origin}: there is no {key}; is this a deck for OpenFAST 4?")

    def _find(self, key: str) -> tuple[int, re.Match[str]] | None:
        name = re.escape(key).replace(r"\(", r"\(?").replace(r"\)", r"\)?")
        value = rf"{_VALUE}(?:[\s,]+[-+.\d][-+.\deE]*)*"
        pattern = re.compile(rf"\s*(?P<value>{value})\s+(?:!\s*)?{name}(?!\S)", re.IGNORECASE)
        for index, line in enumerate(self.lines):
            if found := pattern.match(line):
                return index, found
        return None


class Deck:
    """Copies `fst` and every file that it names into one folder. The originals are only read."""

    def __init__(self, fst: Path, folder: Path) -> None:
        if not fst.is_file():
            raise InputError(f"{fst}: there is no such file; give the deck's .fst file")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder.absolute()
        self._copies: dict[Path, str] = {}
        self._files: dict[str, InputFile] = {}
        self.main = self._open(self.copy(fst))
        if not self.main.has("EDFile"):
            raise InputError(f"{fst}: this is not OpenFAST's main input file")

    def file(self, parent: InputFile, key: str) -> InputFile:
        if (name := parent.text(key)) not in self._copies.values():
            raise InputError(f"{parent.origin}: {key} names {name}, which does not exist")
        return self._open(name)

    def own_file(self, parent: InputFile, key: str) -> InputFile:
        """A further copy, for one blade where all three name the same file."""
        shared = self.file(parent, key)
        path = self.folder / f"{re.sub(r'[()]', '', key)}_{shared.path.name}"
        shutil.copyfile(shared.path, path)
        self._copies[path] = path.name
        self._files[path.name] = InputFile(path, shared.origin)
        parent.set({key: Path(path.name)})
        return self._files[path.name]

    def copy(self, source: Path) -> str:
        """The name of the copy."""
        source = source.resolve()
        if source not in self._copies:
            name = self._copies[source] = self._free_name(source)
            try:
                lines = [_renamed(line, source.parent, self._bring) for line in _read_lines(source)]
            except OSError as error:
                raise InputError(f"{source}: cannot be read: {error.strerror}") from error
            _write_lines(self.folder / name, lines)
        return self._copies[source]

    def _bring(self, path: Path) -> str | None:
        if path.suffix.lower() in _LEFT_IN_PLACE:
            return str(path.resolve())
        if path.is_file():
            return self.copy(path)
        # A root name, as of hydrodynamic data, stands for several files.
        if family := [Path(name) for name in glob.glob(f"{glob.escape(str(path))}.*")]:  # noqa: PTH207
            root = self._copies.setdefault(path.resolve(), self._free_name(path))
            for member in filter(Path.is_file, family):
                shutil.copyfile(member, self.folder / (root + member.name[len(path.name) :]))
            return root
        return None

    def _free_name(self, source: Path) -> str:
        name = source.name.replace(" ", "_")
        taken = {each.lower() for each in self._copies.values()}
        return f"{len(taken)}_{name}" if name.lower() in taken else name

    def _open(self, name: str) -> InputFile:
        if name not in self._files:
            origin = next(source for source, copy in self._copies.items() if copy == name)
            self._files[name] = InputFile(self.folder / name, origin)
        return self._files[name]


def _renamed(line: str, folder: Path, bring: Callable[[Path], str | None]) -> str:
    def rename(found: re.Match[str]) -> str:
        name = (found[1] or found[2] or "").replace("\\", "/")
        is_name = name.strip("./") and len(name) < 250 and "\0" not in name
        copy = bring(folder / name) if is_name else None
        return f'"{copy}"' if copy else found[0]

    if leading := _LEADING_NAMES.match(line):
        return _NAME.sub(rename, leading[0]) + line[leading.end() :]
    return line


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").split()


def _read_lines(path: Path) -> list[str]:
    """Whatever the encoding of the comments, they are written back as they were."""
    return path.read_text("utf-8-sig", "surrogateescape").removesuffix("\n").split("\n")


def _write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("\n".join(lines) + "\n", "utf-8", "surrogateescape")

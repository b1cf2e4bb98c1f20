"""A file's bytes, unpacked if they are gzip, and what every format gets to open."""

import codecs
import gzip
import os
import re
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from io import BufferedReader
from pathlib import Path
from typing import Any

from firmware_io.errors import InputError
from firmware_io.recordings.table import UnusableFile
from firmware_io.text import decode_as, file_error, wide_encoding

PIECE_BYTES = 1 << 20
_START_BYTES = 1 << 14


class FileStream:
    def __init__(self, path: Path, file: BufferedReader) -> None:
        self._path = path
        self._file = file
        self._size = max(os.fstat(file.fileno()).st_size, 1)
        self.is_packed = file.peek(3).startswith(b"\x1f\x8b\x08")
        self.source = gzip.GzipFile(fileobj=file) if self.is_packed else file
        self.is_cut = False  # the packed data stops before its end mark

    @property
    def share_read(self) -> float:
        return min(self._file.tell() / self._size, 1.0)

    def read(self, count: int) -> bytes:
        """Up to `count` bytes. A count that a damaged header claims allocates nothing."""
        pieces = []
        try:
            while count > 0 and (piece := self.source.read1(min(count, PIECE_BYTES))):
                pieces.append(piece)
                count -= len(piece)
        except EOFError:
            self.is_cut = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self._path}: the gzip data is damaged ({error})") from error
        return b"".join(pieces)


@contextmanager
def open_stream(path: Path) -> Iterator[FileStream]:
    try:
        with path.open("rb") as file:
            yield FileStream(path, file)
    except OSError as error:
        raise file_error(path, error) from error


class InputFile:
    """A file whose format is yet to be told."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_stream(path) as stream:
            self.start = stream.read(_START_BYTES)
            self._is_packed = stream.is_packed

    @cached_property
    def text(self) -> str:
        """The start, well enough decoded to find keywords in."""
        start = self.start.removeprefix(codecs.BOM_UTF8)
        text = decode_as(start, wide_encoding(start) or "utf-8").lstrip("\ufeff")
        return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")

    @cached_property
    def plain_path(self) -> Path:
        """For formats that are read out of order: gzip is unpacked to a temporary file."""
        if not self._is_packed:
            return self.path
        folder = tempfile.mkdtemp(prefix="rotorwatch-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        plain, room = Path(folder, self.path.stem), shutil.disk_usage(folder).free / 2
        with open_stream(self.path) as stream, plain.open("wb") as copy:
            while piece := stream.read(PIECE_BYTES):
                if copy.tell() > room:
                    raise UnusableFile(f"{self.path}: too large to unpack in {folder}")
                copy.write(piece)
        return plain

    def library(self, module: str, format: str, extra: str) -> Any:
        """A package that an extra brings. Its absence is never a reason to skip the file."""
        try:
            return import_module(module)
        except (ImportError, OSError):  # the second if its compiled part is missing
            raise InputError(
                f"{self.path}: reading {format} needs an extra: pip install 'rotorwatch[{extra}]'"
            ) from None

    @contextmanager
    def blamed(self, format: str) -> Iterator[None]:
        """Libraries raise whatever the damage happens to cause."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            said = re.sub(r"^Error opening <.*>: ", "", str(error))
            cause = " ".join(said.split())[:100] or type(error).__name__
            raise UnusableFile(
                f"{self.path}: the {format} data is damaged or cut short ({cause})"
            ) from error

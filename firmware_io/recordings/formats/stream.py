"""A file's bytes, unpacked if they are gzip."""

import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from firmware_io.errors import InputError
from firmware_io.text import file_error

PIECE_BYTES = 1 << 20


class Stream:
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
def open_stream(path: Path) -> Iterator[Stream]:
    try:
        with path.open("rb") as file:
            yield Stream(path, file)
    except OSError as error:
        raise file_error(path, error) from error

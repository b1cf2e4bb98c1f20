"""Data files that hold nothing but numbers, since another file describes them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_io.recordings.formats.stream import PIECE_BYTES, open_stream
from firmware_io.recordings.formats.text.cells import parse_number
from firmware_io.recordings.formats.text.lines import whole_lines
from firmware_io.recordings.table import UnusableFile


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, which Windows may have written in capitals."""
    candidates = (path.with_suffix(each) for each in (suffix, suffix.upper()))
    return next(filter(Path.is_file, candidates), None)


def _binary_records(path: Path, dtype: np.dtype[Any], width: int) -> Iterator[NDArray[Any]]:
    size = width * dtype.itemsize
    with open_stream(path) as stream:
        while len(data := stream.read(max(PIECE_BYTES // size, 1) * size)) >= size:
            yield np.frombuffer(data, dtype, len(data) // size * width).reshape(-1, width)


def _numbers(words: list[bytes]) -> NDArray[Any]:
    try:
        return np.array(words, np.float64)
    except ValueError:  # Fortran writes stars for what does not fit
        return np.array([parse_number(w.decode("latin1"), ".", None) for w in words], np.float64)


def _text_records(path: Path, width: int) -> Iterator[NDArray[Any]]:
    """A record may take several lines, but ends with one."""
    words: list[bytes] = []
    with open_stream(path) as stream:
        for number, line in enumerate(whole_lines(stream, path), 1):
            begun, cells = len(words) % width, line.split()
            if begun + len(cells) > width:
                raise UnusableFile(
                    f"{path}, line {number:,}: the row does not have {width} numbers"
                )
            words += cells
            if len(words) > PIECE_BYTES // 16 and not len(words) % width:
                yield _numbers(words).reshape(-1, width)
                words = []
    yield _numbers(words[: len(words) // width * width]).reshape(-1, width)


def record_columns(
    path: Path, dtype: np.dtype[Any] | None, width: int, columns: list[int], rows: int
) -> Iterator[NDArray[np.float64]]:
    """Arrays of shape (columns, `rows`), the last one shorter. Without a type, the file is text."""
    held = np.empty((len(columns), 0))
    for records in _binary_records(path, dtype, width) if dtype else _text_records(path, width):
        with np.errstate(invalid="ignore"):
            held = np.concatenate([held, records.T[columns]], axis=1)
        while held.shape[1] >= rows:
            yield held[:, :rows].copy()
            held = held[:, rows:]
    if held.shape[1]:
        yield held

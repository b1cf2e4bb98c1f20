"""MATLAB's MAT files of versions 5 to 7. Version 7.3 is HDF5.

SciPy's reader loads each variable whole. This one notes where the arrays are, and streams them.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from firmware_io.recordings.formats.series import SeriesTable, StoredArray, series_in
from firmware_io.recordings.formats.stream import PIECE_BYTES, InputFile
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import MAX_COLUMNS, NotARecording, Warn

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    _UTF8: "u1", 17: "u2", 18: "u4",
}  # fmt: skip
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX = 1 << 11
_DEEPEST = 16
_MOST_NODES = 10 * MAX_COLUMNS


class _Variable:
    """The bytes of one variable, read forwards. Several may share the file."""

    def __init__(self, file: IO[bytes], start: int, is_packed: bool) -> None:
        self._file, self._place = file, start
        self._unpacker = zlib.decompressobj() if is_packed else None
        self.start, self.is_packed = start, is_packed
        self.position = 0

    def _raw(self, count: int) -> bytes:
        self._file.seek(self._place)
        data = self._file.read(count)
        self._place += len(data)
        return data

    def _piece(self, count: int) -> bytes:
        unpacker = self._unpacker
        if unpacker is None:
            return self._raw(count)
        while not unpacker.eof:
            packed = unpacker.unconsumed_tail or self._raw(1 << 16)
            if (data := unpacker.decompress(packed, count)) or not packed:
                return data
        return b""

    def read(self, count: int) -> bytes:
        pieces = []
        while count > 0 and (piece := self._piece(min(count, PIECE_BYTES))):
            pieces.append(piece)
            count -= len(piece)
            self.position += len(piece)
        return b"".join(pieces)

    def go_to(self, position: int) -> None:
        if self._unpacker is None:
            self._place, self.position = self.start + position, position
        while self.position < position and self.read(min(position - self.position, PIECE_BYTES)):
            pass


def _pieces(
    place: tuple[int, bool, int],
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    index: int,
    file: IO[bytes],
    rows: int,
) -> Iterator[NDArray[Any]]:
    """MATLAB stores columns whole, so the rows of a lying matrix are interleaved."""
    start, is_packed, position = place
    variable, length = _Variable(file, start, is_packed), max(shape)
    stride = shape[0] if shape[0] < shape[1] else 1
    variable.go_to(position + (index * length * dtype.itemsize if stride == 1 else 0))
    at_once = max(PIECE_BYTES // (stride * dtype.itemsize), 1)
    for done in range(0, length, rows):
        count, parts = min(rows, length - done), []
        for first in range(0, count, at_once):
            data = variable.read(min(at_once, count - first) * stride * dtype.itemsize)
            cells = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
            parts.append(cells[index % stride :: stride].copy())
        yield np.concatenate(parts)


class _Parser:
    def __init__(self, order: str) -> None:
        self._order, self._nodes = order, 0
        self.has_objects = False

    def tag(self, variable: _Variable) -> tuple[int, int, int]:
        """An element's type, its size, and where the next one starts."""
        (kind,) = struct.unpack(self._order + "I", variable.read(4))
        if kind >> 16:  # up to four bytes share the tag
            return kind & 0xFFFF, kind >> 16, variable.position + 4
        (size,) = struct.unpack(self._order + "I", variable.read(4))
        return kind, size, variable.position + size + -size % 8

    def _small(self, variable: _Variable) -> NDArray[Any]:
        kind, size, end = self.tag(variable)
        if size > PIECE_BYTES or kind not in _TYPES:
            raise ValueError(f"an element of type {kind} and {size:,} bytes is out of place")
        values = np.frombuffer(variable.read(size), self._order + _TYPES[kind])
        variable.go_to(end)
        return values

    def matrix(self, variable: _Variable, depth: int) -> tuple[str, Any]:
        """Its name and its node in the tree; None for what holds no samples."""
        kind, size, end = self.tag(variable)
        self._nodes += 1
        if kind != _MATRIX or self._nodes > _MOST_NODES:
            raise ValueError("too many variables" if kind == _MATRIX else "no variable starts here")
        name, node = "", None
        if size and depth < _DEEPEST:
            flags = int(self._small(variable)[0])
            self.has_objects |= flags & 0xFF == _OPAQUE
            if flags & 0xFF != _OPAQUE:
                shape = tuple(self._small(variable).tolist())
                name = self._small(variable).tobytes().decode(errors="replace")
                if len(shape) == 2 and min(shape) > 0 and not flags & _COMPLEX:
                    node = self._node(variable, flags & 0xFF, shape, size, depth)
        if depth:
            variable.go_to(end)
        return name, node

    def _node(self, variable: _Variable, kind: int, shape: Any, size: int, depth: int) -> Any:
        count = math.prod(shape)
        if kind in _NUMERIC and count == 1:
            return float(self._small(variable)[0])
        if kind in _NUMERIC:
            stored, held, _ = self.tag(variable)
            dtype = np.dtype(self._order + _TYPES[stored])
            if held != count * dtype.itemsize:
                raise ValueError("an array's size does not fit its shape")
            place = variable.start, variable.is_packed, variable.position
            return StoredArray(max(shape), min(shape), dtype, partial(_pieces, place, dtype, shape))
        if kind == _CHAR and size < PIECE_BYTES:
            codes = self._small(variable)
            is_utf8 = codes.itemsize == 1 and len(codes) != count
            text = codes.tobytes().decode(errors="replace") if is_utf8 else "".join(map(chr, codes))
            rows = [text[row :: shape[0]].strip() for row in range(min(shape[0], len(text) or 1))]
            return rows[0] if len(rows) == 1 else rows
        if kind not in (_CELL, _STRUCT) or count > MAX_COLUMNS:
            return None
        if kind == _CELL:
            nodes = [self.matrix(variable, depth + 1)[1] for _ in range(count)]
            if all(isinstance(node, str | None) for node in nodes):
                return [node or "" for node in nodes]
        else:
            width, names = int(self._small(variable)[0]), self._small(variable).tobytes()
            fields = [names[at : at + width].split(b"\0")[0] for at in range(0, len(names), width)]
            nodes = [
                {f.decode(errors="replace"): self.matrix(variable, depth + 1)[1] for f in fields}
                for _ in range(count)
            ]
        return nodes[0] if count == 1 else {str(n): node for n, node in enumerate(nodes, 1)}


class MatlabTable(SeriesTable):
    FORMAT = "MATLAB"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.start[124:_HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        order = "<" if file.start[126:_HEADER_BYTES] == b"IM" else ">"
        parser, tree, start = _Parser(order), {}, _HEADER_BYTES
        with self.opened() as handle:
            while handle.seek(start) and len(tag := handle.read(8)) == 8 and any(tag):
                kind, size = struct.unpack(order + "II", tag)
                is_packed = kind == _COMPRESSED
                name, node = parser.matrix(_Variable(handle, start + 8 * is_packed, is_packed), 0)
                if name:  # the one with no name holds the insides of objects
                    tree[name] = node
                start += 8 + size
            self._is_cut = start > handle.seek(0, 2)
            try:
                self.set_series(handle, series_in(tree), settings.date_order)
            except NotARecording as error:
                if not parser.has_objects:
                    raise
                raise NotARecording(
                    f"{error}; a table or timetable cannot be read outside MATLAB, so save "
                    "its columns as vectors, or use parquetwrite"
                ) from None

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with self.file.blamed(self.FORMAT), self.file.plain_path.open("rb") as file:
            yield file

    def read(self, columns: Any, rows: int, warn: Warn) -> Iterator[NDArray[np.float64]]:
        yield from super().read(columns, rows, warn)
        if self._is_cut:
            warn("the file is cut short, so its last variables may be missing")

"""OpenFAST's binary output."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import FileStream, InputFile, open_stream
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import (
    MAX_COLUMNS,
    FileChannel,
    UnusableFile,
    Warn,
    cut_short,
)
from firmware_io.text import decode_as

_WITH_TIME, _WITHOUT_TIME, _UNPACKED, _NAME_LENGTH_GIVEN = 1, 2, 3, 4
_MAX_DESCRIPTION_BYTES = 1 << 20
_PIECE_BYTES = 4 << 20


class OutbTable(FileTable):
    FORMAT = "OpenFAST binary"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.start[:2] in (b"\1\0", b"\2\0", b"\3\0", b"\4\0")

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self._path = file.path
        self._header_bytes = 0
        with open_stream(file.path) as stream:
            self.set_channels(self._read_header(stream))

    def _take(self, stream: FileStream, layout: str) -> tuple[Any, ...]:
        size = struct.calcsize(layout)
        data = stream.read(size)
        self._require(len(data) == size, "the file ends inside it")
        self._header_bytes += size
        return struct.unpack(layout, data)

    def _require(self, condition: bool, problem: str) -> None:
        if not condition:
            raise UnusableFile(f"{self._path}: the OpenFAST header is damaged: {problem}")

    def _read_header(self, stream: FileStream) -> list[FileChannel]:
        (self._variant,) = self._take(stream, "<h")
        (width,) = self._take(stream, "<h") if self._variant == _NAME_LENGTH_GIVEN else (10,)
        count, self._rows, *self._timing = self._take(stream, "<iidd")
        self._require(0 < width <= 256, f"it claims names of {width:,} letters")
        self._require(0 < count < MAX_COLUMNS, f"it claims {count:,} channels")
        self._require(self._rows >= 0, f"it claims {self._rows:,} samples")
        pace = self._timing[0 if self._variant == _WITH_TIME else 1]
        self._require(all(abs(x) < 1e30 for x in self._timing) and pace > 1e-30, "no time step")
        if self._variant == _UNPACKED:
            self._scales, self._offsets = (1.0,) * count, (0.0,) * count
        else:
            self._scales = self._take(stream, f"<{count}f")
            self._offsets = self._take(stream, f"<{count}f")
        (length,) = self._take(stream, "<i")
        self._require(0 <= length <= _MAX_DESCRIPTION_BYTES, f"it claims {length:,} bytes of text")
        self._take(stream, f"{length}x")
        names, units = (self._take(stream, f"{width}s" * (count + 1)) for _ in range(2))
        return [
            FileChannel(
                decode_as(name, "utf-8").strip(), decode_as(unit, "utf-8").strip("() "), clock=0
            )
            for name, unit in zip(names, units, strict=True)
        ]

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        cell = np.dtype("<f8" if self._variant == _UNPACKED else "<i2")
        count = len(self._scales)
        row_bytes = count * cell.itemsize
        rows = max(1, min(rows, _PIECE_BYTES // row_bytes))
        done = 0
        with open_stream(self._path) as stream, open_stream(self._path) as times:
            times.read(self._header_bytes)
            skip = self._header_bytes + 4 * self._rows * (self._variant == _WITH_TIME)
            while skip and (passed := len(stream.read(min(skip, _PIECE_BYTES)))):
                skip -= passed
            while done < self._rows:
                data = stream.read(min(rows, self._rows - done) * row_bytes)
                held = len(data) // row_bytes
                if held == 0:
                    warn(cut_short(done, self._rows))
                    return
                packed = np.frombuffer(data, cell, held * count).reshape(held, count)
                time = self._time(times, done, held)
                part = np.empty((len(columns), held))
                for values, column in zip(part, columns, strict=True):
                    values[:] = self._unpack(packed, column - 1) if column else time
                done += held
                self.share_read = stream.share_read
                yield part
            if len(stream.read(row_bytes)) == row_bytes:
                warn(f"the header announces {done:,} samples; the data after them is not used")

    def _unpack(self, packed: np.ndarray, index: int) -> Floats | float:
        scale, offset = self._scales[index], self._offsets[index]
        if not (scale and math.isfinite(scale) and math.isfinite(offset)):
            return math.nan
        with np.errstate(invalid="ignore"):
            return (packed[:, index].astype(np.float64) - float(offset)) / float(scale)

    def _time(self, times: FileStream, done: int, count: int) -> Floats:
        first, second = map(float, self._timing)
        if self._variant == _WITH_TIME:
            return (np.frombuffer(times.read(4 * count), "<i4").astype(np.float64) - second) / first
        return first + second * np.arange(done, done + count, dtype=np.float64)

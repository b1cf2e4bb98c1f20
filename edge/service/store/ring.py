"""A size-bounded ring of raw samples: append-only files of checksummed frames.

The ring has its own time, which runs on across restarts and never follows the wall clock. A file
is named after the second at which it begins. A frame that a power failure tore ends its file.
"""

import logging
import math
import os
import shutil
import struct
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np

from firmware_io.block import Block, Floats

FORMAT = 1
FRAME_S = 10.0  # the most that a power failure costs, beyond what the kernel has not written yet
LARGEST_FILE = 16_000_000
KEEP_FREE = 20_000_000  # of the disk, for the audit trail
_PREFIX = struct.Struct("<III")  # header length, body length, CRC-32 of both
log = logging.getLogger(__name__)


class Header(msgspec.Struct, frozen=True):
    """The body is `count` little-endian float64 for each of `columns`, one after the other."""

    format: int
    columns: tuple[str, ...]  # "time" is first
    count: int
    start_s: float
    end_s: float
    end_unix_s: float  # the wall clock when it was written
    restart: bool
    slow_rates_hz: dict[str, float]


class Frame(msgspec.Struct, frozen=True):
    """Can be read for as long as its file is open, even if the ring has dropped that."""

    header: Header
    file: BinaryIO
    body_at: int

    @property
    def size(self) -> int:
        """Its bytes in a snapshot, where each sample also has a restart mark."""
        return self.header.count * (8 * len(self.header.columns) + 1)

    def column(self, name: str) -> Floats:
        count = self.header.count
        if name not in self.header.columns:
            return np.full(count, np.nan)
        self.file.seek(self.body_at + 8 * count * self.header.columns.index(name))
        return np.frombuffer(self.file.read(8 * count), "<f8")


def ring_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.raw") if path.stem.isdecimal())


def frames(file: BinaryIO) -> Iterator[Frame]:
    size = os.fstat(file.fileno()).st_size
    while len(prefix := file.read(_PREFIX.size)) == _PREFIX.size:
        header_length, body_length, checksum = _PREFIX.unpack(prefix)
        body_at = file.tell() + header_length
        if not header_length or body_at + body_length > size:
            return
        data = file.read(header_length + body_length)
        if zlib.crc32(data) != checksum:
            return
        with suppress(msgspec.DecodeError):
            header = msgspec.msgpack.decode(data[:header_length], type=Header)
            if header.format == FORMAT:
                yield Frame(header, file, body_at)
                file.seek(body_at + body_length)  # its columns may have been read meanwhile


class Ring:
    def __init__(self, folder: Path, max_bytes: int, wall: Callable[[], float] = time.time) -> None:
        self.folder = folder
        self.problem: str | None = None
        self._max_bytes, self._wall = max_bytes, wall
        self._file_bytes = min(max_bytes // 16, LARGEST_FILE)
        # Plain strings: a Path interns its name, and the ring makes new names without end.
        self._sizes: dict[str, int] = {}
        self._current: str | None = None
        self._waiting: list[Block] = []
        self.offset_s: float | None = None  # its time less the source's, from the first sample on
        self.end_s = 0.0  # of the newest sample, written or waiting
        with suppress(OSError):
            paths = ring_files(folder)
            self._sizes = {f"{folder}/{path.name}": path.stat().st_size for path in paths}
            for last in paths[-1:]:
                self.end_s = float(last.stem)
                with last.open("rb") as file:
                    self.end_s = max((f.header.end_s for f in frames(file)), default=self.end_s)

    @property
    def used_bytes(self) -> int:
        return sum(self._sizes.values())

    def add(self, block: Block) -> None:
        if not len(block):
            return
        if self.offset_s is None:
            start_s = math.ceil(self.end_s) + 1.0 if self._sizes else 0.0
            self.offset_s = start_s - float(block.time[0])
        if block.restart:
            self.flush()
        self._waiting.append(block)
        self.end_s = float(block.time[-1]) + self.offset_s
        if block.time[-1] - self._waiting[0].time[0] >= FRAME_S:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        header, frame = self._frame(self._waiting)
        self._waiting = []
        try:
            self._append(header, frame)
        except OSError as error:
            self._current = None  # its end may be torn
            problem = f"raw samples are not being kept in {self.folder} ({error.strerror})"
            if problem != self.problem:
                log.error("%s", problem)
            self.problem = problem
        else:
            self.problem = None

    def _frame(self, blocks: list[Block]) -> tuple[Header, bytes]:
        names = tuple(dict.fromkeys(name for block in blocks for name in block.signals))
        times = np.concatenate([block.time for block in blocks]) + (self.offset_s or 0.0)
        table = np.full((1 + len(names), len(times)), np.nan, "<f8")
        table[0], start = times, 0
        for block in blocks:
            for row, name in enumerate(names, start=1):
                if name in block.signals:
                    table[row, start : start + len(block)] = block.signals[name]
            start += len(block)
        header = Header(
            format=FORMAT,
            columns=("time", *names),
            count=len(times),
            start_s=float(times[0]),
            end_s=float(times[-1]),
            end_unix_s=self._wall(),
            restart=blocks[0].restart,
            slow_rates_hz={name: float(rate) for name, rate in blocks[-1].slow_rates_hz.items()},
        )
        head = msgspec.msgpack.encode(header)
        data = head + table.tobytes()
        return header, _PREFIX.pack(len(head), table.nbytes, zlib.crc32(data)) + data

    def _append(self, header: Header, frame: bytes) -> None:
        self.folder.mkdir(exist_ok=True)
        if shutil.disk_usage(self.folder).free < KEEP_FREE + len(frame):
            raise OSError(0, "the disk is nearly full")
        if self._current is None or self._sizes.get(self._current, 0) >= self._file_bytes:
            self._current = f"{self.folder}/{int(header.start_s):012d}.raw"
        while self._sizes and self.used_bytes + len(frame) > self._max_bytes:
            oldest = next(iter(self._sizes))
            with suppress(FileNotFoundError):
                os.unlink(oldest)  # noqa: PTH108
            del self._sizes[oldest]
        self._sizes[self._current] = self._sizes.get(self._current, 0) + len(frame)
        with open(self._current, "ab") as file:  # noqa: PTH123
            file.write(frame)

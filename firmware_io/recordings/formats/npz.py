"""NumPy archives, streamed member by member. Pickled objects are never loaded."""

import math
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from firmware_io.block import Floats
from firmware_io.recordings.formats.arrays import RATE_NAMES, as_floats, channel_of, first_date
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import InputFile, open_stream
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import (
    FileChannel,
    NotARecording,
    UnusableFile,
    Warn,
    cut_short,
)

_SLOW_RATE = "slow_rate_hz."
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, SyntaxError,
    TokenError, TypeError,
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class _Member:
    file: str
    dtype: np.dtype[Any]
    length: int | None  # None if it is no single column of numbers
    constant: float | None = None

    @property
    def name(self) -> str:
        return self.file.removesuffix(".npy")


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _read_values(file: IO[bytes], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    data = file.read(count * dtype.itemsize)
    return np.frombuffer(data, dtype, len(data) // dtype.itemsize)


class NpzTable(FileTable):
    FORMAT = "NumPy archive"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.start.startswith(b"PK\x03\x04")

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self._path = path = file.path
        self._origins: list[float] = []
        with self._open() as archive:
            files = [name for name in archive.namelist() if name.endswith(".npy")]
            if not files:
                raise NotARecording(f"{path}: a zip archive with no NumPy arrays; unpack it first")
            members = [self._describe(archive, name) for name in files]
        constants = {m.name: m.constant for m in members if m.constant is not None}
        self._members = [
            m for m in members if m.name not in RATE_NAMES and not m.name.startswith(_SLOW_RATE)
        ]
        channels = [
            channel_of(m.name, m.dtype)
            if m.length is not None
            else FileChannel(m.name, kind="text")
            for m in self._members
        ]
        self.set_channels(channels)
        self.holds_si = True
        self.origin_s = self._origins[0] if self._origins else 0.0
        self.rate_hz = next((constants[name] for name in RATE_NAMES if name in constants), None)
        self.slow_rates_hz = {
            name.removeprefix(_SLOW_RATE): rate
            for name, rate in constants.items()
            if name.startswith(_SLOW_RATE) and rate > 0
        }
        for column, member in enumerate(self._members):
            if member.name == "restart" and member.length is not None:
                self.restart_column = column

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        with open_stream(self._path) as stream:
            try:
                with zipfile.ZipFile(stream.source) as archive:
                    yield archive
            except _DAMAGE as error:
                cause = str(error).partition("\n")[0][:100]
                raise UnusableFile(
                    f"{self._path}: the archive is damaged or cut short ({cause})"
                ) from error

    def _describe(self, archive: zipfile.ZipFile, name: str) -> _Member:
        with archive.open(name) as file:
            shape, dtype = _read_header(file)
            length = math.prod(shape)
            if dtype.kind not in "biufmM" or length != max(shape, default=1) or length < 0:
                return _Member(name, dtype, None)
            if length == 1:
                if dtype.kind == "M":
                    return _Member(name, dtype, None)
                (value,) = as_floats(_read_values(file, dtype, 1), 0)
                return _Member(name, dtype, 1, float(value))
            if dtype.kind == "M":
                self._origins.append(first_date(_read_values(file, dtype, min(length, 4096))))
            return _Member(name, dtype, length)

    def _common_length(self, members: Sequence[_Member]) -> int:
        lengths = {m.name: m.length for m in members if m.length and m.constant is None}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name!r} has {count:,}" for name, count in lengths.items())
            raise UnusableFile(f"{self._path}: the arrays need equal lengths, but {listed}")
        others = Counter(m.length for m in self._members if m.length and m.constant is None)
        return next(iter(lengths.values()), max(others, key=others.__getitem__, default=0))

    def side_by_side(self, columns: Sequence[int]) -> list[Sequence[int]]:
        return [[column] for column in columns]  # their lengths may differ

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        members = [self._members[column] for column in columns]
        total = self._common_length(members)
        with self._open() as archive, ExitStack() as stack:
            files = [stack.enter_context(archive.open(member.file)) for member in members]
            for file in files:
                _read_header(file)
            for done in range(0, total, rows):
                held = wanted = min(rows, total - done)
                part = np.empty((len(members), wanted))
                for values, member, file in zip(part, members, files, strict=True):
                    if member.constant is not None:
                        values[:] = member.constant
                        continue
                    found = as_floats(_read_values(file, member.dtype, wanted), self.origin_s)
                    values[: len(found)] = found
                    held = min(held, len(found))
                self.share_read = (done + held) / total
                if held:
                    yield part[:, :held]
                if held < wanted:
                    warn(cut_short(done + held, total))
                    return

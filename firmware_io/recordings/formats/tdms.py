"""National Instruments TDMS, through npTDMS."""

import io
import logging
import struct
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.arrays import as_floats, channel_of, first_date
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.names import is_time_name
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import FileChannel, UnusableFile, Warn

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_SEGMENTS_TRIED = 4
_UNSET_BEFORE = np.datetime64("1971-01-01")  # LabVIEW writes 1904 for a relative start


@dataclass(frozen=True, slots=True)
class _Waveform:
    """The time axis of a channel that is sampled evenly."""

    start_s: float
    step_s: float
    length: int


class _Shortened(io.RawIOBase):
    """The start of a file, as if that were all of it."""

    def __init__(self, file: io.BufferedReader, size: int) -> None:
        self._file, self._size = file, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            return self._file.seek(self._size + offset)
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        left = max(self._size - self._file.tell(), 0)
        return self._file.readinto(memoryview(buffer).cast("B")[:left])


def _segment_ends(file: io.BufferedReader) -> Iterator[int]:
    """As far as each segment leads to the next. The last may lie beyond the file's end."""
    size, end = file.seek(0, io.SEEK_END), 0
    while end < size:
        file.seek(end)
        lead_in = file.read(_LEAD_IN_BYTES)
        if len(lead_in) < _LEAD_IN_BYTES or not lead_in.startswith(b"TDSm"):
            return
        (length,) = struct.unpack_from(">Q" if lead_in[4] & _BIG_ENDIAN else "<Q", lead_in, 12)
        end += _LEAD_IN_BYTES + length
        yield end


class TdmsTable(FileTable):
    FORMAT = "TDMS"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.start.startswith(b"TDSm")

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self._library = file.library("nptdms", self.FORMAT, "tdms")
        self._library.log.log_manager.set_level(logging.CRITICAL)  # what matters is warned of here
        self._sound_bytes: int | None = None  # if what follows them is damaged
        try:
            self._list_channels()
        except UnusableFile:
            if not self._list_before_damage():
                raise
        self.origin_s = self._origin_s or 0.0
        self.utc_offset_s = 0  # LabVIEW's time stamps are in UTC

    def _list_channels(self) -> None:
        self._sources: list[tuple[str, str] | _Waveform] = []
        self._origin_s: float | None = None
        channels: list[FileChannel] = []
        with self._open() as file:
            names = Counter(item.name for group in file.groups() for item in group.channels())
            for group in file.groups():
                self._add_group(group, names, channels)
        self.set_channels(channels)

    def _list_before_damage(self) -> bool:
        """A power cut leaves zeros or stale bytes after the last segments, or inside them."""
        with self.file.plain_path.open("rb") as file:
            size = file.seek(0, io.SEEK_END)
            ends = deque((min(end, size) for end in _segment_ends(file)), maxlen=_SEGMENTS_TRIED)
        for self._sound_bytes in reversed(ends):
            with suppress(UnusableFile):
                self._list_channels()
                return True
        return False

    def _ends_with_a_segment(self) -> bool:
        with self.file.plain_path.open("rb") as file:
            return max(_segment_ends(file), default=0) == file.seek(0, io.SEEK_END)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self.file.blamed(self.FORMAT), self.file.plain_path.open("rb") as file:
            size = self._sound_bytes
            source = file if size is None else io.BufferedReader(_Shortened(file, size))
            with self._library.TdmsFile.open(source) as tdms:
                yield tdms

    def _add_group(self, group: Any, names: Counter[str], channels: list[FileChannel]) -> None:
        items = [item for item in group.channels() if len(item)]
        times = [i for i, x in enumerate(items) if x.dtype.kind == "M" or is_time_name(x.name)]
        waveforms = [None if times else self._waveform(item) for item in items]
        for item, waveform in zip(items, waveforms, strict=True):
            if waveform is not None and waveform not in self._sources:
                is_dated = self._start(item) is not None
                self._sources.append(waveform)
                name = f"time of {item.name}"
                channels.append(FileChannel(name, "s", "date" if is_dated else "number"))
        group_clock = len(channels) + times[0] if times else None
        for item, waveform in zip(items, waveforms, strict=True):
            if item.dtype.kind == "M" and self._origin_s is None:
                self._origin_s = first_date(item[:16])
            name = item.name if names[item.name] == 1 else f"{group.name}/{item.name}"
            unit = item.properties.get("unit_string") or item.properties.get("NI_UnitDescription")
            clock = group_clock if waveform is None else self._sources.index(waveform)
            channel = channel_of(name, item.dtype, str(unit) if unit else None)
            channels.append(replace(channel, clock=clock))
            self._sources.append((group.name, item.name))

    @staticmethod
    def _start(item: Any) -> Any:
        start = item.properties.get("wf_start_time")
        return np.array([start]) if start is not None and start > _UNSET_BEFORE else None

    def _waveform(self, item: Any) -> _Waveform | None:
        step_s = float(item.properties.get("wf_increment", 0))
        if not 0 < step_s < 1e9:
            return None
        start_s = float(item.properties.get("wf_start_offset", 0))
        if (start := self._start(item)) is not None:
            if self._origin_s is None:
                self._origin_s = first_date(start)
            start_s += float(as_floats(start, self._origin_s)[0])
        return _Waveform(start_s, step_s, len(item))

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        with self._open() as file:
            sources = [
                source if isinstance(source, _Waveform) else file[source[0]][source[1]]
                for source in (self._sources[column] for column in columns)
            ]
            total = max(s.length if isinstance(s, _Waveform) else len(s) for s in sources)
            for done in range(0, total, rows):
                count = min(rows, total - done)
                part = np.full((len(sources), count), np.nan)
                for values, source in zip(part, sources, strict=True):
                    if isinstance(source, _Waveform):
                        steps = np.arange(done, min(done + count, source.length))
                        values[: len(steps)] = source.start_s + source.step_s * steps
                    elif done < len(source):
                        found = as_floats(source.read_data(done, count), self.origin_s)
                        values[: len(found)] = found
                self.share_read = (done + count) / total
                yield part
            if self._sound_bytes is not None:
                warn(f"the file's end is damaged; the {total:,} samples before it are used")
            elif file.file_status.incomplete_final_segment or not self._ends_with_a_segment():
                warn(f"the file is cut short; the {total:,} samples that it holds are used")

"""National Instruments TDMS, through npTDMS."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.formats.arrays import as_floats, channel_of, first_date
from firmware_io.recordings.formats.stream import open_stream
from firmware_io.recordings.names import is_time_name
from firmware_io.recordings.table import Channel, Table, UnusableFile, Warn

_UNSET_BEFORE = np.datetime64("1971-01-01")  # LabVIEW writes 1904 for a relative start


@dataclass(frozen=True, slots=True)
class _Waveform:
    """The time axis of a channel that is sampled evenly."""

    start_s: float
    step_s: float
    length: int


class TdmsTable(Table):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._sources: list[tuple[str, str] | _Waveform] = []
        self._origin_s: float | None = None
        channels: list[Channel] = []
        with self._open() as file:
            names = Counter(item.name for group in file.groups() for item in group.channels())
            for group in file.groups():
                self._add_group(group, names, channels)
        super().__init__(str(path), "TDMS", channels)
        self.origin_s = self._origin_s or 0.0

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            from nptdms import TdmsFile
            from nptdms.log import log_manager
        except ImportError:
            raise InputError(
                f"{self._path}: reading TDMS needs an extra: pip install 'rotorwatch[tdms]'"
            ) from None
        log_manager.set_level(logging.CRITICAL)  # what matters is reported as a warning here
        with open_stream(self._path) as stream:
            try:
                with TdmsFile.open(stream.source) as file:
                    yield file
            except InputError:
                raise
            except Exception as error:  # npTDMS raises whatever the damage happens to cause
                cause = repr(error)[:100]
                raise UnusableFile(f"{self._path}: the TDMS data is damaged ({cause})") from error

    def _add_group(self, group: Any, names: Counter[str], channels: list[Channel]) -> None:
        items = [item for item in group.channels() if len(item)]
        times = [i for i, x in enumerate(items) if x.dtype.kind == "M" or is_time_name(x.name)]
        waveforms = [None if times else self._waveform(item) for item in items]
        for item, waveform in zip(items, waveforms, strict=True):
            if waveform is not None and waveform not in self._sources:
                is_dated = self._start(item) is not None
                self._sources.append(waveform)
                name = f"time of {item.name}"
                channels.append(Channel(name, "s", "date" if is_dated else "number"))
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
            if file.file_status.incomplete_final_segment:
                warn(f"the file is cut short; the {total:,} samples that it holds are used")

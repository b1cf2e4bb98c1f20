"""ASAM MDF 2 to 4, through asammdf. Each channel group has its own time."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from functools import partial
from io import StringIO
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.series import Series, SeriesTable
from firmware_io.recordings.formats.stream import PIECE_BYTES, InputFile
from firmware_io.recordings.settings import RecordingSettings

_LOCAL_TIME = 1  # a flag in the header of version 4
_TIME_MASTER = 1
_LAST_NUMBER_TYPE = 5  # in version 4; above it come texts and bytes
_TEXT_TYPES_BEFORE_4 = (7, 8)


def _pieces(group: int, index: int | None, length: int, mdf: Any, rows: int) -> Iterator[Floats]:
    """With no index, the group's time."""
    for done in range(0, length, rows):
        span = {"record_offset": done, "record_count": min(rows, length - done)}
        if index is None:
            yield mdf.get_master(group, **span)
            continue
        (signal,) = mdf.select([(None, group, index)], ignore_value2text_conversions=True, **span)
        samples = signal.samples
        if samples.ndim > 1 or samples.dtype.kind not in "biuf":
            samples = np.full(len(samples), np.nan)
        if signal.invalidation_bits is not None:
            samples = np.where(np.asarray(signal.invalidation_bits), np.nan, samples)
        yield samples


class MdfTable(SeriesTable):
    FORMAT = "MDF"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.start.startswith((b"MDF     ", b"UnFinMF ")) and b"\0" in file.start[:64]

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self._library = file.library("asammdf", self.FORMAT, "mdf")
        logging.getLogger("asammdf").disabled = True  # what matters is raised
        with self.opened() as mdf:
            self.set_series(mdf, self._series_of(mdf), settings.date_order)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with self.file.blamed(self.FORMAT), closing(self._open_quietly()) as mdf:
            mdf.configure(read_fragment_size=4 * PIECE_BYTES)
            yield mdf

    def _open_quietly(self) -> Any:
        """Of a damaged file, asammdf prints tracebacks, also as it discards what it had read."""
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        try:
            with redirect_stdout(StringIO()):
                try:
                    return self._library.MDF(self.file.plain_path, process_bus_logging=False)
                except Exception as error:
                    cause = str(error) or type(error).__name__
            gc.collect()
            raise ValueError(cause)
        finally:
            sys.unraisablehook = hook

    def _series_of(self, mdf: Any) -> Iterator[Series]:
        start, is_4 = mdf.header.start_time, mdf.version >= "4"
        if not is_4 or mdf.header.time_flags & _LOCAL_TIME:
            start = start.replace(tzinfo=None)
        since = f"seconds since {start.isoformat()}" if start.year > 1980 else None
        for number, group in enumerate(mdf.groups):
            length, master = group.channel_group.cycles_nr, mdf.masters_db.get(number)
            if not length or master is None:
                continue
            if is_4 and group.channels[master].sync_type != _TIME_MASTER:
                continue
            folder, pieces = f"group {number + 1}", partial(_pieces, number)
            time = Series(
                (folder, "time"),
                np.dtype(float),
                length,
                partial(pieces, None, length),
                "s",
                is_time=True,
            )
            yield self.dated(time, since)
            for index, channel in enumerate(group.channels):
                kind = channel.data_type
                is_text = kind > _LAST_NUMBER_TYPE if is_4 else kind in _TEXT_TYPES_BEFORE_4
                if index != master and not is_text and not group.channel_dependencies[index]:
                    unit = mdf.get_channel_unit(group=number, index=index) or None
                    column = partial(pieces, index, length)
                    yield Series((folder, channel.name), np.dtype(float), length, column, unit)

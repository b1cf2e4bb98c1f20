"""Apache Parquet, through PyArrow. Only the wanted columns are decoded, a few pages at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.arrays import UNIT_NAMES, as_floats, first_date
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import PIECE_BYTES, InputFile
from firmware_io.recordings.formats.words import WordColumns
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import FileChannel, Warn

_ROWS_SAMPLED = 64


class ParquetTable(FileTable):
    FORMAT = "Parquet"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.start.startswith(b"PAR1") and not file.start[4:5].isalnum()

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self._parquet = file.library("pyarrow.parquet", self.FORMAT, "parquet")
        self._arrow = file.library("pyarrow", self.FORMAT, "parquet")
        self._metadata = None
        self._words = WordColumns(self, settings.date_order)
        with self._open() as source:
            self._metadata, fields = source.metadata, list(source.schema_arrow)
            names = Counter(field.name for field in fields)
            self._fields = [field for field in fields if names[field.name] == 1]
            self.set_channels([self._describe(source, i) for i in range(len(self._fields))])

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self.file.blamed(self.FORMAT), self.file.plain_path.open("rb") as handle:
            yield self._parquet.ParquetFile(
                handle, metadata=self._metadata, buffer_size=PIECE_BYTES // 4, pre_buffer=False
            )

    def _describe(self, source: Any, column: int) -> FileChannel:
        types, field = self._arrow.types, self._fields[column]
        kind = field.type.value_type if types.is_dictionary(field.type) else field.type
        notes = {key.lower(): value for key, value in (field.metadata or {}).items()}
        units = (notes.get(key.encode(), b"").decode(errors="replace") for key in UNIT_NAMES)
        if types.is_duration(kind):
            return FileChannel(field.name, "s")
        if types.is_time(kind):
            return FileChannel(field.name, kind="time of day")
        tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if any(test(kind) for test in tests):
            return FileChannel(field.name, next(filter(None, units), None))
        is_date = types.is_timestamp(kind) or types.is_date(kind)
        if not (is_date or types.is_string(kind) or types.is_large_string(kind)):
            return FileChannel(field.name, kind="text")
        batch = next(source.iter_batches(_ROWS_SAMPLED, columns=[field.name]), None)
        if batch is None:
            return FileChannel(field.name, kind="text")
        if not is_date:
            return self._words.describe(column, field.name, batch.column(0).to_pylist())
        if not self.origin_s:
            self.origin_s = first_date(self._values(batch.column(0)))
            if getattr(kind, "tz", None):
                zone = self._arrow.lib.string_to_tzinfo(kind.tz)
                start = datetime.fromtimestamp(self.origin_s, UTC).astimezone(zone)
                self.utc_offset_s = round((start.utcoffset() or start - start).total_seconds())
        return FileChannel(field.name, kind="date")

    def _values(self, cells: Any) -> Any:
        """PyArrow's own conversion imports pandas, which takes longer than a day's data."""
        arrow, types = self._arrow, self._arrow.types
        if types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if types.is_date(cells.type):
            cells = cells.cast(arrow.timestamp("ms"))
        elif types.is_time(cells.type):
            cells = cells.cast(arrow.time64("ns")).view(arrow.duration("ns"))
        elif types.is_boolean(cells.type) or types.is_decimal(cells.type):
            cells = cells.cast(arrow.float64())
        kind = cells.type
        if types.is_timestamp(kind) or types.is_duration(kind):
            code = f"{'M' if types.is_timestamp(kind) else 'm'}8[{kind.unit}]"
        elif types.is_integer(kind) or types.is_floating(kind):
            code = f"{str(kind)[0] if types.is_integer(kind) else 'f'}{kind.bit_width // 8}"
        else:
            return np.array(cells.to_pylist(), object)
        validity, data = cells.buffers()
        rows = slice(cells.offset, cells.offset + len(cells))
        values = np.frombuffer(data, code, rows.stop)[rows]
        if not cells.null_count:
            return values
        is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[rows]
        return np.where(is_valid, values, np.array("NaT", code) if "[" in code else np.nan)

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        return map(np.array, self.lend(columns, rows, warn))

    def lend(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[list[Floats]]:
        names = [self._fields[column].name for column in columns]
        done = 0
        with self._open() as source:
            wanted = list(dict.fromkeys(names))
            for batch in source.iter_batches(rows, columns=wanted, use_threads=False):
                part = []
                for column, name in zip(columns, names, strict=True):
                    cells = self._values(batch.column(name))
                    if cells.dtype == object:
                        part.append(self._words.values(column, cells))
                    else:
                        part.append(as_floats(cells, self.origin_s))
                done += len(batch)
                self.share_read = done / max(source.metadata.num_rows, done, 1)
                if len(batch):
                    yield part

"""HDF5 through h5py: plain arrays and tables, NetCDF-4, MATLAB 7.3, pandas, and HAWC2's GTSDF.

Nothing is unpickled, and no link to another file is followed.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_io.recordings.formats.hawc2 import hawc2_channel
from firmware_io.recordings.formats.series import Series, SeriesTable, StoredArray, series_in
from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import MAX_COLUMNS, UnusableFile, too_many_columns

_MAGIC = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 16
_MOST_CHUNK_BYTES = 1 << 28  # a chunk is unpacked whole
_CACHE_BYTES = 1 << 24
_LONGEST_NOTE = 1 << 16


def _plain(value: Any) -> Any:
    """A number, a text, a list of texts, or None."""
    array = np.asarray(value)
    if array.dtype.kind in "biuf":
        return float(array.item()) if array.size == 1 else None
    cells = array.ravel().tolist()
    if not cells or not all(isinstance(cell, bytes | str) for cell in cells):
        return None
    texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    return texts if array.ndim else texts[0]


def _notes(node: Any) -> dict[str, Any]:
    notes = {}
    for key in node.attrs:
        try:
            value = _plain(node.attrs[key])
        except (OSError, TypeError):  # a type that NumPy lacks
            continue
        if value is not None:
            notes[str(key).lower()] = value
    return notes


def _pieces(
    path: str, field: str | None, is_lying: bool, notes: Any, index: int, file: Any, rows: int
) -> Iterator[NDArray[Any]]:
    """A matrix `is_lying` if its rows are the channels."""
    dataset = file[path]
    for start in range(0, max(dataset.shape), rows):
        span = slice(start, start + rows)
        if field is not None:
            cells = dataset.fields(field)[span]
            cells = cells[:, index] if cells.ndim > 1 else cells
        elif dataset.ndim == 1:
            cells = dataset[span]
        else:
            cells = dataset[index, span] if is_lying else dataset[span, index]
        if "date type" in notes:
            cells = cells.astype(np.int64).view(notes["date type"])
        elif cells.dtype.kind in "iuf" and notes.keys() & {
            "_fillvalue",
            "scale_factor",
            "add_offset",
        }:
            cells = np.where(cells == notes.get("_fillvalue"), np.nan, cells.astype(np.float64))
            cells = cells * notes.get("scale_factor", 1.0) + notes.get("add_offset", 0.0)
        yield cells


def _stored(dataset: Any, field: str | None, notes: dict[str, Any]) -> StoredArray:
    dtype, shape = dataset.dtype, dataset.shape
    if field is not None:
        dtype, shape = dtype[field].base, (shape[0], *dtype[field].shape[:1])
    # pandas keeps dates as integers, and says so.
    if tick := re.match(r"datetime64(\[(s|ms|us|ns)[],])?", str(notes.get("kind"))):
        dtype = notes["date type"] = np.dtype(f"M8[{tick[2] or 'ns'}]")
    is_lying = field is None and len(shape) == 2 and shape[0] < shape[1]
    length = shape[is_lying]
    column = partial(_pieces, dataset.name, field, is_lying, notes)
    return StoredArray(length, math.prod(shape) // length, dtype, column, notes)


def _table_fields(dataset: Any, notes: dict[str, Any]) -> dict[str, StoredArray]:
    """pandas names the columns of a block in a pickle, in which the names are plain to see."""
    fields = {}
    for field in dataset.dtype.names:
        if dataset.dtype[field].base.kind in "biufSO" and dataset.dtype[field].ndim < 2:
            about = str(notes.get(f"{field.lower()}_kind", ""))
            names = re.findall(r"(?m)^a?V(.*)$", about)
            own = {"columns": names, "kind": notes.get(f"{field.lower()}_dtype", about)}
            fields[field] = _stored(dataset, field, own)
    return fields


def _matlab_text(dataset: Any) -> str | list[str]:
    letters = np.atleast_2d(dataset[()]).T.astype("<u2")
    rows = [row.tobytes().decode("utf-16-le", "replace").strip() for row in letters]
    return rows[0] if len(rows) == 1 else rows


class Hdf5Table(SeriesTable):
    FORMAT = "HDF5"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return any(file.start.startswith(_MAGIC, at) for at in (0, 512, 1024, 2048))

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self._h5py = file.library("h5py", self.FORMAT, "hdf5")
        self._entered: set[object] = set()
        with self.opened() as root:
            if str(_notes(root).get("type")).lower() == "general time series data format":
                found = self._gtsdf_series(root)
            else:
                found = (self.dated(each, each.unit) for each in series_in(self._tree(root, 0)))
            self.set_series(root, found, settings.date_order)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with (
            self.file.blamed(self.FORMAT),
            self._h5py.File(
                self.file.plain_path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES
            ) as root,
        ):
            yield root

    def _tree(self, group: Any, depth: int) -> dict[str, Any]:
        tree = _notes(group)
        for name in group:
            is_own = isinstance(group.get(name, getlink=True), self._h5py.HardLink)
            if not is_own or str(name).startswith(("#", "_i_")) or group[name].id in self._entered:
                continue
            node = group[name]
            self._entered.add(node.id)
            if len(self._entered) > 2 * MAX_COLUMNS:
                raise too_many_columns(self.name, len(self._entered))
            if isinstance(node, self._h5py.Dataset):
                tree[str(name)] = self._leaf(node)
            elif isinstance(node, self._h5py.Group) and depth < _DEEPEST:
                tree[str(name)] = self._tree(node, depth + 1)
        for name, node in tree.items():  # pandas' fixed layout
            items = tree.get(name.replace("_values", "_items"))
            if isinstance(node, StoredArray) and isinstance(items, list):
                tree[name] = replace(node, notes={**node.notes, "columns": items})
        if "pandas_type" in tree and isinstance(index := tree.get("axis1"), StoredArray):
            name = str(index.notes.get("name"))
            tree["index" if name in ("N.", "None") else name] = tree.pop("axis1")
        return tree

    def _is_readable(self, dataset: Any) -> bool:
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        if chunk_bytes > _MOST_CHUNK_BYTES:
            raise UnusableFile(
                f"{self.name}: {dataset.name} is packed in chunks of {chunk_bytes >> 20:,} MB; "
                f"the limit is {_MOST_CHUNK_BYTES >> 20} MB"
            )
        is_elsewhere = dataset.is_virtual or dataset.external
        return bool(dataset.size and dataset.id.get_storage_size() and not is_elsewhere)

    def _leaf(self, dataset: Any) -> Any:
        notes = _notes(dataset)
        if not self._is_readable(dataset) or dataset.ndim > 2:
            return None
        if notes.keys() & {"matlab_object_decode", "matlab_empty"}:
            return None
        is_small = dataset.size <= MAX_COLUMNS and dataset.nbytes <= 16 * _LONGEST_NOTE
        if notes.get("matlab_class") == "char":
            return _matlab_text(dataset) if is_small else None
        if self._h5py.check_ref_dtype(dataset.dtype):
            cells = [dataset.file[cell] for cell in dataset[()].ravel()] if is_small else []
            are_texts = cells and all(_notes(c).get("matlab_class") == "char" for c in cells)
            return (
                [str(_matlab_text(c)) for c in cells if c.size <= _LONGEST_NOTE]
                if are_texts
                else None
            )
        if dataset.dtype.names:
            return _table_fields(dataset, notes) if dataset.ndim == 1 else None
        is_text = dataset.dtype.kind in "SO"
        is_list = (
            is_text
            and is_small
            and re.search(r"(?i)(name|unit|label|item|column|channel)s$", dataset.name)
        )
        if is_list or dataset.size == 1:
            return _plain(dataset[()])
        return _stored(dataset, None, notes) if is_text or dataset.dtype.kind in "biuf" else None

    def _gtsdf_series(self, root: Any) -> Iterator[Series]:
        blocks = sorted(name for name in root if re.fullmatch(r"block\d+", name))
        blocks = [name for name in blocks if self._is_readable(root[name]["data"])]
        length = sum(len(root[name]["data"]) for name in blocks)
        width = root[blocks[0]]["data"].shape[1]
        if width > MAX_COLUMNS:
            raise too_many_columns(self.name, width)
        names, units, descriptions = (
            [cell.decode("latin1") for cell in root[key][:width]] if key in root else [""] * width
            for key in ("attribute_names", "attribute_units", "attribute_descriptions")
        )
        pieces = partial(_gtsdf_pieces, blocks)
        yield Series(("Time",), np.dtype(float), length, partial(pieces, None), "s", is_time=True)
        for index, (name, unit, about) in enumerate(zip(names, units, descriptions, strict=True)):
            channel = hawc2_channel(name or f"column {index + 1}", unit, about)
            column = partial(pieces, index)
            yield Series(
                (channel.name,),
                np.dtype(float),
                length,
                column,
                channel.unit,
                meaning=channel.meaning,
            )


def _gtsdf_pieces(blocks: list[str], index: int | None, root: Any, rows: int) -> Iterator[Any]:
    """A column, or with no index the time, through all the blocks."""
    held = np.empty(0)
    for block in map(root.get, blocks):
        data = block["data"]
        for start in range(0, len(data), rows):
            span = slice(start, min(start + rows, len(data)))
            if index is None:
                counts = block["time"][span] if "time" in block else np.arange(start, span.stop)
                values = counts.astype(np.float64) * block.attrs.get("time_step", 1.0)
                values += block.attrs.get("time_start", 0.0)
            else:
                values = (cells := data[span, index]).astype(np.float64)
                if cells.dtype.kind in "iu":
                    values[cells == np.iinfo(cells.dtype).max] = np.nan
                values *= block["gains"][index] if "gains" in block else 1.0
                values += block["offsets"][index] if "offsets" in block else 0.0
            held = np.concatenate([held, values])
            if len(held) >= rows:
                yield held[:rows]
                held = held[rows:]
    yield held

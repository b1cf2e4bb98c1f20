"""Opens a file as a table. The format is told by the contents, not by the name.

A format is one module with a `FileTable`, and one line in `FORMATS`.
"""

from pathlib import Path

from firmware_io.recordings.formats import (
    bladed,
    hawc2,
    hdf5,
    lvm,
    matlab,
    mdf,
    npz,
    outb,
    parquet,
    rosco,
    tdms,
    text,
    twincat,
    wav,
    xlsx,
)
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.formats.tag_rows import by_tag
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import NotARecording, Table, UnusableFile

# The first that recognises a file reads it.
FORMATS: tuple[type[FileTable], ...] = (
    parquet.ParquetTable,
    tdms.TdmsTable,
    hdf5.Hdf5Table,
    matlab.MatlabTable,
    mdf.MdfTable,
    wav.WavTable,
    xlsx.XlsxTable,
    npz.NpzTable,
    outb.OutbTable,
    hawc2.Hawc2Table,
    bladed.BladedTable,
    lvm.LvmTable,
    rosco.RoscoTable,
    twincat.TwinCatTable,
    text.TextTable,
)

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"\x93NUMPY": "a single NumPy array, which has no names; save the columns with numpy.savez",
    b"SQLite format": "a database; export the samples as CSV",
}


def leading_file(path: Path) -> Path:
    """The file that stands for this one, where a recording is made of several."""
    return next(filter(None, (format.leading_file(path) for format in FORMATS)), path)


def open_table(path: Path, settings: RecordingSettings) -> Table:
    if path.exists() and not path.is_file() and not path.is_dir():
        raise NotARecording(f"{path}: a pipe or a device; save the data to a file first")
    file = InputFile(leading_file(path))
    if not file.start:
        raise UnusableFile(f"{file.path}: the file is empty")
    for magic, what in _FOREIGN.items():
        if file.start.startswith(magic):
            raise UnusableFile(f"{path}: this is {what}")
    for format in FORMATS:
        if format.recognises(file):
            return by_tag(format(file, settings))
    known = ", ".join(format.FORMAT for format in reversed(FORMATS))
    raise NotARecording(f"{path}: not in a known format, which are {known}, plain or gzip")

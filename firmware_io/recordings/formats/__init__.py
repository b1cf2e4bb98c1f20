"""Opens a file as a table. The format is told by the contents, not by the name."""

from pathlib import Path

from firmware_io.recordings.formats.npz import NpzTable
from firmware_io.recordings.formats.outb import OutbTable, is_outb
from firmware_io.recordings.formats.stream import open_stream
from firmware_io.recordings.formats.tdms import TdmsTable
from firmware_io.recordings.formats.text import TextTable
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import NotARecording, Table, UnusableFile
from firmware_io.text import wide_encoding

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"MDF     ": "an MDF file",
    b"\x93NUMPY": "a single NumPy array",
    b"SQLite format": "a database",
}
_FORMATS = "CSV, TSV, TOA5, TwinCAT Scope, TDMS, OpenFAST and .npz, plain or gzip"


def open_table(path: Path, settings: RecordingSettings) -> Table:
    if path.exists() and not path.is_file() and not path.is_dir():
        raise NotARecording(f"{path}: a pipe or a device; save the data to a file first")
    with open_stream(path) as stream:
        start = stream.read(512)
    if not start:
        raise UnusableFile(f"{path}: the file is empty")
    if start.startswith(b"PK\x03\x04"):
        return NpzTable(path)
    if start.startswith(b"TDSm"):
        return TdmsTable(path)
    if is_outb(start):
        return OutbTable(path)
    for magic, what in _FOREIGN.items():
        if start.startswith(magic) and (len(magic) != 4 or b"\0" in start):
            raise UnusableFile(f"{path}: this is {what}; save or export it as CSV")
    if not wide_encoding(start) and sum(byte < 9 for byte in start.rstrip(b"\0")) > len(start) / 64:
        raise NotARecording(f"{path}: not in a known format, which are {_FORMATS}")
    return TextTable(path, settings)

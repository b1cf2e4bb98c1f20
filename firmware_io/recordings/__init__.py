"""Recordings: files to blocks.

A file is opened as a table (`formats`). Its columns are mapped to signals (`mapping`) and its time
is made to rise (`clock`, `timeline`), which gives a `recording`. Several are ordered (`survey`),
joined (`joining`) and aligned (`alignment`).
"""

from firmware_io.recordings.notes import FileMapping, MappedSignal, Note, Remark
from firmware_io.recordings.reading import RawColumn, read_arrays, read_columns, read_recordings

__all__ = [
    "FileMapping",
    "MappedSignal",
    "Note",
    "RawColumn",
    "Remark",
    "read_arrays",
    "read_columns",
    "read_recordings",
]

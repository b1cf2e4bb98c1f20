"""Recordings: files to blocks.

A file is opened as a table (`formats`). Its columns are mapped to signals (`mapping`) and its time
is made to rise (`time_axis`, `timeline`), which gives a `recording`. Several are ordered
(`survey`), joined (`joining`) and aligned (`alignment`).
"""

from firmware_io.recordings.calendar import Calendar
from firmware_io.recordings.finding_files import expand_wildcards
from firmware_io.recordings.joining import Bookmark
from firmware_io.recordings.notes import FileMapping, MappedSignal, Note, Remark
from firmware_io.recordings.reading import (
    RawColumn,
    list_recordings,
    read_arrays,
    read_columns,
    read_recordings,
)
from firmware_io.recordings.survey import RecordingFile

__all__ = [
    "Bookmark",
    "Calendar",
    "FileMapping",
    "MappedSignal",
    "Note",
    "RawColumn",
    "RecordingFile",
    "Remark",
    "expand_wildcards",
    "list_recordings",
    "read_arrays",
    "read_columns",
    "read_recordings",
]

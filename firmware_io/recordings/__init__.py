"""Recordings: files to blocks."""

from firmware_io.recordings.notes import FileMapping, MappedSignal, Note, Remark
from firmware_io.recordings.reading import read_recordings

__all__ = ["FileMapping", "MappedSignal", "Note", "Remark", "read_recordings"]

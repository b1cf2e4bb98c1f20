"""What a file format provides."""

from abc import abstractmethod
from pathlib import Path
from typing import ClassVar

from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import Table


class FileTable(Table):
    FORMAT: ClassVar[str]

    @abstractmethod
    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        """Reads no more than it takes to list the channels, and passes them to `set_channels`."""
        self.file = file
        super().__init__(str(file.path), self.FORMAT)

    @classmethod
    @abstractmethod
    def recognises(cls, file: InputFile) -> bool:
        """By the file's start, and without importing an extra."""

    @classmethod
    def leading_file(cls, path: Path) -> Path | None:
        """For a format with several files to a recording: the one to open in place of `path`."""
        return None

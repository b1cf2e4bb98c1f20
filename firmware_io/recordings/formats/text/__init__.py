"""Tables in text: CSV, TSV, OpenFAST `.out` and Campbell TOA5."""

from firmware_io.recordings.formats.text.reader import TextTable

__all__ = ["TextTable"]

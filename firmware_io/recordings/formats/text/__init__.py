"""Tables in text: CSV, TSV, OpenFAST `.out`, Campbell TOA5 and TwinCAT Scope exports."""

from firmware_io.recordings.formats.text.reader import TextTable

__all__ = ["TextTable"]

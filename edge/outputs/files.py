"""Writes a result file."""

import os
from pathlib import Path

from firmware_io.errors import InputError
from firmware_io.text import file_error

_OTHER_FORMATS = (
    ".pdf", ".doc", ".docx", ".odt", ".pptx", ".xls", ".xlsx", ".png", ".jpg", ".jpeg", ".svg",
    ".csv", ".json", ".md",
)  # fmt: skip


def check_report_name(path: Path) -> None:
    """A page under another format's name would not open."""
    if (suffix := path.suffix.lower()) in _OTHER_FORMATS:
        fixes = {".pdf": ", and print it to PDF from a browser", ".json": ", or use --json"}
        raise InputError(
            f"{path}: the report is a web page; name it {path.stem}.html{fixes.get(suffix, '')}"
        )


def write_whole(path: Path, data: bytes) -> None:
    """A file that was there stays as it is unless the new one is complete."""
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(data)
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            partial.write_bytes(data)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise file_error(path, error) from error

"""Writes a result file."""

import os
from pathlib import Path

from firmware_io.text import file_error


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

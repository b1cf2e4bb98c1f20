"""Room for audit entries that the database cannot take, claimed while the disk still has some."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from edge.service.store.rows import AUDIT, audit_entry
from edge.trim.audit import AuditEntry

RESERVE = "audit-reserve.jsonl"
SIZE = 128 * 1024
log = logging.getLogger(__name__)


def read_reserve(path: Path) -> list[AuditEntry]:
    """A line that is torn, or otherwise cannot be read, gives an `unreadable` entry."""
    try:
        lines = path.read_bytes().splitlines()
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        return [AuditEntry(event="unreadable", reason=f"{RESERVE} cannot be read ({error})")]
    texts = filter(None, (line.strip(b" \0") for line in lines))  # a full disk may leave zeros
    return [audit_entry(text, f"a line of {RESERVE}") for text in texts]


class Reserve:
    """Lines of JSON, written over a padding of spaces. The file never grows."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.entries = read_reserve(path)
        self._end = 0
        with suppress(OSError):
            self._end = len(path.read_bytes().rstrip(b" "))
        self._write(self._end, b" " * (SIZE - self._end))

    def add(self, entry: AuditEntry) -> None:
        line = f"\n{AUDIT.encode(entry)}\n".encode()
        essential = entry.sequence is not None or entry.event == "halted"
        room = SIZE if essential else SIZE // 2
        if self._end + len(line) <= room and self._write(self._end, line):
            self._end += len(line)
            self.entries.append(entry)
        else:
            log.warning("only the journal holds this audit entry: %s", line.decode().strip())

    def clear(self) -> None:
        self._write(0, b" " * SIZE)
        self._end, self.entries = 0, []

    def _write(self, position: int, data: bytes) -> bool:
        try:
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o640)
            try:
                written = os.pwrite(descriptor, data, position)
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError:
            return False
        return written == len(data)

"""Being a good process on the nacelle PC: locks, memory, systemd's notifications, the journal."""

import ctypes
import errno
import fcntl
import hashlib
import logging
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edge.words import one_line
from firmware_io.errors import InputError

_LIBC = ctypes.CDLL(None)
_M_MMAP_THRESHOLD = -3
_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


@contextmanager
def claim_folder(folder: Path, operators: int | None) -> Iterator[None]:
    """The lock is on the folder itself: it needs no disk space, and dies with the process."""
    try:
        folder.mkdir(0o750, parents=True, exist_ok=True)
        if operators is not None and operators != folder.stat().st_gid:
            os.chown(folder, -1, operators)  # they must get in to reach the socket
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"store.folder: {folder} cannot be used ({error.strerror})") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another rotorwatch is already running on {folder}") from None
        yield
    finally:
        os.close(descriptor)


@contextmanager
def claim_plc(name: str) -> Iterator[None]:
    """Keeps a second config, with a store of its own, from commanding the same PLC."""
    with socket.socket(socket.AF_UNIX) as claim:
        try:
            claim.bind(f"\0rotorwatch/{hashlib.sha256(name.encode()).hexdigest()}")
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(f"another rotorwatch already commands the PLC at {name}") from None
            raise
        yield


def keep_heap_compact() -> None:
    """Large buffers get pages of their own. glibc would move them onto the heap, and pit it."""
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 64 * 1024)


def release_memory() -> None:
    """glibc keeps what a snapshot or a fit once needed, unless it is asked to give it back."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)


def notify(*lines: str) -> None:
    """sd_notify. Does nothing outside systemd."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address[:1] in ("/", "@"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            target = "\0" + address[1:] if address[0] == "@" else address
            channel.sendto("\n".join(map(one_line, lines)).encode(), target)


class _Format(logging.Formatter):
    """The journal has its own time stamps, and takes a line's priority from a prefix."""

    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        if self._journal:
            prefix = f"<{_PRIORITIES.get(record.levelno, 7)}>"
        else:
            stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
            prefix = f"{stamp} {record.levelname.lower():7} "
        lines = [record.getMessage()]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        return "\n".join(prefix + one_line(line) for line in lines)


def log_to_stderr() -> None:
    stream = os.fstat(sys.stderr.fileno())
    journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    handler = logging.StreamHandler()
    handler.setFormatter(_Format(journal))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("edge").setLevel(logging.INFO)
    logging.raiseExceptions = False  # a log file on a full disk is no reason to stop

"""Takes bursts of vibration from a folder that a recorder writes to. It changes nothing there."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from firmware_io.block import Block, Burst
from firmware_io.errors import InputError

SCAN_S = 2.0
SETTLE_S = 5.0  # for which a file must not have changed
MOST_BYTES = 256 << 20
MOST_VALUES = 1 << 22  # of one file, over all its signals
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".tdms_index", "~")


class _Ledger(msgspec.Struct):
    taken: set[int]
    format: int = 1


class BurstFolder:
    """A file is taken once it has stopped changing, and again if it is written anew."""

    def __init__(
        self,
        folder: Path,
        read: Callable[[Path], Iterator[Block]],
        *,
        ledger: Path | None = None,
        on_event: Callable[[str], None] = lambda _: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`ledger` is a file that remembers, over a restart, which files were taken."""
        self.folder, self._read, self._ledger = folder, read, ledger
        self._on_event, self._clock = on_event, clock
        self._taken = self._remembered()
        self._waiting: dict[int, float] = {}  # when each was first seen as it is now
        self._scanned = -np.inf
        self._problem: str | None = None

    def poll(self, time_s: float) -> tuple[Burst, ...]:
        """The oldest finished file, if any, as a burst at `time_s`. Bad files are reported once."""
        now = self._clock()
        if now < self._scanned + SCAN_S:
            return ()
        self._scanned = now
        present = self._scan()
        self._waiting = {key: self._waiting.get(key, now) for key in present.keys() - self._taken}
        settled = [key for key, since in self._waiting.items() if now >= since + SETTLE_S]
        if not settled:
            return ()
        key = min(settled, key=present.__getitem__)
        self._taken = (self._taken & present.keys()) | {key}
        self._remember()
        if len(settled) > 1:
            self._scanned = -np.inf
        _, size, name = present[key]
        try:
            return (self._burst(self.folder / name, size, time_s),)
        except (InputError, OSError) as error:
            self._on_event(f"a burst was skipped: {error}")
            return ()

    def _scan(self) -> dict[int, tuple[int, int, str]]:
        """Each file's time, size and name, under a digest of the three."""
        present, problem = {}, None
        try:
            with os.scandir(self.folder) as entries:
                for entry in entries:
                    if facts := _facts(entry):
                        digest = hashlib.blake2b(ascii(facts).encode(), digest_size=7).digest()
                        present[int.from_bytes(digest)] = facts
        except OSError as error:
            present, problem = {}, f"{self.folder}: cannot look for bursts: {error.strerror}"
        if problem and problem != self._problem:
            self._on_event(problem)
        self._problem = problem
        return present

    def _burst(self, path: Path, size: int, time_s: float) -> Burst:
        """From the file's first unbroken stretch."""
        if size > MOST_BYTES:
            raise InputError(f"{path}: a burst may have at most {MOST_BYTES >> 20} MB")
        blocks: list[Block] = []
        for block in self._read(path):
            held = sum(len(each) * len(each.signals) for each in blocks)
            if held >= MOST_VALUES or (blocks and block.restart):
                break
            blocks.append(block)
        times = np.concatenate([np.empty(0), *(block.time for block in blocks)])
        if len(times) < 2:
            raise InputError(f"{path}: it holds no samples")
        steps = np.diff(times)
        count = 1 + min(np.flatnonzero(steps > 1.6 * np.median(steps)), default=len(steps))
        if count < 2:
            raise InputError(f"{path}: its samples are not evenly spaced")
        signals = {
            name: np.concatenate([block.signals[name] for block in blocks])[:count]
            for name in blocks[0].signals
            if all(name in block.signals for block in blocks)
        }
        return Burst(time_s, float((count - 1) / (times[count - 1] - times[0])), signals)

    def _remembered(self) -> set[int]:
        try:
            data = self._ledger.read_bytes() if self._ledger else b""
            return msgspec.msgpack.decode(data, type=_Ledger).taken
        except (OSError, msgspec.DecodeError):
            return set()  # at worst, old bursts are looked at again

    def _remember(self) -> None:
        if self._ledger is None:
            return
        draft = self._ledger.with_name(self._ledger.name + ".part")
        try:
            draft.write_bytes(msgspec.msgpack.encode(_Ledger(self._taken)))
            draft.replace(self._ledger)
        except OSError as error:
            self._on_event(f"{self._ledger}: cannot note the bursts taken: {error.strerror}")


def _facts(entry: os.DirEntry[str]) -> tuple[int, int, str] | None:
    if entry.name.startswith((".", "~")) or entry.name.lower().endswith(_UNFINISHED):
        return None
    try:
        status = entry.stat()
    except OSError:  # renamed or deleted since it was listed
        return None
    usable = entry.is_file() and status.st_size
    return (status.st_mtime_ns, status.st_size, entry.name) if usable else None

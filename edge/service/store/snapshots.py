"""The raw samples around an alarm, as a recording that `analyze` replays."""

import itertools
import logging
import os
import shutil
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from edge.service.store.ring import KEEP_FREE, Frame, frames, ring_files
from edge.service.store.schema import ALARM, SAMPLES

FORMAT = 1
log = logging.getLogger(__name__)


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    """Written at once, so that a snapshot which a crash interrupts is finished at the next start.

    Times are the ring's.
    """

    format: int = FORMAT
    utc: str
    kinds: tuple[str, ...]
    from_s: float
    alarm_s: float
    until_s: float
    findings: list[Any]


class Snapshots:
    """Copies on a thread of its own, so that the heartbeat does not wait for it."""

    def __init__(self, folder: Path, ring_folder: Path, max_bytes: int) -> None:
        self.folder, self._ring_folder, self._max_bytes = folder, ring_folder, max_bytes
        self._worker = ThreadPoolExecutor(1, "snapshots")
        self._due: dict[Path, Alarm] = {}
        self.names: tuple[str, ...] = ()
        self.used_bytes = 0
        for path in self._folders():
            if not (path / SAMPLES).exists():
                with suppress(OSError, msgspec.DecodeError):
                    self._due[path] = msgspec.json.decode((path / ALARM).read_bytes(), type=Alarm)
        self._make_room(0)

    def begin(self, alarm: Alarm, files: Mapping[str, bytes]) -> None:
        """`files` come in order of worth. They get a quarter of the space, the samples half."""
        totals = list(itertools.accumulate(map(len, files.values())))
        count = sum(total <= self._max_bytes // 4 for total in totals)
        files = dict(itertools.islice(files.items(), count))
        self._make_room(totals[count - 1] if count else 0)
        number = max((int(path.name[:6]) for path in self._folders()), default=0) + 1
        path = self.folder / f"{number:06d}-{alarm.kinds[0]}"
        try:
            path.mkdir(parents=True)
            contents = {**files, ALARM: msgspec.json.encode(alarm)}
            for name, content in contents.items():
                (path / name).write_bytes(content)
        except OSError as error:
            log.error("no snapshot of this alarm: %s", error)
        else:
            self._due[path] = alarm
            written = [path / name for name in contents]
            self._worker.submit(_flush, *written, path, self.folder, self.folder.parent)

    def is_due(self, now_s: float) -> bool:
        return any(alarm.until_s <= now_s for alarm in self._due.values())

    def finish(self, now_s: float) -> None:
        """Those whose last sample is on the disk by `now_s`."""
        for path, alarm in list(self._due.items()):
            if alarm.until_s <= now_s:
                del self._due[path]
                self._worker.submit(self._copy, path, alarm)

    def close(self) -> None:
        self.finish(float("inf"))
        self._worker.shutdown()

    def _copy(self, path: Path, alarm: Alarm) -> None:
        partial = path / f"{SAMPLES}.partial"
        try:
            with ExitStack() as files:
                chosen = self._choose(files, alarm)
                size = sum(frame.size for frame in chosen)
                self._make_room(size, spare=path)
                if shutil.disk_usage(path).free < size + KEEP_FREE:
                    raise OSError("the disk is nearly full")
                _write_recording(partial, chosen)
            partial.rename(path / SAMPLES)
            _flush(path)
            self._make_room(0, spare=path)
            log.info("the samples around the alarm are in %s", path)
        except OSError as error:
            log.error("no snapshot in %s: %s", path, error)
            with suppress(OSError):
                partial.unlink()

    def _choose(self, files: ExitStack, alarm: Alarm) -> list[Frame]:
        """From the end backwards, as far as the evidence goes or half of the space allows."""
        chosen: list[Frame] = []
        room = self._max_bytes // 2
        for path in reversed(ring_files(self._ring_folder)):
            if int(path.stem) > alarm.until_s:
                continue
            with suppress(FileNotFoundError):  # the ring has just dropped it
                for frame in reversed(list(frames(files.enter_context(path.open("rb"))))):
                    if frame.header.start_s > alarm.until_s:
                        continue
                    room -= frame.size
                    if frame.header.end_s <= alarm.from_s or room < 0:
                        return chosen[::-1]
                    chosen.append(frame)
        return chosen[::-1]

    def _folders(self) -> list[Path]:
        return sorted(path for path in self.folder.glob("[0-9]" * 6 + "-*") if path.is_dir())

    def _make_room(self, needed: int, spare: Path | None = None) -> None:
        with suppress(OSError):
            sizes = {
                path: sum(file.stat().st_size for file in path.iterdir())
                for path in self._folders()
            }
            for path in list(sizes):
                too_much = sum(sizes.values()) + needed > self._max_bytes
                if too_much and path != spare and path not in self._due:
                    shutil.rmtree(path)
                    del sizes[path]
            self.used_bytes = sum(sizes.values())
            self.names = tuple(path.name for path in sizes if (path / SAMPLES).exists())


def _flush(*paths: Path) -> None:
    """A new name outlasts a power failure only once its folder is flushed too."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            log.error("%s may not outlast a power failure: %s", path, error)


def _write_recording(path: Path, chosen: Sequence[Frame]) -> None:
    """An .npz file, one frame of one column at a time: it may be larger than our memory."""
    if not chosen:
        raise OSError("the ring no longer holds its samples")
    count = sum(frame.header.count for frame in chosen)
    names = dict.fromkeys(name for frame in chosen for name in frame.header.columns)
    with path.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:

            def add(name: str, dtype: str, shape: tuple[int, ...], parts: Iterable[Any]) -> None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": dtype, "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(member, header)
                    for part in parts:
                        member.write(np.asarray(part, dtype).tobytes())

            add("format", "<i8", (), [FORMAT])
            add("restart", "|b1", (count,), map(_restarts, chosen))
            for name in names:
                add(name, "<f8", (count,), (frame.column(name) for frame in chosen))
            for name, rate_hz in chosen[-1].header.slow_rates_hz.items():
                add(f"slow_rate_hz.{name}", "<f8", (), [rate_hz])
        file.flush()
        os.fsync(file.fileno())


def _restarts(frame: Frame) -> NDArray[np.bool_]:
    return np.arange(frame.header.count) < int(frame.header.restart)

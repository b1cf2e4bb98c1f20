"""A turbine's analysis as it stood after some of its files, to go on from in the next run."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec

from edge.outputs.files import write_whole
from firmware_io.recordings import RecordingFile

_CHECKSUM_BYTES = 4


class Checkpoint(msgspec.Struct, frozen=True):
    files: int  # how many of the listing it has seen
    analyst: bytes


class SavedTurbine(msgspec.Struct, frozen=True):
    """It only saves time: without it, the files are read again."""

    setup: str  # a digest of the release, the config and the calibration
    listing: list[RecordingFile] = []
    checkpoints: list[Checkpoint] = []  # before its newest file, which may yet grow, and after
    format: Literal[1] = 1

    def still_valid(self, listing: Sequence[RecordingFile]) -> list[Checkpoint]:
        """Those whose files are unchanged, with none new among them."""
        return [
            checkpoint
            for checkpoint in self.checkpoints
            if self.listing[: checkpoint.files] == listing[: checkpoint.files]
        ]

    def first_change(self, listing: Sequence[RecordingFile]) -> str:
        now = {file.raw_path for file in listing}
        for index, old in enumerate(self.listing):
            if old.raw_path not in now:
                return f"{old.path.name} has gone"
            if (new := listing[index]) != old:
                what = "has changed" if new.raw_path == old.raw_path else "came late"
                return f"{new.path.name} {what}"
        return ""

    def write(self, path: Path) -> None:
        data = msgspec.msgpack.encode(self)
        write_whole(path, zlib.crc32(data).to_bytes(_CHECKSUM_BYTES) + data)


def load_saved(path: Path, setup: str) -> tuple[SavedTurbine, str]:
    """What was saved under this setup; or nothing, and why."""
    try:
        stored = memoryview(path.read_bytes())
        data = stored[_CHECKSUM_BYTES:]
        if zlib.crc32(data) != int.from_bytes(stored[:_CHECKSUM_BYTES]):
            raise ValueError
        saved = msgspec.msgpack.decode(data, type=SavedTurbine)
    except FileNotFoundError:
        return SavedTurbine(setup), ""
    except (OSError, ValueError):
        return SavedTurbine(setup), "its saved state cannot be read"
    if saved.setup != setup:
        return SavedTurbine(setup), "its config, its calibration or the release has changed"
    return saved, ""

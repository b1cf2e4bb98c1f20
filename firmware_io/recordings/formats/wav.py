"""WAV, through libsndfile. Integers become shares of full scale, for the config to scale."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import FileChannel, Warn

_CELLS_AT_ONCE = 1 << 20


class WavTable(FileTable):
    FORMAT = "WAV"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return file.start[:4] in (b"RIFF", b"RIFX", b"RF64") and file.start[8:12] == b"WAVE"

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        self._library = file.library("soundfile", self.FORMAT, "wav")
        with self._open() as sound:
            self.rate_hz = float(sound.samplerate)
            unit = None if sound.subtype in ("FLOAT", "DOUBLE") else "full scale"
            names = (f"channel {number + 1}" for number in range(sound.channels))
            self.set_channels([FileChannel(name, unit) for name in names])
        claimed = int.from_bytes(file.start[4:8], "little") if file.start[:4] == b"RIFF" else 0
        self._is_cut = file.plain_path.stat().st_size < claimed < 0xFFFFFFFF

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with (
            self.file.blamed(self.FORMAT),
            self.file.plain_path.open("rb", buffering=0) as file,
            self._library.SoundFile(file) as sound,
        ):
            yield sound

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        done = 0
        with self._open() as sound:
            rows = min(rows, _CELLS_AT_ONCE // sound.channels)
            while len(frames := sound.read(rows, "float64", always_2d=True)):
                done += len(frames)
                self.share_read = done / max(sound.frames, done)
                yield np.ascontiguousarray(frames.T[list(columns)])
        if self._is_cut:
            warn(f"the file is cut short; the {done:,} samples that it holds are used")

from dataclasses import dataclass

import numpy as np
import pytest

from firmware_io.recordings import FileMapping, Remark, read_recordings
from firmware_io.recordings.settings import RecordingSettings


@dataclass
class Result:
    blocks: list
    notes: list

    def __getitem__(self, name):
        absent = lambda block: np.full(len(block), np.nan)  # noqa: E731
        return np.concatenate([block.signals.get(name, absent(block)) for block in self.blocks])

    @property
    def time(self):
        return np.concatenate([block.time for block in self.blocks])

    @property
    def names(self):
        return {name for block in self.blocks for name in block.signals}

    @property
    def restarts(self):
        return [block.time[0] for block in self.blocks if block.restart]

    @property
    def remarks(self):
        return "\n".join(f"{n.level} {n}" for n in self.notes if isinstance(n, Remark))

    @property
    def mappings(self):
        return [note for note in self.notes if isinstance(note, FileMapping)]


def _read(paths, signals=None, extra=(), **settings):
    notes = []
    blocks = read_recordings(
        paths, signals, RecordingSettings(**settings), extra=extra, on_note=notes.append
    )
    result = Result(list(blocks), notes)
    assert np.all(np.diff(result.time) > 0)
    for block in result.blocks:
        for values in (block.time, *block.signals.values()):
            assert values.dtype == np.float64
            assert values.flags.c_contiguous
            assert values.shape == block.time.shape
            assert not np.isinf(values).any()
    return result


@pytest.fixture(scope="session")
def read():
    """Reads recordings whole, and checks what every block promises."""
    return _read


@pytest.fixture
def save(tmp_path):
    def save(content, name="log.csv"):
        if not isinstance(content, str | bytes):
            content = "".join(f"{line}\n" for line in content)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save

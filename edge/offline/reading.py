"""Reads recordings as a config describes them."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from edge.config import Config
from edge.monitors.bearings.inputs import vibration_signals
from firmware_io.block import Block
from firmware_io.recordings import Bookmark, RecordingFile, read_recordings
from firmware_io.recordings.notes import OnNote, OnProgress


def read(
    paths: Iterable[Path | RecordingFile],
    config: Config,
    on_note: OnNote,
    on_progress: OnProgress | None = None,
    bookmark: Bookmark | None = None,
) -> Iterator[Block]:
    return read_recordings(
        paths,
        config.signals,
        config.recording,
        extra=vibration_signals(config),
        bookmark=bookmark,
        on_progress=on_progress,
        on_note=on_note,
    )

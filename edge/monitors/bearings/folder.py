"""The config's watched folder of bursts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from edge.config import Config
from edge.monitors.bearings.inputs import vibration_signals
from firmware_io.burst_folder import BurstFolder
from firmware_io.recordings import read_recordings


def watch_folder(
    config: Config, ledger: Path | None, on_event: Callable[[str], None]
) -> BurstFolder | None:
    if config.vibration.folder is None:
        return None
    extra = vibration_signals(config)
    read = partial(read_recordings, signals=config.signals, settings=config.recording, extra=extra)
    return BurstFolder(config.vibration.folder, read, ledger=ledger, on_event=on_event)

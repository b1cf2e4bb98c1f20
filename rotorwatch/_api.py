"""The functions of the Python API."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edge.analyst import Analyst
from edge.bearings.inputs import vibration_signals
from edge.calibration import Calibration, load_calibration
from edge.cli.inputs import write_whole
from edge.config import Config, load_config
from edge.results import Analysis
from edge.views.report import analysis_report
from firmware_io.block import Block, Floats
from firmware_io.recordings import Note, Remark, read_arrays, read_recordings
from firmware_io.recordings.notes import OnNote

PathLike = str | os.PathLike[str]


def analyze(
    source: Any,
    *,
    config: Config | PathLike | None = None,
    calibration: Calibration | PathLike | None = None,
    units: Mapping[str, str] | None = None,
    report: PathLike | None = None,
) -> Analysis:
    """Diagnose one turbine in one state. Raises InputError for bad input.

    `source` is a recording, a folder, a list of those, a dict of arrays or a DataFrame. Arrays
    under the product's signal names are in SI units, unless their names or `units` say otherwise.
    `report` names an HTML file to write.
    """
    settings = _config(config)
    if not isinstance(calibration, Calibration):
        calibration = load_calibration(calibration)
    analyst = Analyst(settings, calibration, trends=report is not None)
    analysis = analyst.analyze(_blocks(source, settings, units, analyst.note))
    if report is not None:
        write_whole(Path(report), analysis_report(analysis, settings, calibration).encode())
    return analysis


def read(source: Any, *, config: Config | PathLike | None = None) -> dict[str, Floats]:
    """A recording's `time` and signals, whole, under the product's names and in SI units."""
    blocks = list(_blocks(source, _config(config), None, _warn))
    names = dict.fromkeys(name for block in blocks for name in block.signals)
    arrays = {"time": np.concatenate([np.empty(0), *(block.time for block in blocks)])}
    for name in names:
        parts = [block.signals.get(name, np.full(len(block), np.nan)) for block in blocks]
        arrays[name] = np.concatenate(parts)
    return arrays


def _config(config: Config | PathLike | None) -> Config:
    if isinstance(config, Config):
        return config
    return load_config(None if config is None else Path(config))


def _blocks(
    source: Any, config: Config, units: Mapping[str, str] | None, on_note: OnNote
) -> Iterator[Block]:
    mapping, settings, extra = config.signals, config.recording, vibration_signals(config)
    if hasattr(source, "keys"):
        return read_arrays(source, mapping, settings, units=units, extra=extra, on_note=on_note)
    if units:
        raise TypeError("`units` is for arrays; a file's units go in the config's [signals]")
    return read_recordings(source, mapping, settings, extra=extra, on_note=on_note)


def _warn(note: Note) -> None:
    if isinstance(note, Remark) and note.level == "warning":
        warnings.warn(str(note), stacklevel=2)

"""The functions of the Python API."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edge.calibration import Calibration, load_calibration
from edge.config import Config, load_config
from edge.monitors.bearings.inputs import vibration_signals
from edge.offline import reading
from edge.offline.analyze import Analyst, analyze_recordings
from edge.outputs.analysis import Analysis
from edge.outputs.files import check_report_name, write_whole
from edge.outputs.report.pages import analysis_report
from firmware_io.block import Block, Floats
from firmware_io.recordings import Note, Remark, read_arrays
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
    if report is not None:
        check_report_name(Path(report))
    if not isinstance(calibration, Calibration | None):
        calibration = load_calibration(calibration)
    if _is_arrays(source, units):
        analyst = Analyst(settings, calibration or Calibration(), trends=report is not None)
        analysis = analyst.analyze(_arrays(source, settings, units, analyst.note))
    else:
        analysis = analyze_recordings(
            _paths(source), settings, calibration, trends=report is not None
        )
    if report is not None:
        page = analysis_report(analysis, settings, analysis.calibration)
        write_whole(Path(report), page.encode())
    return analysis


def read(source: Any, *, config: Config | PathLike | None = None) -> dict[str, Floats]:
    """A recording's `time` and signals, whole, under the product's names and in SI units."""
    settings = _config(config)
    if _is_arrays(source, None):
        blocks = list(_arrays(source, settings, None, _warn))
    else:
        blocks = list(reading.read(_paths(source), settings, _warn))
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


def _is_arrays(source: Any, units: Mapping[str, str] | None) -> bool:
    if units and not hasattr(source, "keys"):
        raise TypeError("`units` is for arrays; a file's units go in the config's [signals]")
    return hasattr(source, "keys")


def _arrays(
    source: Any, config: Config, units: Mapping[str, str] | None, on_note: OnNote
) -> Iterator[Block]:
    mapping, settings, extra = config.signals, config.recording, vibration_signals(config)
    return read_arrays(source, mapping, settings, units=units, extra=extra, on_note=on_note)


def _paths(source: Any) -> list[Path]:
    return [Path(source)] if isinstance(source, str | os.PathLike) else list(map(Path, source))


def _warn(note: Note) -> None:
    if isinstance(note, Remark) and note.level == "warning":
        warnings.warn(str(note), stacklevel=2)

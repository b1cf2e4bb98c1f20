"""The functions of the Python API."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edge.calibration import Calibration, CalibrationRun, Role, load_calibration
from edge.config import Config, load_config
from edge.monitors.bearings.inputs import vibration_signals
from edge.offline import reading
from edge.offline.analyze import Analyst, analyze_recordings
from edge.offline.calibrate import calibration_run, checked_calibration
from edge.offline.rebalance import Advice, advise, step_of
from edge.outputs.analysis import Analysis
from edge.outputs.files import check_report_name, write_whole
from edge.outputs.report.pages import analysis_report
from firmware_io.block import Block, Floats
from firmware_io.errors import InputError
from firmware_io.recordings import Bookmark, Note, Remark, read_arrays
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
    """Diagnose one turbine. Raises InputError for bad input.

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
        analysis = analyst.analyze(_arrays(source, settings, units, analyst.note, analyst.bookmark))
    else:
        analysis = analyze_recordings(
            _paths(source), settings, calibration, trends=report is not None
        )
    if report is not None:
        page = analysis_report(analysis, settings, analysis.calibration)
        write_whole(Path(report), page.encode())
    return analysis


def calibrate(
    *,
    healthy: Any = None,
    probe: Any = None,
    yawed: Mapping[float, Any] | None = None,
    weighted: Sequence[tuple[int, float, Any]] = (),
    config: Config | PathLike | None = None,
    out: PathLike | None = None,
) -> Calibration:
    """Learn from one rotor in known states, each a source as `analyze` takes it.

    `yawed` maps degrees to a source, and `weighted` holds (blade, kg·m, source). `out` names a
    file to write. It warns if the healthy rotor is not.
    """
    settings = _config(config)

    def run(role: Role, source: Any, **known: Any) -> CalibrationRun:
        return calibration_run(role, lambda: _blocks(source, settings), settings, **known)

    runs = [] if healthy is None else [run("healthy", healthy)]
    runs += [] if probe is None else [run("probe", probe)]
    for yaw_deg, source in (yawed or {}).items():
        if not abs(yaw_deg) <= 45:
            raise InputError(f"yawed: {yaw_deg!r} is not an angle from -45 to 45")
        runs.append(run("yawed", source, yaw_deg=float(yaw_deg)))
    for blade, kgm, source in weighted:
        if blade not in (1, 2, 3) or not 0 < kgm <= 1e7:
            raise InputError(f"weighted: {blade!r}, {kgm!r} is not a blade and a mass moment")
        runs.append(run("weighted", source, weight_blade=int(blade), weight_kgm=float(kgm)))
    if not runs:
        raise InputError("nothing to learn from: give healthy, probe, yawed or weighted")
    calibration, cautions = checked_calibration(settings, runs)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    if out is not None:
        write_whole(Path(out), calibration.to_json())
    return calibration


def rebalance(
    steps: Sequence[Any],
    *,
    moved_deg: Sequence[Sequence[float] | None] | None = None,
    config: Config | PathLike | None = None,
    calibration: Calibration | PathLike | None = None,
    polish: bool = False,
) -> Advice:
    """The next pitch offsets, from one source for each setting so far, oldest first.

    `moved_deg` has for each step how far the three blades stood turned at the root, in all.
    """
    settings = _config(config)
    if isinstance(steps, str | os.PathLike) or hasattr(steps, "keys"):
        steps = [steps]
    moved_deg = [None] * len(steps) if moved_deg is None else moved_deg
    if not steps or len(moved_deg) != len(steps):
        raise InputError("give at least one step, and in moved_deg one entry for each")
    if not isinstance(calibration, Calibration):
        calibration = load_calibration(calibration)
    cells = [
        step_of(_blocks(source, settings), settings, f"step {number}", moved)
        for number, (source, moved) in enumerate(zip(steps, moved_deg, strict=True), start=1)
    ]
    return advise(cells, settings, calibration, polish)


def read(source: Any, *, config: Config | PathLike | None = None) -> dict[str, Floats]:
    """A recording's `time` and signals, whole, under the product's names and in SI units."""
    blocks = list(_blocks(source, _config(config)))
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


def _blocks(source: Any, config: Config) -> Iterator[Block]:
    if _is_arrays(source, None):
        return _arrays(source, config, None, _warn)
    return reading.read(_paths(source), config, _warn)


def _is_arrays(source: Any, units: Mapping[str, str] | None) -> bool:
    if units and not hasattr(source, "keys"):
        raise TypeError("`units` is for arrays; a file's units go in the config's [signals]")
    return hasattr(source, "keys")


def _arrays(
    source: Any,
    config: Config,
    units: Mapping[str, str] | None,
    on_note: OnNote,
    bookmark: Bookmark | None = None,
) -> Iterator[Block]:
    mapping, settings, extra = config.signals, config.recording, vibration_signals(config)
    return read_arrays(
        source, mapping, settings, units=units, extra=extra, bookmark=bookmark, on_note=on_note
    )


def _paths(source: Any) -> list[Path]:
    paths = (
        list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    )
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(
                "give a path, a list of paths, a dict of arrays or a DataFrame, "
                f"not {type(source).__name__}" + f" of {type(path).__name__}" * (path is not source)
            )
    return list(map(Path, paths))


def _warn(note: Note) -> None:
    if isinstance(note, Remark) and note.level == "warning":
        warnings.warn(str(note), stacklevel=2)

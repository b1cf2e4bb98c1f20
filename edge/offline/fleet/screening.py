"""A worker's job: one turbine from its files to its report."""

from collections.abc import Sequence
from importlib.metadata import version

from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.bearings.inputs import vibration_signals
from edge.offline.analyze import Analyst
from edge.offline.fleet.checkpoints import Checkpoint, SavedTurbine, load_saved
from edge.offline.fleet.turbines import TurbineJob
from edge.offline.reading import read
from edge.outputs.analysis import Analysis
from edge.outputs.files import write_whole
from edge.outputs.fleet import REPORTS, ScreenedTurbine
from edge.outputs.report.pages import analysis_report
from edge.service.store.setup import digest
from firmware_io.errors import InputError
from firmware_io.recordings import Note, RecordingFile, Remark, list_recordings
from firmware_io.recordings.loggers.grouping import sort_into_loggers
from firmware_io.text import file_error

_MOST_NOTES = 200
_BROKE_OFF = "not read to its end"


def screen_turbine(job: TurbineJob) -> ScreenedTurbine:
    """Whatever goes wrong is this turbine's `error`, and stops no other."""
    try:
        if (release := version("rotorwatch")) != job.release:
            raise InputError(f"its worker has rotorwatch {release}, not {job.release}")
        return _screen(job)
    except InputError as error:
        return failed(job, str(error))
    except OSError as error:
        return failed(job, str(file_error(job.folder, error)))
    except Exception as error:
        return failed(job, f"rotorwatch failed on it: {type(error).__name__}: {error}")


def failed(job: TurbineJob, error: str) -> ScreenedTurbine:
    return ScreenedTurbine(name=job.name, error=error.encode(errors="replace").decode())


def _screen(job: TurbineJob) -> ScreenedTurbine:
    config, calibration = job.settings()
    saved, why_again = load_saved(job.state, digest(job.release, config, calibration))
    skipped: list[Note] = []
    listing = list_recordings(
        [job.folder],
        config.signals,
        config.recording,
        extra=vibration_signals(config),
        known=saved.listing,
        skip_bad=True,
        on_note=skipped.append,
    )
    runs = _runs(listing)
    analyst, checkpoints = _resumed(saved, listing, len(runs) > 1, config, calibration)
    if saved.checkpoints and not checkpoints:
        why_again = saved.first_change(listing) or "its saved state does not fit"
    done = resumed_at = checkpoints[-1].files if checkpoints else 0

    may_save = True
    for run in runs[resumed_at:]:
        may_save &= _read(analyst, run, config)
        done += len(run)
        if may_save and done >= len(listing) - 1:
            checkpoints.append(Checkpoint(done, analyst.save()))
    if done > resumed_at:
        SavedTurbine(saved.setup, listing, checkpoints[-2:]).write(job.state)

    analysis = analyst.finish()
    if not analysis.elapsed_s:
        for note in (note for note in analysis.notes if note.text.startswith(_BROKE_OFF)):
            raise InputError(str(note))
    own = {str(path) for path in job.own_files() if path}
    remarks = [note for note in skipped if isinstance(note, Remark) and note.path not in own]
    analysis = replace(analysis, notes=tuple(dict.fromkeys((*remarks, *analysis.notes))))
    write_whole(job.report, analysis_report(analysis, config, calibration).encode())
    return ScreenedTurbine(
        name=job.name,
        analysis=_summary(analysis),
        report=f"{REPORTS}/{job.report.name}",
        design=digest(replace(config.turbine, name="")),
        files=len(listing),
        files_read=done - resumed_at,
        why_again=why_again,
    )


def _runs(listing: list[RecordingFile]) -> list[list[RecordingFile]]:
    """File by file, also in a first run, so that a later one can take over after any of them.

    Several loggers are set to one clock by all their files, so they are read together.
    """
    return [listing] if len(sort_into_loggers(listing)) > 1 else [[file] for file in listing]


def _resumed(
    saved: SavedTurbine,
    listing: Sequence[RecordingFile],
    is_in_steps: bool,
    config: Config,
    calibration: Calibration,
) -> tuple[Analyst, list[Checkpoint]]:
    analyst = Analyst(config, calibration, trends=True)
    valid = [c for c in saved.still_valid(listing) if is_in_steps or c.files == len(listing)]
    try:
        if valid:
            analyst.restore(valid[-1].analyst)
    except InputError:
        return analyst, []
    return analyst, valid


def _read(analyst: Analyst, files: Sequence[RecordingFile], config: Config) -> bool:
    """False if the trouble may have passed by the next run, as that of a network does."""
    try:
        analyst.feed(read(files, config, analyst.note, bookmark=analyst.bookmark))
    except (InputError, OSError) as error:
        path = files[0].path if len(files) == 1 else files[0].path.parent
        text = f"{_BROKE_OFF}: {str(error).removeprefix(f'{path}: ')}"
        analyst.note(Remark(str(path), "warning", text))
        cause = error if isinstance(error, OSError) else error.__cause__
        return not (isinstance(cause, OSError) and cause.errno)
    return True


def _summary(analysis: Analysis) -> Analysis:
    """What the fleet's page needs, which does not grow with the archive."""
    notes = analysis.notes
    if left_out := len(notes) - _MOST_NOTES if len(notes) > _MOST_NOTES else 0:
        notes = tuple(sorted(notes, key=lambda note: note.level != "warning")[:_MOST_NOTES])
        notes += (Remark("…", "note", f"{left_out:,} more; `rotorwatch analyze` lists them all"),)
    return replace(
        analysis,
        calibration=Calibration(),
        orders={},
        spectra={},
        signals={},
        trends=(),
        bearings=(),
        files=(),
        notes=notes,
    )

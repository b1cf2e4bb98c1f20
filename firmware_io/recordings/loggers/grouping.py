"""Sorts files into loggers, by their signals and rates."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from firmware_io.recordings.survey import RecordingFile

AZIMUTHS = frozenset({"azimuth", "azimuth_counts", "azimuth_pulse"})
FASTER = 1.5  # rates within this factor count as the same
_TURNS_WITH_ROTOR = re.compile(r".*_(acceleration(_left|_right)?|moment|velocity)")


def phase_signals(signals: Iterable[str]) -> set[str]:
    """Those whose phase against the azimuth names a blade."""
    return set(filter(_TURNS_WITH_ROTOR.fullmatch, signals))


@dataclass(slots=True)
class Logger:
    """Files on one clock, in time order."""

    signals: frozenset[str]
    step_s: float
    files: list[RecordingFile] = field(default_factory=list)

    @property
    def name(self) -> str:
        more = f" and {len(self.files) - 1:,} more" if len(self.files) > 1 else ""
        return self.files[0].path.name + more

    def could_write(self, file: RecordingFile) -> bool:
        """Loggers gain and lose columns, and simulations differ in theirs."""
        signals = set(file.signals)
        if signals == self.signals:
            return True
        if signals < self.signals:
            return file.step_s * FASTER > self.step_s
        is_as_fast = 1 / FASTER < file.step_s / self.step_s < FASTER
        return is_as_fast and bool(phase_signals(signals & self.signals))


def _merit(logger: Logger) -> tuple[bool, bool, float, int]:
    has_speed = bool({"rotor_speed", "generator_speed"} & logger.signals)
    rate_hz = float(f"{1 / logger.step_s:.1g}")
    return bool(AZIMUTHS & logger.signals), has_speed, rate_hz, len(logger.signals)


def sort_into_loggers(files: Sequence[RecordingFile]) -> list[Logger]:
    """The one whose clock the others are set by comes first: it has the azimuth, if any has."""
    loggers: list[Logger] = []
    owners: dict[tuple[str, ...], Logger] = {}
    for file in sorted(files, key=lambda file: -len(file.signals)):
        if file.signals not in owners:
            owner = next((logger for logger in loggers if logger.could_write(file)), None)
            if owner is None:
                loggers.append(owner := Logger(frozenset(file.signals), file.step_s))
            owners[file.signals] = owner
    for file in files:
        owners[file.signals].files.append(file)
    return sorted(loggers, key=_merit, reverse=True)


def lacking_config_columns(loggers: Sequence[Logger]) -> Iterator[tuple[RecordingFile, str]]:
    """A column that the config names must be in every file of some logger."""
    for logger in loggers:
        others = [other for other in loggers if other is not logger]
        elsewhere = {signal for other in others for signal in other.signals}
        if any("time" not in other.files[0].absent for other in others):
            elsewhere.add("time")
        for file in logger.files:
            for signal, complaint in file.absent.items():
                if signal not in elsewhere:
                    yield file, complaint
                    break

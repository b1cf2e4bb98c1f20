"""All that an analysis of recordings gives."""

import msgspec

from edge.bad_signals import BadSignal
from edge.calibration import Calibration
from edge.findings import Findings
from edge.monitors.bearings.view import BearingView
from edge.outputs.episodes import FaultEpisode
from edge.outputs.summaries import OrderSpectrum, SignalStatus, TrendPoint
from firmware_io.recordings import Calendar, FileMapping, Remark

FORMAT = 1


class Analysis(msgspec.Struct, frozen=True, kw_only=True):
    minutes: float  # of samples, without the gaps
    judged_minutes: float = 0.0  # of steady production
    findings: Findings  # at the last sample
    episodes: tuple[FaultEpisode, ...] = ()  # in the order of their starts
    calendar: Calendar = msgspec.field(default_factory=Calendar)
    elapsed_s: float = 0.0  # from the first sample to the last
    calibration: Calibration = Calibration()  # that the findings rest on
    orders: dict[str, dict[str, dict[str, float | None]]]
    spectra: dict[str, OrderSpectrum]
    signals: dict[str, SignalStatus]
    trends: tuple[TrendPoint, ...] = ()
    bearings: tuple[BearingView, ...] = ()
    files: tuple[FileMapping, ...] = ()
    notes: tuple[Remark, ...] = ()  # about the files
    bad_signals: tuple[BadSignal, ...] = ()

    @property
    def start_time(self) -> str | None:
        """Of the first sample, in ISO 8601 as the files give it. None without dates."""
        return self.calendar.start_time

    @property
    def end_time(self) -> str | None:
        return self.calendar.time_after(self.elapsed_s)

    @property
    def note_texts(self) -> list[str]:
        """The `notes` of the JSON."""
        # A file's name need not be UTF-8.
        notes = (*self.bad_signals, *self.notes)
        return [str(note).encode(errors="replace").decode() for note in notes]

    def __repr__(self) -> str:
        states = [f"{each.kind} {each.severity}" for each in self.findings.all()]
        faults = [state for state in states if not state.endswith((" ok", " unknown"))]
        return f"<Analysis of {self.minutes:g} min: {', '.join(faults) or 'no fault found'}>"

    def to_json(self) -> str:
        """What `rotorwatch analyze --json` prints."""
        document = {
            "format": FORMAT,
            "minutes": self.minutes,
            "judged_minutes": self.judged_minutes,
            "start_time": self.start_time,
            "findings": self.findings.all(),
            "episodes": [episode.as_json() for episode in self.episodes],
            "orders": self.orders,
            "notes": self.note_texts,
            "bad_signals": self.bad_signals,
        }
        return msgspec.json.encode(document, enc_hook=float).decode()

"""All that an analysis of recordings gives."""

import msgspec

from edge.bad_signals import BadSignal
from edge.calibration import Calibration
from edge.findings import Findings
from edge.monitors.bearings.view import BearingView
from edge.outputs.summaries import OrderSpectrum, SignalStatus, TrendPoint
from firmware_io.recordings import FileMapping, Remark

FORMAT = 1


class Analysis(msgspec.Struct, frozen=True, kw_only=True):
    minutes: float  # of samples, without the gaps
    findings: Findings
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
            "findings": self.findings.all(),
            "orders": self.orders,
            "notes": self.note_texts,
            "bad_signals": self.bad_signals,
        }
        return msgspec.json.encode(document, enc_hook=float).decode()

"""All that an analysis of recordings gives."""

import msgspec

from edge.calibration import Calibration
from edge.findings import Findings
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
    files: tuple[FileMapping, ...] = ()
    notes: tuple[Remark, ...] = ()

    def to_json(self) -> str:
        """What `rotorwatch analyze --json` prints."""
        # A file's name need not be UTF-8.
        document = {
            "format": FORMAT,
            "minutes": self.minutes,
            "findings": self.findings.all(),
            "orders": self.orders,
            "notes": [str(note).encode(errors="replace").decode() for note in self.notes],
        }
        return msgspec.json.encode(document, enc_hook=float).decode()

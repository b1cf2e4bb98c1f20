"""The numbers that are kept of each stretch of time."""

import math
from collections import defaultdict

import numpy as np

from edge.findings import Findings
from edge.operating_state import SAMPLES_PER_REVOLUTION, OperatingState
from edge.outputs.summaries import finding_values
from edge.trim.gate import Readings
from firmware_io.commands import PlcState

_TURN = np.exp(-2j * np.pi * np.arange(SAMPLES_PER_REVOLUTION) / SAMPLES_PER_REVOLUTION)
_WITH_1P = ("acceleration", "moment", "velocity")


class TrendWindow:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._weights: defaultdict[str, float] = defaultdict(float)
        self._phasors: defaultdict[str, complex] = defaultdict(complex)
        self._turns: defaultdict[str, int] = defaultdict(int)

    def add(self, span_s: float, readings: Readings, state: OperatingState) -> None:
        self.seconds += span_s
        for name, value in (
            ("wind_m_s", readings.wind),
            ("rotor_rpm", 60 * readings.rotor_hz),
            ("vibration_m_s2", readings.vibration),
            ("producing", float(readings.producing)),
        ):
            if span_s and value is not None and math.isfinite(value):
                self._sums[name] += span_s * value
                self._weights[name] += span_s
        turns = state.revolutions
        if not len(turns) or not turns.steady.any():
            return
        for name, samples in turns.samples.items():
            if any(kind in name for kind in _WITH_1P):
                for phasor in (samples[turns.steady] @ _TURN).tolist():
                    if math.isfinite(phasor.real):
                        self._phasors[name] += phasor * 2 / SAMPLES_PER_REVOLUTION
                        self._turns[name] += 1

    def values(self, findings: Findings, plc: PlcState | None) -> dict[str, float]:
        """Means and 1P amplitudes over the window; findings and offsets as they stand."""
        values = {name: total / self._weights[name] for name, total in self._sums.items()}
        for name, total in self._phasors.items():
            values[f"1p.{name}"] = abs(total) / self._turns[name]
        for blade, offset in enumerate(plc.applied_deg if plc else (), start=1):
            values[f"trim_deg.{blade}"] = offset
        return values | finding_values(findings)

"""Vibration levels in bands, and the RMS zones."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from edge.monitors.bearings.assessment import Assessment
from edge.monitors.bearings.operating_point import Stretch
from edge.monitors.bearings.settings import Bearing
from edge.monitors.bearings.spectra import USABLE
from edge.monitors.finding import Level
from firmware_io.block import Floats

REMEMBERED = 5  # frames, whose median is judged: one knock is no level


@dataclass(frozen=True, slots=True)
class Spectrum:
    hz: Floats
    power: Floats  # sums to the mean square
    top_hz: float

    @classmethod
    def of(cls, stretch: Stretch) -> "Spectrum":
        count = len(stretch.values)
        taper = np.hanning(count)
        lines = np.fft.rfft((stretch.values - stretch.values.mean()) * taper)
        power = 2 * (lines.real**2 + lines.imag**2) / (count * float(taper @ taper))
        hz = np.arange(len(power)) * stretch.rate_hz / count
        return cls(hz, power, 2 * USABLE * stretch.bandwidth_hz)

    def between(self, low_hz: float, high_hz: float) -> slice:
        # The nudge keeps a line that lies on an edge on one side, however the rate was rounded.
        edges = np.array([low_hz, min(high_hz, self.top_hz)]) * (1 - 1e-6)
        return slice(*np.searchsorted(self.hz, edges))

    def level_db(self, low_hz: float, high_hz: float, fewest_lines: int) -> float:
        """NaN for a band that the frame is too short or too slow to measure."""
        power = self.power[self.between(low_hz, high_hz)]
        return 10 * math.log10(power.sum() + 1e-30) if len(power) >= fewest_lines else math.nan


class RmsMemory(msgspec.Struct):
    recent: list[tuple[float, float]] = msgspec.field(default_factory=list)  # m/s², mm/s
    top_hz: float = 0.0
    end_s: float = 0.0
    first_detected_s: float | None = None


class RmsMethod:
    def __init__(self, bearing: Bearing) -> None:
        self.bearing = bearing
        self.zones = (bearing.zones_m_s2, bearing.zones_mm_s)

    def add(self, memory: RmsMemory, spectrum: Spectrum, end_s: float) -> None:
        band = spectrum.between(*self.bearing.rms_band_hz)
        hz, power = spectrum.hz[band], spectrum.power[band]
        top_hz = min(spectrum.top_hz, self.bearing.rms_band_hz[1])
        if not len(hz) or (top_hz < 0.9 * memory.top_hz and end_s - memory.end_s < 86400):
            return  # where a sensor both streams and bursts, the bursts cover more of the band
        if abs(top_hz - memory.top_hz) > 0.1 * top_hz:
            memory.recent = []
        velocity = 1000 * math.sqrt((power / (math.tau * hz) ** 2).sum())
        memory.recent = [*memory.recent[1 - REMEMBERED :], (math.sqrt(power.sum()), velocity)]
        memory.top_hz, memory.end_s = top_hz, end_s
        if self._level(memory) is None:
            memory.first_detected_s = None
        elif memory.first_detected_s is None:
            memory.first_detected_s = end_s

    def verdict(self, memory: RmsMemory) -> Assessment:
        name = self.bearing.name
        if not memory.recent:
            return Assessment(name, "rms", "unknown", "no vibration inside `rms_band_hz` yet")
        acceleration, velocity = self._medians(memory)
        level = self._level(memory)
        zone = {
            None: "under its zones",
            "note": "in the warning zone",
            "alarm": "in the alarm zone",
        }
        return Assessment(
            name,
            "rms",
            "fault" if level else "ok" if any(self.zones) else "unknown",
            f"{acceleration:.3g} m/s² and {velocity:.3g} mm/s RMS from "
            f"{self.bearing.rms_band_hz[0]:g} to {memory.top_hz:.0f} Hz, "
            + (zone[level] if any(self.zones) else "with no zones configured"),
            advice="Find the source of the vibration." if level else None,
            level=level,
            first_detected_s=memory.first_detected_s,
            evidence_s=memory.end_s,
            values={"rms_m_s2": round(acceleration, 6), "rms_mm_s": round(velocity, 6)},
        )

    def _medians(self, memory: RmsMemory) -> list[float]:
        return [sorted(row)[(len(row) - 1) // 2] for row in zip(*memory.recent, strict=True)]

    def _level(self, memory: RmsMemory) -> Level | None:
        pairs = [(rms, z) for rms, z in zip(self._medians(memory), self.zones, strict=True) if z]
        if any(rms >= alarm for rms, (_, alarm) in pairs):
            return "alarm"
        return "note" if any(rms >= note for rms, (note, _) in pairs) else None

"""What the imbalance monitor says."""

from collections.abc import Iterator
from typing import Literal

import msgspec

from edge.config.detection import Tolerances
from edge.monitors.finding import Finding, Size
from edge.words import is_number, number, per_blade_text, shown_unit, signal_title

Basis = Literal["model", "calibration"]  # turbine data alone, or a probe or a trial weight too


class Phasor(msgspec.Struct, frozen=True):
    """A signal's 1P is `amplitude * cos(azimuth + phase)`, in its SI unit."""

    amplitude: float
    phase_deg: float | None
    uncertainty: float


class RotorImbalance(Finding, frozen=True, tag="rotor_imbalance"):
    signal: str | None = None  # the one with the strongest evidence
    phasors: dict[str, Phasor] = msgspec.field(default_factory=dict)
    detectable_deg: float | None = None  # the smallest spread that this data would show
    detectable_kgm: float | None = None
    assumed: dict[str, float] = msgspec.field(default_factory=dict)  # for keys that [turbine] lacks

    def size(self, tolerances: Tolerances) -> Size | None:
        if not self.signal or self.signal not in self.phasors:
            return None
        phasor, (factor, unit) = self.phasors[self.signal], shown_unit(self.signal)
        return Size(float(f"{phasor.amplitude * factor:.5g}"), phasor.uncertainty * factor, unit)

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        if self.state == "fault" and self.signal and self.signal in self.phasors:
            phasor, (factor, unit) = self.phasors[self.signal], shown_unit(self.signal)
            size = f"{number(phasor.amplitude * factor)} ± {number(phasor.uncertainty * factor, 2)}"
            yield f"{size} {unit} at 1P in the {signal_title(self.signal).lower()}"
        if self.state == "ok" and is_number(self.detectable_deg):
            spread, mass = number(self.detectable_deg, 2), number(self.detectable_kgm)
            yield f"{spread}° of spread or {mass} kg·m would have shown"


class PitchMisalignment(Finding, frozen=True, tag="pitch_misalignment"):
    blade: int | None = None
    offsets_deg: tuple[float, float, float] | None = None  # the error that is present
    uncertainty_deg: float | None = None
    spread_deg: float | None = None
    angle_deg: float | None = None  # ahead of blade 1, where the pitch is most feathered
    moves_deg: tuple[float, float, float] | None = None  # the fewest that level the blades
    basis: Basis | None = None

    def size(self, tolerances: Tolerances) -> Size | None:
        if not is_number(self.spread_deg):
            return None
        uncertainty = 3**0.5 * (self.uncertainty_deg or 0.0)
        return Size(self.spread_deg, uncertainty, "°", tolerances.pitch_spread_deg)

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        if self.state == "fault" and self.offsets_deg:
            offsets, uncertainty = per_blade_text(self.offsets_deg), number(self.uncertainty_deg, 2)
            yield f"blades 1, 2 and 3 are off by {offsets}, each ± {uncertainty}°"
        if self.state == "fault" and is_number(self.spread_deg):
            yield f"the tolerance is {tolerances.pitch_spread_deg:g}° between blades"


class MassImbalance(Finding, frozen=True, tag="mass_imbalance"):
    blade: int | None = None
    imbalance_kgm: float | None = None
    uncertainty_kgm: float | None = None
    angle_deg: float | None = None  # of the heavy side, ahead of blade 1
    grade: float | None = None  # ISO 21940, mm/s
    counterweights_kgm: tuple[float, float, float] | None = None  # to add to each blade
    counterweights_kg: tuple[float, float, float] | None = None  # at the configured radius
    basis: Basis | None = None

    def size(self, tolerances: Tolerances) -> Size | None:
        if not is_number(size := self.imbalance_kgm):
            return None
        limit = round(size * tolerances.balance_grade / self.grade, 1) if self.grade else None
        return Size(size, self.uncertainty_kgm or 0.0, "kg·m", limit)

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        if is_number(self.grade):
            tolerated = tolerances.balance_grade
            yield f"balance grade G{number(self.grade)}, where G{tolerated:g} is tolerated"
        if self.state == "fault" and is_number(self.angle_deg):
            side = "ahead of" if self.angle_deg >= 0 else "behind"
            yield f"the heavy side is {abs(self.angle_deg):.0f}° {side} blade 1"


FINDINGS = (RotorImbalance, PitchMisalignment, MassImbalance)

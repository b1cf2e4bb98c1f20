"""Compares turbines of one type: rotors go wrong each in its own way, so a shared 1P is suspect."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.outputs.fleet import ScreenedTurbine
from edge.words import number, shown_unit, signal_title

_FEWEST = 3
_SHARE = 2 / 3
_WIDEST_RAD = math.radians(35)  # another blade is 120° away, and the other sign 60° or more
_MOST_RATIO = 2.5  # the same cause gives another 1P in another wind
_CLEAR = 2.0  # times its uncertainty


class _Line(NamedTuple):
    phasor: complex
    uncertainty: float

    @property
    def is_clear(self) -> bool:
        return abs(self.phasor) > _CLEAR * self.uncertainty

    def is_like(self, usual: complex) -> bool:
        ratio = self.phasor / usual
        return abs(cmath.phase(ratio)) < _WIDEST_RAD and 1 / _MOST_RATIO < abs(ratio) < _MOST_RATIO


def compared(turbines: Sequence[ScreenedTurbine]) -> list[ScreenedTurbine]:
    """The findings stay as they are: a turbine that has only what its type has gets a note."""
    types: dict[str, list[ScreenedTurbine]] = {}
    for turbine in turbines:
        types.setdefault(turbine.design, []).append(turbine)
    return [turbine for alike in types.values() for turbine in _compared(alike)]


def _compared(turbines: list[ScreenedTurbine]) -> list[ScreenedTurbine]:
    lines = [_lines(turbine) for turbine in turbines]
    shared: dict[str, tuple[complex, str]] = {}
    for signal in sorted({name for each in lines for name in each}):
        measured = [each[signal] for each in lines if signal in each]
        points = np.array([line.phasor for line in measured])
        usual = complex(np.median(points.real), np.median(points.imag))
        count = sum(line.is_clear and line.is_like(usual) for line in measured) if usual else 0
        if count >= max(_FEWEST, _SHARE * len(measured)):
            shared[signal] = usual, _note(signal, usual, count, len(measured))
    return [_judged(turbine, own, shared) for turbine, own in zip(turbines, lines, strict=True)]


def _judged(
    turbine: ScreenedTurbine, own: dict[str, _Line], shared: dict[str, tuple[complex, str]]
) -> ScreenedTurbine:
    found = turbine.analysis and turbine.analysis.findings.rotor_imbalance
    if not found or found.state != "fault" or found.signal not in shared.keys() & own.keys():
        return turbine
    assert found.signal is not None
    is_usual = own[found.signal].is_like(shared[found.signal][0]) and all(
        line.is_like(shared[signal][0])
        for signal, line in own.items()
        if signal in shared and line.is_clear
    )
    return replace(turbine, shared_1p=shared[found.signal][1]) if is_usual else turbine


def _lines(turbine: ScreenedTurbine) -> dict[str, _Line]:
    phasors = turbine.analysis.findings.rotor_imbalance.phasors if turbine.analysis else {}
    return {
        name: _Line(cmath.rect(each.amplitude, math.radians(each.phase_deg)), each.uncertainty)
        for name, each in phasors.items()
        if each.phase_deg is not None
    }


def _note(signal: str, usual: complex, count: int, among: int) -> str:
    factor, unit = shown_unit(signal)
    phase_deg = math.degrees(cmath.phase(usual))
    return (
        f"{count} of {among} turbines of this type share a 1P of about "
        f"{number(abs(usual) * factor, 2)} {unit} at {phase_deg:z.0f}° in the "
        f"{signal_title(signal).lower()}. That is more likely the type's or the sensor's than each "
        "rotor's: check one turbine before you correct them all."
    )

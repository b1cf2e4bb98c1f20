"""The imbalance section of a calibration file.

It holds the pooled measurements, not a fitted model, so that a later release can fit them better
and any subset of the calibrated sensors can be used.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np

from edge.monitors.imbalance.batches import Conditions
from edge.monitors.imbalance.channels import NAMES
from edge.monitors.imbalance.pool import Cell
from firmware_io.block import Complexes

Pair = tuple[float, float]  # real and imaginary
Positive = Annotated[float, msgspec.Meta(gt=0)]


class StoredCell(msgspec.Struct, frozen=True):
    speed_rad_s: Positive
    pitch_deg: float
    wind_m_s: float | None = msgspec.field(name="wind_mps")
    air_density: float | None
    flap_nm: float | None
    trim_deg: Pair
    weight_kgm: Pair
    turns: Positive
    noise_samples: Positive
    channels: tuple[str, ...]
    phasors: list[Pair]
    noise: list[Pair]  # the covariance matrix, row by row
    power_w: float | None = None
    sway_hz: float | None = None

    def __post_init__(self) -> None:
        size = len(self.channels)
        if len(self.phasors) != size or len(self.noise) != size**2:
            raise ValueError("the phasors and the noise do not match the channels")
        if unknown := set(self.channels) - set(NAMES):
            raise ValueError(f"unknown channel {min(unknown)!r}")

    @classmethod
    def of(cls, cell: Cell) -> "StoredCell":
        speed, pitch, *optional = msgspec.structs.astuple(cell.conditions)
        wind, density, flap, power, sway = (v if math.isfinite(v) else None for v in optional)
        trim, weight = _pairs(np.array([cell.trim, cell.weight_kgm]))
        return cls(
            speed_rad_s=speed,
            pitch_deg=pitch,
            wind_m_s=wind,
            air_density=density,
            flap_nm=flap,
            trim_deg=trim,
            weight_kgm=weight,
            turns=cell.turns,
            noise_samples=cell.noise_samples,
            channels=cell.channels,
            phasors=_pairs(cell.phasors),
            noise=_pairs(cell.noise),
            power_w=power,
            sway_hz=sway,
        )

    def cell(self) -> Cell:
        optional = (self.wind_m_s, self.air_density, self.flap_nm, self.power_w, self.sway_hz)
        others = (math.nan if value is None else value for value in optional)
        return Cell(
            Conditions(self.speed_rad_s, self.pitch_deg, *others),
            complex(*self.trim_deg),
            self.channels,
            self.turns,
            self.noise_samples,
            _numbers(self.phasors),
            _numbers(self.noise).reshape(len(self.channels), len(self.channels)),
            complex(*self.weight_kgm),
        )


class StoredSurveys(msgspec.Struct, frozen=True):
    surveys: list[list[StoredCell]]

    @classmethod
    def of(cls, surveys: Sequence[Sequence[Cell]]) -> "StoredSurveys":
        return cls(
            [
                [StoredCell.of(cell) for cell in survey if math.isfinite(cell.conditions.pitch_deg)]
                for survey in surveys
            ]
        )

    def cells(self) -> list[list[Cell]]:
        return [[stored.cell() for stored in survey] for survey in self.surveys]


def _pairs(values: Complexes) -> list[Pair]:
    return [(value.real, value.imag) for value in values.ravel().tolist()]


def _numbers(pairs: list[Pair]) -> Complexes:
    return np.array([complex(*pair) for pair in pairs], dtype=np.complex128)

"""The load-sensor monitor's section of a calibration."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from firmware_io.block import Complexes, Floats
from firmware_io.section import Finite, Positive

Pair = tuple[Finite, Finite]  # a complex number


def pair(value: complex) -> Pair:
    return float(value.real), float(value.imag)


class Gauges(msgspec.Struct, frozen=True, kw_only=True):
    """How the calibration's own gauges differed: `gains * load + offsets_nm`, as an asymmetry."""

    gains: Pair
    offsets_nm: Pair
    tilt_ratio: Positive | None = None  # the shaft's slow moment for each unit that they read
    gust_gains: Pair | None = None  # the same asymmetry as the gusts showed it, with no shaft
    gust_sigma: Positive | None = None

    def asymmetry_nm(self, load_nm: Floats) -> Complexes:
        return complex(*self.gains) * load_nm + complex(*self.offsets_nm)


class Response(msgspec.Struct, frozen=True, kw_only=True):
    """How one fixed-frame signal's 1P follows the blades' loads, in one band of rotor speed."""

    signal: str
    band: int
    to_moment: Pair
    to_thrust: Pair
    noise_nm: Positive


class PaperModel(msgspec.Struct, frozen=True, kw_only=True):
    rate_hz: Annotated[float, Meta(ge=1, le=100)]
    window_s: Annotated[float, Meta(ge=10, le=7200)]
    least_pitch_rad: Finite  # of full load
    coefficients: tuple[Finite, Finite, Finite, Finite]  # of 1, pitch, tip-speed ratio, both
    ar: tuple[Finite, ...]
    ma: tuple[Finite, ...]
    locations: tuple[Finite, Finite, Finite]
    scale: Positive
    shape: Positive
    tail: tuple[Finite, Finite, Positive]  # GEV shape, location and scale of the maxima
    tail_block_s: Positive


class LoadSensorCalibration(msgspec.Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    gauges: Gauges | None = None
    responses: tuple[Response, ...] = ()
    paper: PaperModel | None = None
    paper_problem: str | None = None  # why the paper's method could not be fitted

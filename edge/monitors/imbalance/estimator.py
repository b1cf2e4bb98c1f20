"""Sizes a rotor's pitch error and mass imbalance from pooled evidence and what was learned."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from edge.config import Config
from edge.monitors.imbalance.batches import FEWEST_TURNS
from edge.monitors.imbalance.channels import CHANNELS, FLAP, FORE_AFT, SIDE_SIDE, SPEED
from edge.monitors.imbalance.fitting import MASS, PITCH_ERROR, Belief, Fit, Problem, any_rotor
from edge.monitors.imbalance.observations import observe
from edge.monitors.imbalance.pool import Cell, is_probed, mean_trim, operating_bin, seconds_of
from edge.monitors.imbalance.response import DATA_SHEET_ERROR, Response

Survey = Sequence[Cell]  # of one rotor, whose errors stayed the same while trims and weights moved
_SCALE_ERROR = 0.03  # the air may have been thinner or thicker when the response was learned
_REACH_SPEED, _REACH_PITCH_DEG = 0.25, 7.0  # how far from a probe its response is valid
# A change of wind moves these as much as a probe does.
_WIND_DEPENDENT = tuple(channel.name for channel in CHANNELS if channel.variation > 0.3)


class ImbalanceEstimate(msgspec.Struct, frozen=True):
    """Points in the rotor's plane, each with its complex standard deviation."""

    pitch_error: complex  # degrees, without any trim
    pitch_deviation: float
    pitch_evidence: float  # against the error that is left with the trim
    trim: complex
    mass: complex  # kg·m; only to scale if `mass_has_size`
    mass_deviation: float
    mass_evidence: float
    mass_has_size: bool
    mass_has_angle: bool
    kgm_per_mm: float
    channels: tuple[str, ...]
    seconds: float
    is_consistent: bool  # one steady rotor explains all the evidence

    @property
    def present(self) -> complex:
        return self.pitch_error + self.trim


@dataclass(frozen=True)
class Solution:
    response: Response
    fit: Fit
    cells: Sequence[Cell]
    weighed: bool
    scale_error: float

    def estimate(self, trim: complex) -> ImbalanceEstimate:
        rotor, response = self.fit.rotor, self.response
        pitch, mass = complex(rotor.mean[PITCH_ERROR]), complex(rotor.mean[MASS])
        mass_error = 0.0 if self.weighed else DATA_SHEET_ERROR * math.sqrt(2)
        return ImbalanceEstimate(
            pitch_error=pitch,
            pitch_deviation=math.hypot(
                rotor.deviation(PITCH_ERROR), self.scale_error * abs(pitch + trim)
            ),
            pitch_evidence=self._evidence(PITCH_ERROR, -trim),
            trim=trim,
            mass=mass * response.kgm_per_mm,
            mass_deviation=response.kgm_per_mm
            * math.hypot(rotor.deviation(MASS), mass_error * abs(mass)),
            mass_evidence=self._evidence(MASS, 0j),
            mass_has_size=response.mass_known or self.weighed,
            mass_has_angle=response.sway_known or self.weighed,
            kgm_per_mm=response.kgm_per_mm,
            channels=tuple(response.names),
            seconds=seconds_of(self.cells),
            is_consistent=self.fit.is_consistent,
        )

    def _evidence(self, index: int, healthy: complex) -> float:
        """Corrected, as an F test is, for noise that is known from few samples."""
        samples = sum(cell.noise_samples for cell in self.cells) - len(self.response.names)
        freedom = max(samples / 2, 1.0)
        return freedom * math.log1p(self.fit.evidence(index, healthy) / freedom)

    def check(self, cells: Sequence[Cell]) -> tuple[complex, float] | None:
        """The pitch error that other cells show, by their 1P alone, and its deviation.

        It takes the response and the mass from this solution, but does not trust the trim.
        """
        trim = mean_trim(cells)
        observations = observe(cells, self.response.names)
        if not observations:
            return None
        root = self.fit.rotor.root.copy()
        covariance = root @ root.conj().T
        covariance[PITCH_ERROR, :] = covariance[:, PITCH_ERROR] = 0
        covariance[PITCH_ERROR, PITCH_ERROR] = any_rotor().deviation(PITCH_ERROR) ** 2
        prior = Belief(self.fit.rotor.mean, np.linalg.cholesky(covariance).astype(np.complex128))
        rotor = Problem(observations, self.response, self.fit.response, prior).solve().rotor
        return complex(rotor.mean[PITCH_ERROR]) + trim, rotor.deviation(PITCH_ERROR)


class Estimator:
    """`surveys` are a calibration's, and those from earlier probes of this rotor."""

    def __init__(self, config: Config, surveys: Sequence[Survey]) -> None:
        self._config = config
        self._surveys = [_placed(survey) for survey in surveys]
        self._probes = [cell for survey in self._surveys for cell in _probe_cells(survey)]
        self._learned: dict[tuple[str, ...], tuple[Response, Belief]] = {}

    @property
    def is_calibrated(self) -> bool:
        return bool(self._probes)

    def covers(self, cell: Cell) -> bool:
        return any(in_reach(cell, probe) for probe in self._probes)

    def lacks_like_wind(self, cells: Sequence[Cell]) -> bool:
        """Whether each setting had a wind of its own, and no calibration bridges them."""
        return not any(
            self.covers(centre) or is_probed([cell for cell in cells if in_reach(cell, centre)])
            for centre in cells
        )

    def solve(self, cells: Sequence[Cell], without: Collection[str] = ()) -> Solution | None:
        """None if neither the surveys nor the cells themselves show the response."""
        cells = _placed(cells)
        probed = is_probed(cells)
        if not probed:
            cells = [cell for cell in cells if self.covers(cell)]
        teachers = [*self._probes, *(cells if probed else ())]
        if probed and self.lacks_like_wind(cells):
            without = (*without, *_WIND_DEPENDENT)
        names = self._channels(cells, teachers, without)
        if not names or not (observations := observe(cells, names)):
            return None
        weighed = any(cell.weight_kgm for survey in self._surveys for cell in survey)
        if all(any(name in cell.channels for cell in self._probes) for name in names):
            if names not in self._learned:
                self._learned[names] = self._learn(names, (), weighed)
            response, known = self._learned[names]
        else:
            response, known = self._learn(names, cells, weighed)
        fit = Problem(observations, response, known, any_rotor()).solve(search=probed)
        return Solution(response, fit, cells, weighed, _SCALE_ERROR)

    def _channels(
        self, cells: Sequence[Cell], teachers: Sequence[Cell], without: Collection[str]
    ) -> tuple[str, ...]:
        shared = _channels_in(cells) & _channels_in(teachers) - set(without)
        turbine = self._config.turbine
        data = (turbine.drivetrain_inertia_kgm2, turbine.tower_modal_mass_kg)
        if None in data:
            shared.discard(SPEED)
        if shared & {"shaft_tilt_moment", "shaft_yaw_moment"}:
            shared.discard(FLAP)  # the same moment again, with the gauges' errors added
        names = tuple(c.name for c in CHANNELS if c.name in shared and c.variation)
        return () if names == (SPEED,) else names

    def _learn(self, names: Sequence[str], own: Survey, weighed: bool) -> tuple[Response, Belief]:
        surveys = [survey for survey in self._surveys if observe(survey, names)]
        taught = [survey for survey in (*surveys, own) if _probe_cells(survey)]
        rated = self._config.turbine.rated_speed_rpm
        fastest = max(cell.conditions.speed_rad_s for survey in taught for cell in survey)
        top_speed = rated * math.pi / 30 if rated else fastest
        response = Response(self._config, _sizes(names, taught), top_speed, weighed)
        known = Belief.around_zero([1.0] * response.weights)
        for survey in surveys:
            probed = is_probed(survey)
            # With one setting there is only the owner's word that the rotor was good.
            has_weights = len({cell.weight_kgm for cell in survey}) > 1
            prior = any_rotor(3.0 if probed else 0.1, 15.0 if has_weights or probed else 1.5)
            known = Problem(observe(survey, names), response, known, prior).solve(probed).response
        return response, known


def in_reach(cell: Cell, other: Cell) -> bool:
    """Whether what one teaches of the response holds at the other."""
    here, there = cell.conditions, other.conditions
    return (
        abs(math.log(here.speed_rad_s / there.speed_rad_s)) < _REACH_SPEED
        and abs(here.pitch_deg - there.pitch_deg) < _REACH_PITCH_DEG
    )


def _placed(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if math.isfinite(cell.conditions.pitch_deg)]


def _channels_in(cells: Sequence[Cell]) -> set[str]:
    return {name for cell in cells for name in cell.channels}


def _probe_cells(survey: Survey) -> list[Cell]:
    """The cells that show the response to pitch."""
    trimmed = [cell for cell in survey if abs(cell.trim) > 0.2]
    return trimmed if sum(cell.turns for cell in trimmed) >= 24 else []


def _sizes(names: Sequence[str], surveys: Sequence[Survey]) -> dict[str, float]:
    """Each channel's 1P per degree, roughly, as the scale of its prior.

    A scale that is far too large would pull the fitted error towards zero, so settings are
    compared at like operating points wherever there are any.
    """
    alike: dict[object, list[Cell]] = {}
    for number, survey in enumerate(surveys):
        for cell in survey:
            alike.setdefault((number, operating_bin(cell.conditions)), []).append(cell)
    compared = [cells for cells in alike.values() if is_probed(cells, FEWEST_TURNS)]
    sizes = {name: _slope(name, compared) or _slope(name, surveys) for name in names}
    # Side-side answers to pitch ever more as the blades feather, which a calm day does not show.
    if SIDE_SIDE in sizes and FORE_AFT in sizes:
        sizes[SIDE_SIDE] = max(sizes[SIDE_SIDE], 0.3 * sizes[FORE_AFT])
    return sizes


def _slope(name: str, groups: Sequence[Survey]) -> float:
    power = travel = 0.0
    for group in groups:
        if cells := [cell for cell in group if name in cell.channels]:
            turns = np.array([cell.turns for cell in cells])
            values = np.array([cell.phasors[cell.channels.index(name)] for cell in cells])
            trims = np.array([cell.trim for cell in cells])
            if is_probed(cells, FEWEST_TURNS):
                values = values - np.average(values, weights=turns)
                trims = trims - np.average(trims, weights=turns)
            power += turns @ np.abs(values) ** 2
            travel += turns @ np.maximum(np.abs(trims), 0.1) ** 2
    return math.sqrt(power / travel) if travel else 0.0

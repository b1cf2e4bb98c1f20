"""Sizes a rotor's pitch error and mass imbalance from pooled evidence and what was learned."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from edge.config import Config
from edge.monitors.imbalance import datasheet
from edge.monitors.imbalance.batches import FEWEST_TURNS
from edge.monitors.imbalance.channels import CHANNELS, FLAP, FORE_AFT, SIDE_SIDE, SPEED
from edge.monitors.imbalance.finding import Basis
from edge.monitors.imbalance.fitting import MASS, PITCH_ERROR, Belief, Fit, Problem, any_rotor
from edge.monitors.imbalance.observations import askew_rad, observe
from edge.monitors.imbalance.pool import Cell, is_probed, mean_trim, operating_bin, seconds_of
from edge.monitors.imbalance.response import Response

Survey = Sequence[Cell]  # of one rotor, whose errors stayed the same while trims and weights moved
_SCALE_ERROR = 0.03  # the air may have been thinner or thicker when the response was learned
_REACH_SPEED, _REACH_PITCH_DEG = 0.25, 7.0  # how far from a probe its response is valid
_TRUST = 3.0  # the log odds that physics holds for the signals as they are wired and configured
_BEYOND_ANY_ROTOR = 1e3  # in degrees of pitch, or millimetres of eccentricity
_FLIPPED = 10.0  # a log likelihood ratio beyond doubt
# A change of wind moves these as much as a probe does.
_WIND_DEPENDENT = tuple(channel.name for channel in CHANNELS if channel.variation > 0.3)
_MODELLED = frozenset(channel.name for channel in CHANNELS if channel.is_modelled)


class ImbalanceEstimate(msgspec.Struct, frozen=True):
    """Points in the rotor's plane, each with its complex standard deviation."""

    pitch_error: complex  # degrees, without any trim
    pitch_deviation: float
    pitch_evidence: float  # against the error that is left with the trim
    trim: complex
    mass: complex  # kg·m
    mass_deviation: float
    mass_evidence: float
    channels: tuple[str, ...]
    seconds: float
    is_consistent: bool  # one steady rotor explains all the evidence
    basis: Basis = "calibration"  # of the response to pitch
    is_weighed: bool = False  # a trial weight has shown the response to mass
    is_placed: bool = True  # if not, the points' directions mean nothing
    joint_evidence: float = 0.0  # against a rotor with neither fault

    @property
    def present(self) -> complex:
        return self.pitch_error + self.trim


@dataclass(frozen=True)
class _Learned:
    response: Response
    known: Belief
    cost: float  # of the surveys
    is_strained: bool


@dataclass(frozen=True)
class Solution:
    response: Response
    fit: Fit
    cells: Sequence[Cell]
    basis: Basis
    is_weighed: bool

    def estimate(self, trim: complex) -> ImbalanceEstimate:
        rotor, response = self.fit.rotor, self.response
        pitch = complex(rotor.mean[PITCH_ERROR])
        return ImbalanceEstimate(
            pitch_error=pitch,
            pitch_deviation=math.hypot(
                rotor.deviation(PITCH_ERROR), _SCALE_ERROR * abs(pitch + trim)
            ),
            pitch_evidence=self._corrected(self.fit.evidence(PITCH_ERROR, -trim)),
            trim=trim,
            mass=complex(rotor.mean[MASS]) * response.kgm_per_mm,
            mass_deviation=rotor.deviation(MASS) * response.kgm_per_mm,
            mass_evidence=self._corrected(self.fit.evidence(MASS, 0j)),
            channels=response.names,
            seconds=seconds_of(self.cells),
            is_consistent=self.fit.is_consistent,
            basis=self.basis,
            is_weighed=self.is_weighed,
            is_placed=not self.cells[0].stretch,
            joint_evidence=self._corrected(self.fit.problem.joint_statistic(trim)),
        )

    def detectable(self, threshold: float) -> tuple[float, float]:
        """The pitch error in degrees, and the mass in kg·m, that would reach this evidence."""
        needed = self._freedom * math.expm1(min(threshold / self._freedom, 50))
        if stretches := len({cell.stretch for cell in self.cells} - {0}):
            needed += (stretches - 1) * math.log1p(4 * needed / stretches) / 2 + stretches
        sensitivities = map(self.fit.problem.sensitivity, (PITCH_ERROR, MASS))
        pitch, mass = (
            math.sqrt(needed / each) if each > needed / _BEYOND_ANY_ROTOR**2 else math.inf
            for each in sensitivities
        )
        if self.basis == "model" and not _MODELLED.issuperset(self.response.names):
            pitch = math.inf  # the sensor's mounts could be any amount stiffer than is usual
        if not {SIDE_SIDE, SPEED} & set(self.response.names):
            mass = math.inf
        return pitch, mass * self.response.kgm_per_mm

    @property
    def _freedom(self) -> float:
        samples = sum(cell.noise_samples for cell in self.cells) - len(self.response.names)
        return max(samples / 2, 1.0)

    def _corrected(self, statistic: float) -> float:
        """As an F test is, for noise that is known from few samples."""
        return self._freedom * math.log1p(statistic / self._freedom)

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
    """`surveys` are a calibration's, and those from earlier probes of this rotor.

    Physics is the prior of the response. Where probes contradict it, as they do with a wrong
    azimuth zero or sensor gain, the response is taken from the probes alone.
    """

    def __init__(self, config: Config, surveys: Sequence[Survey], has_model: bool = True) -> None:
        self._config, self._has_model = config, has_model
        self._surveys = [_with_pitch(survey) for survey in surveys]
        self._surveyed = [cell for survey in self._surveys for cell in survey]
        self._probes = [cell for survey in self._surveys for cell in _probe_cells(survey)]
        self._learned: dict[object, _Learned] = {}
        self._plain: Estimator | None = None

    def without_model(self) -> "Estimator":
        """One that believes probes alone, and so assumes nothing of signs and zeros."""
        self._plain = self._plain or Estimator(self._config, self._surveys, has_model=False)
        return self._plain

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
        """None if no signal can size the rotor, or only probes can and none is near this wind."""
        cells = _with_pitch(cells)
        if not cells:
            return None
        sheet = datasheet.complete(self._config.turbine, [*self._surveyed, *cells])
        probed = is_probed(cells)
        own = cells if probed else []
        bridged = probed and not self.lacks_like_wind(cells)
        shown = _channels_in([*self._probes, *own])
        if probed and not bridged:
            shown -= set(_WIND_DEPENDENT)
        usable = _channels_in(cells) - set(without)
        taught = self._channels(usable & shown)
        reached = cells if probed else [cell for cell in cells if self.covers(cell)]

        def by_probes() -> Solution | None:
            if not taught:
                return None
            learned = self._learn(sheet, taught, taught, own)
            return self._fit(learned, reached, "calibration")

        if not self._has_model or self._contradicts(sheet, taught):
            return by_probes()
        free = tuple(name for name in taught if name not in _MODELLED) if reached else ()
        names = self._channels(usable & _MODELLED | set(free))
        if set(names) <= {SIDE_SIDE, SPEED}:  # then a rough idea of the others is worth having
            names = self._channels(usable)
        if not names:
            return None
        if free and not probed:
            cells = [c if self.covers(c) else c.only(set(c.channels) - set(free)) for c in cells]
        is_taught = bool(taught and reached) and (bridged or not probed or self.is_calibrated)
        basis: Basis = "calibration" if is_taught else "model"
        solution = self._fit(self._learn(sheet, names, free, own), cells, basis)
        if solution and probed and solution.fit.is_strained and names == taught:
            other = by_probes()
            if other and other.fit.cost + _TRUST < solution.fit.cost:
                return other
        return solution

    def _fit(self, learned: _Learned, cells: Sequence[Cell], basis: Basis) -> Solution | None:
        observations = observe(cells, learned.response.names)
        if not observations:
            return None
        askew = 0.0 if self._config.turbine.floating else askew_rad(cells, self._surveyed)
        response, known, probed = learned.response, learned.known, is_probed(cells)
        fit = Problem(observations, response, known, any_rotor(), askew).solve(probed)
        if fit.is_strained and not probed and {FORE_AFT, SIDE_SIDE} <= set(response.names):
            # A sensor that is wired backwards would otherwise pass for a second fault.
            flipped = observe([cell.negated(FORE_AFT) for cell in cells], response.names)
            assert flipped
            other = Problem(flipped, response, known, any_rotor()).solve()
            fit.is_consistent &= fit.cost - other.cost < _FLIPPED
        is_weighed = any(cell.weight_kgm for cell in self._surveyed)
        return Solution(response, fit, cells, basis, is_weighed)

    def _contradicts(self, sheet: datasheet.DataSheet, names: tuple[str, ...]) -> bool:
        """Whether the surveys go against physics in these channels."""
        names = tuple(name for name in names if name in _channels_in(self._probes))
        if not names:
            return False
        model = self._learn(sheet, names, tuple(n for n in names if n not in _MODELLED), ())
        return model.is_strained and self._learn(sheet, names, names, ()).cost + _TRUST < model.cost

    def _channels(self, shared: set[str]) -> tuple[str, ...]:
        turbine = self._config.turbine
        if None in (turbine.drivetrain_inertia_kgm2, turbine.tower_modal_mass_kg):
            shared = shared - {SPEED}
        if shared & {"shaft_tilt_moment", "shaft_yaw_moment"}:
            shared = shared - {FLAP}  # the same moment again, with the gauges' errors added
        names = tuple(c.name for c in CHANNELS if c.name in shared and c.variation)
        return () if names == (SPEED,) else names

    def _learn(
        self, sheet: datasheet.DataSheet, names: tuple[str, ...], free: tuple[str, ...], own: Survey
    ) -> _Learned:
        """`own` only sets the scale of the free channels that the surveys did not probe."""
        if _channels_in(self._probes).issuperset(free):
            own = ()
        key = sheet, names, free
        if not own and key in self._learned:
            return self._learned[key]
        surveys = [survey for survey in self._surveys if set(names) & _channels_in(survey)]
        sizes = _sizes(free, [survey for survey in (*surveys, own) if _probe_cells(survey)])
        response = Response(self._config, sheet, names, sizes)
        known, cost, is_strained = Belief.around_zero([1.0] * response.weights), 0.0, False
        for survey in surveys:
            if not (observations := observe(survey, names)):
                continue
            probed = is_probed(survey)
            # With one setting there is only the owner's word that the rotor was good.
            has_weights = len({cell.weight_kgm for cell in survey}) > 1
            prior = any_rotor(3.0 if probed else 0.1, 15.0 if has_weights or probed else 1.5)
            fit = Problem(observations, response, known, prior).solve(probed)
            known, cost, is_strained = fit.response, cost + fit.cost, is_strained or fit.is_strained
        learned = _Learned(response, known, cost, is_strained)
        if not own:
            self._learned = dict([*self._learned.items(), (key, learned)][-8:])
        return learned


def in_reach(cell: Cell, other: Cell) -> bool:
    """Whether what one teaches of the response holds at the other."""
    here, there = cell.conditions, other.conditions
    return (
        abs(math.log(here.speed_rad_s / there.speed_rad_s)) < _REACH_SPEED
        and abs(here.pitch_deg - there.pitch_deg) < _REACH_PITCH_DEG
    )


def _with_pitch(cells: Sequence[Cell]) -> list[Cell]:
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

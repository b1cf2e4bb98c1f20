"""Fits a rotor's pitch error and mass imbalance to observations, learning the response as it goes.

    1P = pitch response · (pitch error + trim) + mass response · (imbalance + trial weight)
         + a small term in the square of the pitch

For a given rotor the 1P is linear in the response's weights, so they are integrated out exactly.
That carries the calibration's uncertainty into the result, and lets one fit serve calibration,
diagnosis and rebalancing.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cext.marginal import Marginal
from edge.monitors.imbalance.channels import FORE_AFT, SIDE_SIDE
from edge.monitors.imbalance.observations import Observations
from edge.monitors.imbalance.pool import PROBE_DEG, seconds_of
from edge.monitors.imbalance.response import NUISANCES, Response
from firmware_io.block import Complexes, Floats

PITCH_ERROR, MASS = 0, 1  # places in the rotor's vector; the nuisances follow
_SIZE = 2 + NUISANCES
_Places = tuple[int, ...]
_ALL = tuple(range(_SIZE))
_TOO_MUCH_SCATTER = 5.0
_REWEIGHTINGS, _ALIGNMENTS = 4, 4
_SLIGHT = 3.0  # a log likelihood ratio
_REACH = 1.5  # standard deviations
_HIDING_MASS_MM = 1.5  # left out of the starts, more than this hides which of them is best


@dataclass(frozen=True)
class Belief:
    """A complex Gaussian: `mean + root @ noise`."""

    mean: Complexes
    root: Complexes

    @classmethod
    def around_zero(cls, deviations: Sequence[float]) -> "Belief":
        return cls(np.zeros(len(deviations), np.complex128), np.diag(deviations).astype(complex))

    @cached_property
    def precision(self) -> Complexes:
        return np.linalg.inv(self.root @ self.root.conj().T).astype(np.complex128)

    def deviation(self, index: int) -> float:
        return float(np.linalg.norm(self.root[index]))


def any_rotor(pitch_deg: float = 3.0, mass_mm: float = 15.0) -> Belief:
    return Belief.around_zero([pitch_deg, mass_mm] + [1.0] * NUISANCES)


class _Point(NamedTuple):
    """The marginal likelihood at one rotor."""

    rotor: Complexes
    cost: float
    misfit: float


def _cost(point: _Point) -> float:
    return point.cost


def _root(covariance: Complexes) -> Complexes:
    hermitian = (covariance + covariance.conj().T) / 2 + 1e-14 * np.eye(len(covariance))
    return np.linalg.cholesky(hermitian).astype(np.complex128)


def _visible_directions(matrix: Complexes) -> Complexes:
    """An orthonormal basis of the rows' span, by way of the smaller of the two Gram matrices."""
    wide = len(matrix) < matrix.shape[1]
    strength, axes = np.linalg.eigh(matrix @ matrix.conj().T if wide else matrix.conj().T @ matrix)
    visible = strength > max(1e-3, 1e-11 * strength[-1])
    if wide:
        return np.asarray(matrix.conj().T @ axes[:, visible] / np.sqrt(strength[visible]))
    return np.asarray(axes[:, visible], dtype=np.complex128)


def _quarter_turn(names: Sequence[str]) -> Complexes:
    """How the channels mix for each radian that the accelerometers are turned about the tower."""
    turn = np.zeros((len(names), len(names)), np.complex128)
    if FORE_AFT in names and SIDE_SIDE in names:
        along, across = names.index(FORE_AFT), names.index(SIDE_SIDE)
        turn[along, across], turn[across, along] = 1, -1
    return turn


def _log_bessel(x: Floats) -> Floats:
    """ln I₀(x)."""
    large = np.maximum(x, 30)
    return np.where(x < 30, np.log(np.i0(np.minimum(x, 30))), large - np.log(math.tau * large) / 2)


class Problem:
    """Everything is stacked by observation and whitened. Weights count from their prior."""

    def __init__(
        self,
        observations: Observations,
        response: Response,
        known: Belief,
        prior: Belief,
        askew_rad: float = 0.0,
    ) -> None:
        """`askew_rad`: how far the accelerometers may be turned from where they were calibrated."""
        self._known, self._prior = known, prior
        cells, whiten, present = observations.cells, observations.whiten, observations.present
        self.hours, self.rows = seconds_of(cells) / 3600, int(present.sum())
        curves = response.at([cell.conditions for cell in cells])
        stacked = (whiten @ curves.causes)[:, present].reshape(3 * self.rows, -1)
        means = (stacked[:, 0] + stacked[:, 1:] @ known.mean).reshape(3, -1)
        errors = np.zeros(stacked.shape, np.complex128)
        errors[:, :-1] = stacked[:, 1:] @ known.root
        if askew_rad:
            expected = curves.causes[..., :1] + curves.causes[..., 1:] @ known.mean[:, None]
            turned = whiten @ (askew_rad * _quarter_turn(response.names)) @ expected
            errors[:, -1] = turned[:, present].ravel()
        # Only the directions of the weights that these observations can see need solving for.
        self._axes = _visible_directions(errors)
        self._errors = (errors @ self._axes).reshape(3, self.rows, -1)
        self._pitch, self._mass, _ = self._errors
        self._pitch_mean, self._mass_mean, bend_mean = means
        self._nuisance = (whiten @ curves.nuisance)[present]
        settings = [(cell.trim, cell.weight_kgm / response.kgm_per_mm) for cell in cells]
        of_row = present.nonzero()[0]
        self._shifts = np.array(settings, np.complex128).T.take(of_row, axis=1)
        self._trim = self._shifts[0]
        self._stretch = np.array([cell.stretch for cell in cells])[of_row]
        if self._stretch.any():
            bend_mean[:] = 0  # it depends on where the blades are
        self._means = np.ascontiguousarray(np.concatenate([means, self._nuisance.T]))
        self._take((whiten @ observations.values[:, :, None])[present][:, 0])

    def _take(self, values: Complexes) -> None:
        self._values, prior = values, self._prior
        self._marginal = Marginal(
            self._means, self._errors, values, self._shifts, prior.mean, prior.precision
        )

    def solve(self, search: bool = False) -> "Fit":
        """`search` tries several starts, for when a probe among the observations is to teach."""
        if self._stretch.any():
            return UnplacedFit(self)
        if not search:
            rotor = self.unbiased()
            return Fit(self, self.least_cost(_ALL, rotor.mean), rotor)
        plain = self._evaluate(self._prior.mean)
        # The cost has a narrow well, at the straight line's zero or near a good setting.
        settings = {complex(-trim) for trim in np.round(self._trim, 1)}
        ring = [1.5 * 1j**quarter for quarter in range(4)]
        guesses = [
            self._line_zero(),
            self.unbiased().mean[PITCH_ERROR],
            *sorted(settings, key=abs)[-8:],
            *ring,
        ]
        starts = [self._evaluate(np.array([guess, *self._prior.mean[1:]])) for guess in guesses]
        found = self._best([plain, *starts])
        if abs(found.rotor[MASS]) > _HIDING_MASS_MM:
            weighed = [self._descend(start, _ALL[MASS:], iterations=2) for start in starts]
            found = min(found, self._best(weighed), key=_cost)
        return Fit(self, found)

    def _best(self, starts: Sequence[_Point]) -> _Point:
        ends = [self._descend(start, _ALL) for start in sorted(starts, key=_cost)[:2]]
        return min(ends, key=_cost)

    def _line_zero(self) -> complex:
        """The pitch error from a linear fit of 1P against trim, with a free intercept."""
        design = np.hstack([self._pitch * self._trim[:, None], 3 * self._pitch])
        design = np.column_stack([design, 3 * self._pitch_mean])
        normal = design.conj().T @ design + np.eye(design.shape[1])
        rest = self._values - self._pitch_mean * self._trim
        weights = np.linalg.solve(normal, design.conj().T @ rest)
        count = self._pitch.shape[1]
        slope = self._pitch_mean + self._pitch @ weights[:count]
        intercept = design[:, count:] @ weights[count:]
        return complex(np.vdot(slope, intercept) / (np.vdot(slope, slope).real + 1e-9))

    def cost_at(self, rotor: Complexes) -> float:
        return self._evaluate(rotor).cost

    def least_cost(self, free: _Places, start: Complexes) -> _Point:
        return self._descend(self._evaluate(start), free)

    def cost_of_other_cause(self, free: _Places, fixed: Complexes | None = None) -> float:
        """The least cost with one cause free, which `free` names first.

        A Gaussian prior lets a response shrink to nothing at a bounded cost, and a huge error
        would then explain anything. So the cause stays near the size that its signals give.
        """
        near = self.unbiased(free, fixed)
        point, cause = self.least_cost(free, near.mean), free[0]
        away = point.rotor[cause] - near.mean[cause]
        reach = _REACH * near.deviation(cause)
        if abs(away) <= reach:
            return point.cost
        rotor = point.rotor.copy()
        rotor[cause] = near.mean[cause] + away * reach / abs(away)
        return self.least_cost(free[1:], rotor).cost

    def unbiased(self, free: _Places = _ALL, fixed: Complexes | None = None) -> Belief:
        """The rotor by least squares, with the response's errors counted as noise.

        Where no probe has shown the response, the likelihood takes the size of the rotor's error
        partly from how far the 1P departs from the model, so a cautious prior would shrink it.
        """
        fixed = self._prior.mean if fixed is None else fixed
        return Belief(*self._marginal.least_squares(fixed, free, _REWEIGHTINGS))

    def aligned(self, free: _Places) -> tuple["Problem", float]:
        """With each stretch turned to the zero that suits it, and what that choice costs.

        The zero is integrated out, so noise that happens to line up earns nothing.
        """
        members = self._stretch == np.unique(self._stretch)[:, None]
        problem = copy.copy(self)
        patterns = np.column_stack([self._pitch_mean, self._mass_mean])
        seen = members @ (patterns.conj() * self._values[:, None])
        causes = [place for place in free if place <= MASS]
        # The mix of causes that repeats most strongly from stretch to stretch starts it off.
        strengths = np.linalg.norm(patterns[:, causes], axis=0) + 1e-12
        scaled = seen[:, causes] / strengths
        match = scaled @ np.linalg.svd(scaled, full_matrices=False)[2][0].conj()
        surety = np.ones(len(members))
        for _ in range(_ALIGNMENTS):
            turn = np.exp(-1j * np.angle(match))
            problem._take(self._values * ((surety * turn) @ members))
            match = 2 * seen @ problem.unbiased(free).mean[:2].conj()
            sharpness = np.abs(match)
            surety = (_log_bessel(1.01 * sharpness) - _log_bessel(sharpness)) / (
                0.01 * sharpness + 1e-12
            )
        problem._take(self._values * (np.exp(-1j * np.angle(match)) @ members))
        return problem, float((sharpness - _log_bessel(sharpness)).sum())

    def joint_statistic(self, trim: complex) -> float:
        """How much of the 1P at this setting either cause explains, against the noise alone.

        For a balanced rotor it is the sum of two unit exponentials, whatever the true response.
        The sensors' own 1P is taken out whole, however large it is.
        """
        rows = np.abs(self._trim - trim) < PROBE_DEG / 2
        values, nuisance = self._values[rows], self._nuisance[rows]
        both = np.column_stack([self._pitch_mean[rows], self._mass_mean[rows], nuisance])

        def explained(patterns: Complexes) -> float:
            seen = patterns.conj().T @ values
            gram = patterns.conj().T @ patterns + 1e-3 * np.eye(len(seen))
            return float(np.vdot(seen, np.linalg.solve(gram, seen)).real)

        return max(explained(both) - explained(nuisance), 0.0)

    def sensitivity(self, index: int) -> float:
        """The log likelihood ratio that a unit of this cause gives, on nine turbines in ten."""
        columns = [(self._pitch_mean, self._pitch), (self._mass_mean, self._mass)][index]
        seen, nuisance = np.column_stack(columns), self._nuisance
        explained = np.linalg.solve(
            nuisance.conj().T @ nuisance + np.eye(NUISANCES), nuisance.conj().T @ seen
        )
        gram = seen.conj().T @ (seen - nuisance @ explained)
        mean = float(gram.trace().real)
        if not mean > 0:
            return 0.0
        scatter = np.linalg.norm(gram) ** 2 - abs(gram[0, 0]) ** 2
        spread = math.log1p(scatter / mean**2)  # taken as lognormal
        return min(float(gram[0, 0].real), mean * math.exp(-spread / 2 - 1.28 * math.sqrt(spread)))

    def _evaluate(self, rotor: Complexes) -> _Point:
        return _Point(rotor, *self._marginal.cost(rotor))

    def _descend(self, point: _Point, free: _Places, iterations: int = 30) -> _Point:
        for _ in range(iterations):
            step, gain = self._marginal.newton_step(point.rotor, free)
            if gain < 0.01:
                break
            trials = (self._evaluate(point.rotor + step / 3**shorter) for shorter in range(5))
            better = next((trial for trial in trials if trial.cost < point.cost), None)
            if better is None:
                break
            point = better
        return point

    def rotor_at(self, peak: _Point, excess: float) -> Belief:
        curvature, *_ = self._marginal.linearize(peak.rotor)
        return Belief(peak.rotor, _root(np.linalg.inv(curvature) * excess))

    def weights_at(self, peak: _Point, excess: float) -> Belief:
        curvature, weights, covariance, follow = self._marginal.linearize(peak.rotor)
        covariance = covariance + excess * follow @ np.linalg.solve(curvature, follow.conj().T)
        axes, known = self._axes[:-1], self._known  # the last is this mounting's alone
        full = np.eye(len(axes)) + axes @ (covariance - np.eye(len(weights))) @ axes.conj().T
        levels, turn = np.linalg.eigh(full)
        root = turn * np.sqrt(np.maximum(levels, 1e-12))
        return Belief(known.mean + known.root @ axes @ weights, known.root @ root)


class Fit:
    def __init__(self, problem: Problem, point: _Point, rotor: Belief | None = None) -> None:
        """`rotor` overrides the one at the likelihood's peak."""
        self.problem, self._point = problem, point
        self.cost, self._is_probed = point.cost, rotor is None
        # Observations that scatter more than their noise allows widen every result.
        freedom = max(problem.rows - 1, 3)
        self.excess = max(point.misfit / freedom, 1.0)
        self.is_strained = self.excess > 1 + 1.5 / math.sqrt(freedom)
        # Over many hours the noise averages out, and the model's own small errors stand out.
        self.is_consistent = self.excess < _TOO_MUCH_SCATTER * max(problem.hours / 3, 1.0) ** 0.5
        if rotor is None:
            self.rotor = problem.rotor_at(point, self.excess)
        else:
            self.rotor = Belief(rotor.mean, rotor.root * self.excess**0.5)

    def evidence(self, index: int, healthy: complex) -> float:
        """The log likelihood ratio against a healthy value: exponential, mean 1, if it is so."""
        start = self._point.rotor.copy()
        start[index] = healthy
        # Fitting the rest again could only lower it, which matters only if it is large.
        ratio = self.problem.cost_at(start) - self._point.cost
        if ratio > _SLIGHT:
            ratio = self._cost_with(_ALL[:index] + _ALL[index + 1 :], start) - self.cost
        return max(ratio, 0.0) / self.excess

    def _cost_with(self, free: _Places, start: Complexes) -> float:
        if self._is_probed:
            return self.problem.least_cost(free, start).cost
        return self.problem.cost_of_other_cause(free, start)

    @cached_property
    def response(self) -> Belief:
        """What is known of the response's weights now."""
        return self.problem.weights_at(self._point, self.excess)


class UnplacedFit(Fit):
    """Pitch error and mass keep their sizes and the angle between them, but lose their zero."""

    def __init__(self, problem: Problem) -> None:
        self._unaligned = problem
        aligned, price = problem.aligned(_ALL)
        rotor = aligned.unbiased()
        super().__init__(aligned, aligned.least_cost(_ALL, rotor.mean), rotor)
        self.cost += price

    def _cost_with(self, free: _Places, start: Complexes) -> float:
        aligned, price = self._unaligned.aligned(free)
        return aligned.cost_of_other_cause(free) + price

"""Fits a rotor's pitch error and mass imbalance to observations, learning the response as it goes.

    1P = pitch response · (pitch error + trim) + mass response · (imbalance + trial weight)
         + a small term in the square of the pitch

For a given rotor the 1P is linear in the response's weights, so they are integrated out exactly.
That carries the calibration's uncertainty into the result, and lets one fit serve calibration,
diagnosis and rebalancing.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.monitors.imbalance.channels import FORE_AFT, SIDE_SIDE
from edge.monitors.imbalance.observations import Observation
from edge.monitors.imbalance.pool import PROBE_DEG, seconds_of
from edge.monitors.imbalance.response import NUISANCES, Response
from firmware_io.block import Complexes, Floats

PITCH_ERROR, MASS = 0, 1  # places in the rotor's vector; the nuisances follow
_SIZE = 2 + NUISANCES
_ALL = np.arange(_SIZE)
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


@dataclass(frozen=True)
class _Point:
    """The marginal likelihood at one rotor, and what a Gauss-Newton step needs."""

    rotor: Complexes
    cost: float
    misfit: float
    weights: Complexes
    design: Complexes
    covariance: Complexes  # of the weights
    residual: Complexes


def _cost(point: _Point) -> float:
    return point.cost


def _root(covariance: Complexes) -> Complexes:
    hermitian = (covariance + covariance.conj().T) / 2 + 1e-14 * np.eye(len(covariance))
    return np.linalg.cholesky(hermitian).astype(np.complex128)


def _widened(values: Complexes, deviation: float) -> Complexes:
    return np.asarray(np.hypot(np.abs(values), deviation) * np.exp(1j * np.angle(values)))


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
        observations: Sequence[Observation],
        response: Response,
        known: Belief,
        prior: Belief,
        askew_rad: float = 0.0,
    ) -> None:
        """`askew_rad`: how far the accelerometers may be turned from where they were calibrated."""
        self._known, self._prior = known, prior
        cells = [seen.cell for seen in observations]
        self.hours = seconds_of(cells) / 3600
        rows = [len(seen.whiten) for seen in observations]
        whiten = np.vstack([seen.whiten for seen in observations])

        def stacked(by_cell: Complexes) -> Complexes:
            return np.vstack(
                [s.whiten @ part for s, part in zip(observations, by_cell, strict=True)]
            )

        curves = response.at([cell.conditions for cell in cells])
        turn = askew_rad * _quarter_turn(response.names)
        means, errors = [], []
        for curve in (curves.pitch, curves.mass, curves.bend):
            mean = curve[:, :, :1] + curve[:, :, 1:] @ known.mean[:, None]
            means.append(stacked(mean)[:, 0])
            errors.append(np.hstack([stacked(curve[:, :, 1:]) @ known.root, stacked(turn @ mean)]))
        self._pitch_mean, self._mass_mean, self._bend_mean = means
        # Only the directions of the weights that these observations can see need solving for.
        self._axes = _visible_directions(np.vstack(errors))
        self._pitch, self._mass, self._bend = (error @ self._axes for error in errors)
        self._nuisance = stacked(curves.nuisance)
        values = np.repeat([seen.values for seen in observations], rows, axis=0)
        self._values = (whiten * values).sum(axis=1)
        self._trim = np.repeat([cell.trim for cell in cells], rows)
        self._weight = np.repeat([cell.weight_kgm / response.kgm_per_mm for cell in cells], rows)
        self._stretch = np.repeat([cell.stretch for cell in cells], rows)
        if self._stretch.any():
            self._bend_mean = 0 * self._bend_mean  # it depends on where the blades are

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

    def least_cost(self, free: np.ndarray, start: Complexes) -> _Point:
        return self._descend(self._evaluate(start), free)

    def cost_of_other_cause(self, free: np.ndarray, fixed: Complexes | None = None) -> float:
        """The least cost with one cause free, which `free` names first.

        A Gaussian prior lets a response shrink to nothing at a bounded cost, and a huge error
        would then explain anything. So the cause stays near the size that its signals give.
        """
        near = self.unbiased(free, fixed)
        cause, reach = free[0], _REACH * near.deviation(free[0])
        for point in self._descent(self._evaluate(near.mean), free):
            if abs(away := point.rotor[cause] - near.mean[cause]) > reach:
                rotor = point.rotor.copy()
                rotor[cause] = near.mean[cause] + away * reach / abs(away)
                return self.least_cost(free[1:], rotor).cost
        return point.cost

    def unbiased(self, free: np.ndarray = _ALL, fixed: Complexes | None = None) -> Belief:
        """The rotor by least squares, with the response's errors counted as noise.

        Where no probe has shown the response, the likelihood takes the size of the rotor's error
        partly from how far the 1P departs from the model, so a cautious prior would shrink it.
        """
        jacobian = np.column_stack([self._pitch_mean, self._mass_mean, self._nuisance])[:, free]
        precision = self._prior.precision[np.ix_(free, free)]
        rotor = np.zeros(_SIZE, np.complex128) if fixed is None else fixed.copy()
        rotor[free] = 0
        rest = self._values - self._pitch_mean * (rotor[PITCH_ERROR] + self._trim)
        rest -= self._mass_mean * (rotor[MASS] + self._weight)
        rotor[free], root = self._prior.mean[free], np.zeros((_SIZE, _SIZE), np.complex128)
        for _ in range(_REWEIGHTINGS):
            # The errors scale with the true sizes, which may be larger than the fitted ones.
            deviations = np.linalg.norm(root, axis=1)
            pitch = _widened(rotor[PITCH_ERROR] + self._trim, deviations[PITCH_ERROR])
            design = self._design(pitch, _widened(rotor[MASS] + self._weight, deviations[MASS]))
            normal = design.conj().T @ design + np.eye(design.shape[1])
            weighted = jacobian - design @ np.linalg.solve(normal, design.conj().T @ jacobian)
            covariance = np.linalg.inv(jacobian.conj().T @ weighted + precision)
            bent = self._bend_mean * (rotor[PITCH_ERROR] + self._trim).conj() ** 2
            pull = weighted.conj().T @ (rest - bent) + precision @ self._prior.mean[free]
            rotor[free] = covariance @ pull
            root[np.ix_(free, free)] = _root(covariance)
        return Belief(rotor, root)

    def aligned(self, free: np.ndarray) -> tuple["Problem", float]:
        """With each stretch turned to the zero that suits it, and what that choice costs.

        The zero is integrated out, so noise that happens to line up earns nothing.
        """
        members = self._stretch == np.unique(self._stretch)[:, None]
        problem = copy.copy(self)
        patterns = np.column_stack([self._pitch_mean, self._mass_mean])
        seen = members @ (patterns.conj() * self._values[:, None])
        causes = free[free <= MASS]
        # The mix of causes that repeats most strongly from stretch to stretch starts it off.
        strengths = np.linalg.norm(patterns[:, causes], axis=0) + 1e-12
        scaled = seen[:, causes] / strengths
        match = scaled @ np.linalg.svd(scaled, full_matrices=False)[2][0].conj()
        surety = np.ones(len(members))
        for _ in range(_ALIGNMENTS):
            turn = np.exp(-1j * np.angle(match))
            problem._values = self._values * ((surety * turn) @ members)
            match = 2 * seen @ problem.unbiased(free).mean[:2].conj()
            sharpness = np.abs(match)
            surety = (_log_bessel(1.01 * sharpness) - _log_bessel(sharpness)) / (
                0.01 * sharpness + 1e-12
            )
        problem._values = self._values * (np.exp(-1j * np.angle(match)) @ members)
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

    def _design(self, pitch: Complexes, mass: Complexes) -> Complexes:
        # The three offsets' squares are a point in the rotor's plane too.
        square = pitch.conj() ** 2
        return (
            self._pitch * pitch[:, None] + self._mass * mass[:, None] + self._bend * square[:, None]
        )

    def _evaluate(self, rotor: Complexes) -> _Point:
        pitch, mass = rotor[PITCH_ERROR] + self._trim, rotor[MASS] + self._weight
        design = self._design(pitch, mass)
        expected = self._pitch_mean * pitch + self._mass_mean * mass + self._nuisance @ rotor[2:]
        expected += self._bend_mean * pitch.conj() ** 2
        normal = design.conj().T @ design + np.eye(design.shape[1])
        covariance = np.linalg.inv(normal).astype(np.complex128, copy=False)
        weights = covariance @ (design.conj().T @ (self._values - expected))
        residual = self._values - expected - design @ weights
        departure = rotor - self._prior.mean
        misfit = np.vdot(residual, residual).real + np.vdot(weights, weights).real
        with np.errstate(all="ignore"):  # on ARM, NumPy warns of sound complex matrices
            cost = misfit + np.linalg.slogdet(normal)[1]
        cost += np.vdot(departure, self._prior.precision @ departure).real
        return _Point(rotor, float(cost), float(misfit), weights, design, covariance, residual)

    def linearize(self, point: _Point) -> tuple[Complexes, Complexes, Complexes]:
        """The cost's curvature and downhill slope, and how the weights follow the rotor."""
        jacobian = np.column_stack(
            [
                self._pitch_mean + self._pitch @ point.weights,
                self._mass_mean + self._mass @ point.weights,
                self._nuisance,
            ]
        )
        spread = point.design @ point.covariance
        follow = spread.conj().T @ jacobian
        curvature = jacobian.conj().T @ (jacobian - point.design @ follow) + self._prior.precision
        slope = jacobian.conj().T @ point.residual
        slope -= self._prior.precision @ (point.rotor - self._prior.mean)
        slope[:2] -= [np.vdot(self._pitch, spread), np.vdot(self._mass, spread)]
        turned = 2 * (point.rotor[PITCH_ERROR] + self._trim).conj()
        bend = self._bend_mean + self._bend @ point.weights
        slope[PITCH_ERROR] += np.vdot(point.residual, turned * bend)
        slope[PITCH_ERROR] -= np.vdot(spread, turned[:, None] * self._bend)
        return curvature, slope, follow

    def _descend(self, point: _Point, free: np.ndarray, iterations: int = 30) -> _Point:
        *_, last = self._descent(point, free, iterations)
        return last

    def _descent(self, point: _Point, free: np.ndarray, iterations: int = 30) -> Iterator[_Point]:
        yield point
        for _ in range(iterations):
            curvature, slope, _ = self.linearize(point)
            step = np.zeros(_SIZE, np.complex128)
            step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
            if np.vdot(step, slope).real < 0.01:
                break
            trials = (self._evaluate(point.rotor + step / 3**shorter) for shorter in range(5))
            better = next((trial for trial in trials if trial.cost < point.cost), None)
            if better is None:
                break
            yield (point := better)

    def weights_after(self, weights: Complexes, covariance: Complexes) -> Belief:
        axes, known = self._axes[:-1], self._known  # the last is this mounting's alone
        full = np.eye(len(axes)) + axes @ (covariance - np.eye(len(weights))) @ axes.conj().T
        levels, turn = np.linalg.eigh(full)
        root = turn * np.sqrt(np.maximum(levels, 1e-12))
        return Belief(known.mean + known.root @ axes @ weights, known.root @ root)


class Fit:
    def __init__(self, problem: Problem, point: _Point, rotor: Belief | None = None) -> None:
        """`rotor` overrides the one at the likelihood's peak."""
        self.problem, self._point = problem, point
        curvature, _, self._follow = problem.linearize(point)
        self.cost, self._is_probed = point.cost, rotor is None
        # Observations that scatter more than their noise allows widen every result.
        freedom = max(len(point.residual) - 1, 3)
        self.excess = max(point.misfit / freedom, 1.0)
        self.is_strained = self.excess > 1 + 1.5 / math.sqrt(freedom)
        # Over many hours the noise averages out, and the model's own small errors stand out.
        self.is_consistent = self.excess < _TOO_MUCH_SCATTER * max(problem.hours / 3, 1.0) ** 0.5
        self._peak = Belief(point.rotor, _root(np.linalg.inv(curvature) * self.excess))
        self.rotor = Belief(rotor.mean, rotor.root * self.excess**0.5) if rotor else self._peak

    def evidence(self, index: int, healthy: complex) -> float:
        """The log likelihood ratio against a healthy value: exponential, mean 1, if it is so."""
        start = self._point.rotor.copy()
        start[index] = healthy
        # Fitting the rest again could only lower it, which matters only if it is large.
        ratio = self.problem.cost_at(start) - self._point.cost
        if ratio > _SLIGHT:
            ratio = self._cost_with(np.delete(_ALL, index), start) - self.cost
        return max(ratio, 0.0) / self.excess

    def _cost_with(self, free: np.ndarray, start: Complexes) -> float:
        if self._is_probed:
            return self.problem.least_cost(free, start).cost
        return self.problem.cost_of_other_cause(free, start)

    @cached_property
    def response(self) -> Belief:
        """What is known of the response's weights now."""
        through_rotor = self._follow @ self._peak.root
        covariance = self._point.covariance + through_rotor @ through_rotor.conj().T
        return self.problem.weights_after(self._point.weights, covariance)


class UnplacedFit(Fit):
    """Pitch error and mass keep their sizes and the angle between them, but lose their zero."""

    def __init__(self, problem: Problem) -> None:
        self._unaligned = problem
        aligned, price = problem.aligned(_ALL)
        rotor = aligned.unbiased()
        super().__init__(aligned, aligned.least_cost(_ALL, rotor.mean), rotor)
        self.cost += price

    def _cost_with(self, free: np.ndarray, start: Complexes) -> float:
        aligned, price = self._unaligned.aligned(free)
        return aligned.cost_of_other_cause(free) + price

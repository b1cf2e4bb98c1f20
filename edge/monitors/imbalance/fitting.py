"""Fits a rotor's pitch error and mass imbalance to observations, learning the response as it goes.

    1P = pitch response · (pitch error + trim) + mass response · (imbalance + trial weight)
         + a small term in the square of the pitch

For a given rotor the 1P is linear in the response's weights, so they are integrated out exactly.
That carries the calibration's uncertainty into the result, and lets one fit serve calibration,
diagnosis and rebalancing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.monitors.imbalance.observations import Observation
from edge.monitors.imbalance.pool import seconds_of
from edge.monitors.imbalance.response import NUISANCES, Response
from firmware_io.block import Complexes

PITCH_ERROR, MASS = 0, 1  # places in the rotor's vector; the nuisances follow
_SIZE = 2 + NUISANCES
_ALL = np.arange(_SIZE)
_TOO_MUCH_SCATTER = 5.0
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


def _visible_directions(matrix: Complexes) -> Complexes:
    """An orthonormal basis of the rows' span, by way of the smaller of the two Gram matrices."""
    wide = len(matrix) < matrix.shape[1]
    strength, axes = np.linalg.eigh(matrix @ matrix.conj().T if wide else matrix.conj().T @ matrix)
    visible = strength > max(1e-3, 1e-11 * strength[-1])
    if wide:
        return np.asarray(matrix.conj().T @ axes[:, visible] / np.sqrt(strength[visible]))
    return np.asarray(axes[:, visible], dtype=np.complex128)


class Problem:
    """Everything is stacked by observation and whitened. Weights count from their prior."""

    def __init__(
        self, observations: Sequence[Observation], response: Response, known: Belief, prior: Belief
    ) -> None:
        self._known, self._prior = known, prior
        self.hours = seconds_of([seen.cell for seen in observations]) / 3600
        pairs = [(seen, response.at(seen.cell.conditions)) for seen in observations]
        pitch = np.vstack([seen.whiten @ curves.pitch for seen, curves in pairs])
        mass = np.vstack([seen.whiten @ curves.mass for seen, curves in pairs])
        bend = np.vstack([seen.whiten @ curves.bend for seen, curves in pairs])
        expected = np.concatenate([seen.whiten @ curves.mass_expected for seen, curves in pairs])
        self._pitch_mean, self._mass_mean = pitch @ known.mean, mass @ known.mean + expected
        self._bend_mean = bend @ known.mean
        # Only the directions of the weights that these observations can see need solving for.
        seen_by = np.vstack([pitch, mass, bend]) @ known.root
        self._axes = _visible_directions(seen_by)
        self._pitch, self._mass, self._bend = np.split(seen_by @ self._axes, 3)
        self._nuisance = np.vstack([seen.whiten @ curves.nuisance for seen, curves in pairs])
        self._values = np.concatenate([seen.whiten @ seen.values for seen in observations])
        rows = [len(seen.whiten) for seen in observations]
        self._trim = np.repeat([seen.cell.trim for seen in observations], rows)
        weights = [seen.cell.weight_kgm / response.kgm_per_mm for seen in observations]
        self._weight = np.repeat(weights, rows)

    def solve(self, search: bool = False) -> "Fit":
        """`search` tries several starts, for when the response is not known beforehand."""
        plain = self._evaluate(self._prior.mean)
        if not search:
            return Fit(self, self._descend(plain, _ALL))
        # The cost has a narrow well, at the straight line's zero or near a good setting.
        settings = {complex(-trim) for trim in np.round(self._trim, 1)}
        ring = [1.5 * 1j**quarter for quarter in range(4)]
        guesses = [self._line_zero(), *sorted(settings, key=abs)[-8:], *ring]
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

    def cost_with(self, start: _Point, index: int, value: complex) -> float:
        """The least cost with one of the rotor's values fixed."""
        rotor = start.rotor.copy()
        rotor[index] = value
        return self._descend(self._evaluate(rotor), np.delete(_ALL, index)).cost

    def _evaluate(self, rotor: Complexes) -> _Point:
        pitch, mass = rotor[PITCH_ERROR] + self._trim, rotor[MASS] + self._weight
        design = self._pitch * pitch[:, None] + self._mass * mass[:, None]
        expected = self._pitch_mean * pitch + self._mass_mean * mass + self._nuisance @ rotor[2:]
        square = pitch.conj() ** 2  # the three offsets' squares, as a point in the rotor's plane
        design += self._bend * square[:, None]
        expected += self._bend_mean * square
        normal = design.conj().T @ design + np.eye(design.shape[1])
        covariance = np.linalg.inv(normal)
        weights = covariance @ (design.conj().T @ (self._values - expected))
        residual = self._values - expected - design @ weights
        departure = rotor - self._prior.mean
        misfit = np.vdot(residual, residual).real + np.vdot(weights, weights).real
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
            point = better
        return point

    def weights_after(self, weights: Complexes, covariance: Complexes) -> Belief:
        axes, known = self._axes, self._known
        full = np.eye(len(axes)) + axes @ (covariance - np.eye(len(weights))) @ axes.conj().T
        levels, turn = np.linalg.eigh(full)
        root = turn * np.sqrt(np.maximum(levels, 1e-12))
        return Belief(known.mean + known.root @ axes @ weights, known.root @ root)


class Fit:
    def __init__(self, problem: Problem, point: _Point) -> None:
        self._problem, self._point = problem, point
        curvature, _, self._follow = problem.linearize(point)
        self.cost = point.cost
        # Observations that scatter more than their noise allows widen every result.
        self.excess = max(point.misfit / max(len(point.residual) - 1, 3), 1.0)
        # Over many hours the noise averages out, and the model's own small errors stand out.
        self.is_consistent = self.excess < _TOO_MUCH_SCATTER * max(problem.hours / 3, 1.0) ** 0.5
        covariance = np.linalg.inv((curvature + curvature.conj().T) / 2) * self.excess
        root = np.linalg.cholesky(covariance + 1e-14 * np.eye(_SIZE))
        self.rotor = Belief(point.rotor, root.astype(np.complex128))

    def evidence(self, index: int, healthy: complex) -> float:
        """The log likelihood ratio against a healthy value: exponential, mean 1, if it is so."""
        rough = abs(self.rotor.mean[index] - healthy) ** 2 / self.rotor.deviation(index) ** 2
        if rough < 4:
            return float(rough)
        ratio = self._problem.cost_with(self._point, index, healthy) - self.cost
        return max(ratio, 0.0) / self.excess

    @cached_property
    def response(self) -> Belief:
        """What is known of the response's weights now."""
        through_rotor = self._follow @ self.rotor.root
        covariance = self._point.covariance + through_rotor @ through_rotor.conj().T
        return self._problem.weights_after(self._point.weights, covariance)

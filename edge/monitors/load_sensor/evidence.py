"""A history of cells as series with their noise, ready to be fitted."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.monitors.history import History
from edge.monitors.load_sensor.cells import TURNS_PER_CELL, Sum
from firmware_io.block import Complexes, Flags, Floats

# From the summed squares within a cell to the variance of its mean, along one axis. Tapered
# turns overlap, so their scatter understates it by about this much.
_OVERLAP = 1.5
_TO_VARIANCE = _OVERLAP / (2 * (TURNS_PER_CELL - 1) * TURNS_PER_CELL)
_NEIGHBOURS = np.arange(-3, 4)
_MODEL_ERROR = 0.001  # of the load: what no amount of averaging removes
_BROAD = 0.2  # of the load: the prior of whatever is fitted only to be set aside
_LARGEST_RATIO_ERROR = 0.12
_WILD_SCATTER = 8.0
# The trim that moves a blade's load by over 1 %, at two pitches. Near rated wind, individual pitch
# control comes and goes, which reads as a trim of more than the smaller one.
_NEW_TRIM_PITCHES, _NEW_TRIMS = np.radians([7, 14]), np.radians([0.1, 0.05])
_FEWEST_FOR_A_MEDIAN = 6


class Series(NamedTuple):
    values: Complexes
    variance: Floats  # along one axis
    background: Complexes  # (cells, k): what it may follow while healthy, each of unit prior


class PhasorEstimate(NamedTuple):
    size: complex
    sigma: float  # along one axis

    @property
    def z(self) -> float:
        return abs(self.size) / self.sigma

    def log_odds(self, size: complex) -> float:
        """That the truth is this size rather than nothing."""
        return (abs(self.size) ** 2 - abs(self.size - size) ** 2) / (2 * self.sigma**2)

    def log_density(self, size: complex) -> float:
        """Of this estimate, were that the truth; but for a constant."""
        return -((abs(self.size - size) / self.sigma) ** 2) / 2 - 2 * math.log(self.sigma)

    def less(self, other: "PhasorEstimate") -> "PhasorEstimate":
        return PhasorEstimate(self.size - other.size, math.hypot(self.sigma, other.sigma))

    def pooled(self, other: "PhasorEstimate") -> "PhasorEstimate":
        """With an independent estimate of the same thing."""
        share = self.sigma**2 / (self.sigma**2 + other.sigma**2)
        size = self.size + share * (other.size - self.size)
        return PhasorEstimate(size, self.sigma * math.sqrt(1 - share))


UNMEASURED = PhasorEstimate(0, math.inf)


class ShaftRatio(NamedTuple):
    """The shaft's moment for each unit of the blades' asymmetry."""

    value: complex
    error: float  # relative


def shaft_ratio(history: History) -> ShaftRatio:
    """Learned from turbulence within the cells, which a gauge's offset does not touch.

    What follows the collective load is taken out first: that is where unequal gains show.
    """
    total = _without_steps(history.sums).tolist()
    load = max(total[Sum.LOAD_LOAD].real, 1e-30)
    to_blades, to_shaft = total[Sum.LOAD_BLADES], total[Sum.LOAD_REFERENCE]
    blades = total[Sum.BLADES_BLADES].real - abs(to_blades) ** 2 / load
    shaft = total[Sum.REFERENCE_REFERENCE].real - abs(to_shaft) ** 2 / load
    both = complex(total[Sum.BLADES_REFERENCE] - to_blades.conjugate() * to_shaft / load)
    return _regressed(blades, both, shaft, total[Sum.COUNT].real)


def tilt_ratio(history: History) -> ShaftRatio:
    """The same for the slow tilt and yaw moments, which turbulence moves far more.

    It falls as the mean of the three gains rises, and shows that within minutes.
    """
    read, both, felt = history.sums[:, Sum.READ_READ :].sum(axis=0).tolist()
    return _regressed(read.real, both, felt.real, history.sums[:, Sum.COUNT].real.sum())


def _regressed(blades: float, both: complex, shaft: float, cells: float) -> ShaftRatio:
    if blades <= 0 or both == 0:
        return ShaftRatio(1, math.inf)
    unexplained = max(blades * shaft / abs(both) ** 2 - 1, 0)
    return ShaftRatio(both / blades, math.sqrt(unexplained / _freedom(cells)))


def _freedom(cells: float) -> float:
    return 2 * (TURNS_PER_CELL - 1) * cells / _OVERLAP - 2


def _without_steps(sums: Complexes) -> Complexes:
    """The cells' total, with little weight on one whose scatter the shaft does not share.

    Such a cell holds a step or a spike, and could outweigh hours of turbulence.
    """
    blades, shaft = sums[:, Sum.BLADES_BLADES].real + 1e-30, sums[:, Sum.REFERENCE_REFERENCE].real
    both = sums[:, Sum.BLADES_REFERENCE]
    ratio = _median(both / blades)
    unshared = shaft - 2 * (both * ratio.conjugate()).real + abs(ratio) ** 2 * blades
    unshared = np.maximum(unshared / sums[:, Sum.COUNT].real, 1e-30)
    usual = np.sort(unshared)[(len(unshared) - 1) // 2]
    total: Complexes = np.minimum(_WILD_SCATTER * usual / unshared, 1) @ sums
    return total


def _median(values: Complexes) -> complex:
    return complex(*np.sort([values.real, values.imag])[:, len(values) // 2])


@lru_cache(maxsize=128)
def _neighbours(count: int) -> NDArray[np.intp]:
    """Of each row, mirrored at the ends."""
    last = count - 1
    around = abs(last - abs(last - abs(np.arange(count)[:, None] + _NEIGHBOURS)))
    return np.asarray(np.minimum(around, max(last, 0)))


class Asymmetries:
    """`blades` is the asymmetry that the gauges read, `reference` the one that the turbine feels.

    `tested` is the series in which a gauge fault shows most clearly: their difference if the
    reference is the shaft, and otherwise the blades alone.
    """

    def __init__(self, history: History, has_shaft: bool) -> None:
        self.history = history
        sums = history.sums
        self.count = sums[:, Sum.COUNT].real
        self._means = sums / self.count[:, None]
        self.time_s = self._means[:, Sum.TIME].real
        self.load = self._means[:, Sum.LOAD].real
        self.usual_load = max(float(abs(self.load) @ self.count / self.count.sum()), 1e-30)
        self.ratio = shaft_ratio(history) if has_shaft else ShaftRatio(1, math.inf)
        self.has_shaft = self.ratio.error < _LARGEST_RATIO_ERROR
        self._trust = sums[:, Sum.TRUST].real * (self.has_shaft == has_shaft)
        self.has_reference = bool(self._trust.any())

    def __len__(self) -> int:
        return len(self.count)

    @property
    def tested(self) -> Series:
        return self._difference if self.has_shaft else self.blades

    def gust_gain(self, rows: slice = slice(None)) -> PhasorEstimate:
        """How the gap between gauges and shaft follows the load from turn to turn."""
        total, ratio = self.history.sums[rows].sum(axis=0), self.ratio.value
        load = total[Sum.LOAD_LOAD].real
        if load <= 0:
            return UNMEASURED
        gain = complex(total[Sum.LOAD_BLADES] - total[Sum.LOAD_REFERENCE] / ratio) / load
        left = max(float(self._gap_scatter(total)) - abs(gain) ** 2 * load, 0)
        freedom = _freedom(total[Sum.COUNT].real)
        return PhasorEstimate(gain, math.hypot(math.sqrt(left / freedom / load), _MODEL_ERROR))

    def gust_gain_change(self, index: int) -> PhasorEstimate:
        """The cell at `index` is left out, since it may hold the step."""
        before, after = self.gust_gain(slice(index - 1)), self.gust_gain(slice(index + 1, None))
        return after.less(before)

    def _gap_scatter(self, sums: Complexes) -> Floats:
        ratio = self.ratio.value
        scatter: Floats = (
            sums[..., Sum.BLADES_BLADES].real
            - 2 * (sums[..., Sum.BLADES_REFERENCE] / ratio).real
            + sums[..., Sum.REFERENCE_REFERENCE].real / abs(ratio) ** 2
        )
        return scatter

    @cached_property
    def speed_squared(self) -> Floats:
        """Scaled to the size of a load."""
        squared: Floats = self._means[:, Sum.SPEED_SQUARED].real
        return squared * (self.usual_load / float(squared.max()))

    @property
    def rivals_of_a_gain(self) -> Complexes:
        """What else parts the gauges from the shaft: an offset, a mass, a misjudged asymmetry."""
        steady = np.full(len(self), self.usual_load)
        return np.array([steady, self.speed_squared, 0.2 * self.felt]).T

    @cached_property
    def first_at_this_trim(self) -> int:
        """The row since which the commanded pitch offsets have been what they are now."""
        commanded, answer = self._trims
        pitch = self._means[:, Sum.PITCH].real
        least = np.interp(np.minimum(pitch, pitch[-1]), _NEW_TRIM_PITCHES, _NEW_TRIMS)
        other = abs(commanded - commanded[-1]) > least + abs(answer - answer[-1]) / 2
        return int(np.flatnonzero(other)[-1]) + 1 if other.any() else 0

    @cached_property
    def _trims(self) -> tuple[Complexes, Complexes]:
        """The blades' pitch offsets: commanded, and individual pitch control's answer to the load.

        Turbulence shows how that control answers. The median passes over a trim's ramps.
        """
        means = self._means
        ratios = means[:, Sum.BLADES_TRIM] / np.maximum(means[:, Sum.BLADES_BLADES].real, 1e-30)
        answer = _median(ratios) * means[:, Sum.BLADES] * (len(ratios) > _FEWEST_FOR_A_MEDIAN)
        return means[:, Sum.TRIM] - answer, answer

    @cached_property
    def blades(self) -> Series:
        values = self._means[:, Sum.BLADES]
        # Turbulence loads the blades least unevenly at exactly 0P, which makes up for the overlap.
        scatter = self._means[:, Sum.BLADES_BLADES].real / _OVERLAP
        return Series(values, self._variance(scatter, 0.02 * values), self._rotor_background)

    @cached_property
    def _to_felt(self) -> Complexes:
        return np.asarray(1 / np.where(self._trust > 0, self._trust, math.inf) / self.ratio.value)

    @cached_property
    def felt(self) -> Complexes:
        """The values of `reference`; 0 where there is none."""
        return np.where(self._trust > 0, self.history.sums[:, Sum.REFERENCE] * self._to_felt, 0)

    @cached_property
    def felt_variance(self) -> Floats:
        seen, scatter = self._trust > 0, self.history.sums[:, Sum.REFERENCE_REFERENCE].real
        variance = np.full(len(self), math.inf)
        scatter = scatter * self.count * abs(self._to_felt) ** 2
        variance[seen] = self._variance(scatter, 0.05 * self.felt, seen)
        return variance

    @property
    def reference(self) -> Series:
        return Series(self.felt, self.felt_variance, self._rotor_background)

    @property
    def sway(self) -> Series | None:
        """The side-side 1P, which may follow speed and load as a standing imbalance does."""
        values, scatter = self._means[:, Sum.SWAY], self._means[:, Sum.SWAY_SWAY].real
        seen = scatter > 0
        if not seen.any():
            return None
        variance = np.full(len(self), math.inf)
        variance[seen] = self._noise(scatter, seen)
        shapes = np.column_stack(
            [self.load, np.full(len(self), self.usual_load), self.speed_squared]
        )
        standing = 2 * float(abs(values[seen]).mean()) / self.usual_load
        return Series(values, variance, (standing * shapes).astype(np.complex128))

    @cached_property
    def _difference(self) -> Series:
        means, ratio = self._means, self.ratio.value
        felt = means[:, Sum.REFERENCE] / ratio
        steady = np.full(len(self), self.usual_load)
        columns = [_BROAD * self.load, _BROAD * steady, 0.01 * self.speed_squared, 0.03 * felt]
        variance = self._variance(self._gap_scatter(means), 0.01 * felt)
        return Series(means[:, Sum.BLADES] - felt, variance, np.array(columns).T)

    @cached_property
    def _rotor_background(self) -> Complexes:
        """Unequal gauges, and a misalignment or a trim, whose effect grows with speed and pitch."""
        pitch, trim = self._means[:, Sum.PITCH].real, self._trims[0] / math.radians(1)
        trim = trim * (self.first_at_this_trim > 0)
        speed, steady = self.speed_squared, np.full(len(self), self.usual_load)
        uneven = 0.02 + 2 * np.mean(abs(self._means[:, Sum.BLADES])) / self.usual_load
        standing = [uneven * column for column in (self.load, steady, speed, speed * pitch)]
        commanded = [_BROAD * speed * trim, _BROAD * speed * trim * pitch]
        return np.column_stack(standing + commanded)

    def _variance(
        self, scatter: Floats, model_error: Floats | Complexes, rows: slice | Flags = slice(None)
    ) -> Floats:
        floor: Floats = (_MODEL_ERROR * self.usual_load) ** 2 + abs(model_error[rows]) ** 2
        return self._noise(scatter, rows) + floor

    def _noise(self, scatter: Floats, rows: slice | Flags) -> Floats:
        """One cell's scatter is too rough a measure, so its neighbours' median stands in.

        A cell that is far wilder than they, as at a step or a spike, counts for little.
        """
        own = scatter[rows]
        usual = np.sort(own[_neighbours(len(own))], axis=1)[:, len(_NEIGHBOURS) // 2]
        noise: Floats = np.maximum(usual, own / 2) * _TO_VARIANCE / self.count[rows]
        return noise

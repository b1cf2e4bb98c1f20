"""Finds rows of harmonics in envelope spectra, and says which part of a bearing makes them."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from edge.monitors.bearings.lines import (
    LOBE,
    SLIP,
    SPEED_ERROR,
    Sifted,
    candidates,
    harmonic_bins,
    off_multiple,
)
from edge.monitors.bearings.spectra import HARMONICS
from edge.monitors.thresholds import normal_threshold
from firmware_io.block import Floats

FEWEST_CYCLES = 10  # of a fault in one window; fewer drown in the swings of the load
CLEAR_DB = 20.0
UNEXPLAINED = "unexplained"  # stands for the part, in a comb that was sought at any order
LOWEST_ORDER = 1.5  # of a race or a ball, in any bearing
_NAMING_DB = 15.0
_RIVAL = 3.0  # the deviate that the best comb of noise stays under
_LEAD_DB = 10.0  # on measured bearings, a wrong order has led by 7 dB
_CLEAR_LEAD_DB = 3.0
_SIDEBAND = 0.03  # orders: two bins
_LEAST_DEVIATE = 5.5  # a healthy machine is not pure noise
_LEAST_PROMINENCE = 4.0  # long averages make even trivial lines significant
_FAMILY = 1.5  # the median deviate of a family's members, from which it is there
_FAMILY_LEAD_DB = 5.5  # on a sound gearbox, a member has led by 4.3 dB
_CAGE_LEAD_DB = 12.0  # the first members of any family are its highest
_FEWEST_MEMBERS = 8


class Comb(msgspec.Struct, frozen=True):
    """The best row of harmonics near one fault's order, over all bands."""

    fault: str
    order: float
    band_hz: tuple[float, float]
    prominence_db: float  # of the weaker of the fundamental and its best harmonic
    statistic: float  # the same as a standard normal deviate
    threshold: float
    band: int = 0
    mean_db: float = 0.0  # of those two
    family: float | None = None  # the order of a slower row, of which it is just a part

    @property
    def found(self) -> bool:
        """Swings of load crowd a cage's orders, and gears the unexplained: both must be higher."""
        high = self.fault not in ("cage", UNEXPLAINED) or self.prominence_db >= _NAMING_DB
        return high and self.statistic >= self.threshold and self.family is None

    @property
    def clear(self) -> bool:
        return self.prominence_db >= CLEAR_DB


class CombSearch:
    def __init__(self, sifted: Sifted, false_alarm_probability: float) -> None:
        self.sifted, self.risk = sifted, false_alarm_probability
        self.scale = sifted.bins_per_order
        self.prominence = np.where(sifted.known, 1.0, sifted.spectra.prominence)

    def at_orders(self, orders: Mapping[str, float]) -> list[Comb]:
        """One comb for each fault that the spectra resolve, the strongest first."""
        tolerance = SLIP if self.sifted.shaft_is_seen else SLIP / 2 + SPEED_ERROR
        sought = {
            fault: candidates(order * self.scale, tolerance, HARMONICS)
            for fault, order in orders.items()
            if order * self.scale >= FEWEST_CYCLES
        }
        threshold = self._threshold(sum(map(len, sought.values())))
        combs = []
        for fault, fundamentals in sought.items():
            comb = self._best(fault, fundamentals, threshold)
            near = candidates(orders[fault] * self.scale, SLIP, HARMONICS)
            blind = self.sifted.blind[harmonic_bins(near, HARMONICS)]
            if comb.found or (blind[:, 0] | blind[:, 1:].all(axis=1)).mean() < 0.5:
                combs.append(comb)
        return sorted(combs, key=lambda comb: (not comb.found, -comb.mean_db))

    def at_any_order(self) -> Comb | None:
        """The strongest comb where some bearing could have one, taken back to its fundamental."""
        highest = (self.prominence.shape[1] - 1) / HARMONICS
        fundamentals = np.arange(LOWEST_ORDER * self.scale, highest, 1 / HARMONICS)
        if not len(fundamentals):
            return None
        threshold = self._threshold(len(fundamentals))
        comb = self._best(UNEXPLAINED, fundamentals, threshold)
        if comb.family is not None and comb.family >= LOWEST_ORDER:
            order = comb.family
        elif comb.found:
            order = self._carrier(comb.order, highest / self.scale)
        else:
            return comb
        near = candidates(order * self.scale, SLIP / 4, HARMONICS)
        lower = self._best(UNEXPLAINED, np.minimum(near, highest), threshold)
        return lower if lower.found else comb

    def _carrier(self, order: float, highest: float) -> float:
        """The order or one of its sidebands, whichever stands highest over all bands."""
        orders = order + np.arange(-3, 4)
        orders = orders[((orders >= LOWEST_ORDER) & (orders < highest)) | (orders == order)]
        places = harmonic_bins(np.minimum(orders, highest) * self.scale, HARMONICS)
        return float(orders[np.log(self.prominence[:, places] + 1).sum(axis=(0, 2)).argmax()])

    def _threshold(self, fundamentals: int) -> float:
        trials = len(self.prominence) * (HARMONICS - 1) * max(fundamentals, 1)
        # Two lines must both stand out, so each may risk the root of what the pair may.
        threshold = normal_threshold(math.sqrt(self.risk / trials))
        least = float(self.sifted.spectra.deviates(np.array(_LEAST_PROMINENCE)))
        return max(threshold, _LEAST_DEVIATE, least)

    def _best(self, fault: str, fundamentals: Floats, threshold: float) -> Comb:
        """Of the combs that pass the threshold the highest on average, else the nearest to it."""
        spectra = self.sifted.spectra
        places = harmonic_bins(fundamentals, HARMONICS)
        lines = np.maximum(self.prominence[:, places], 1e-3)
        numbers = np.arange(1, HARMONICS + 1)
        tops = self.sifted.peaks[:, places] / numbers
        lines[(tops < fundamentals[0]) | (tops > fundamentals[-1])] = 1.0  # a flank reaches in
        weaker = np.minimum(lines[..., 0], lines[..., 1:].max(axis=-1))
        deviates = spectra.deviates(weaker)
        passed = deviates >= threshold
        merit = passed * weaker * lines.prod(axis=-1) if passed.any() else weaker
        band, best = map(int, np.unravel_index(merit.argmax(), merit.shape))
        heights = lines[band, best]
        peaks = self.sifted.peaks[band, places[best]]
        weights = np.log(np.maximum(heights, 1.01)) * numbers
        fundamental = float(weights @ peaks / (weights @ numbers))
        low, high = spectra.bands_hz[band]
        comb = Comb(
            fault,
            order=fundamental / self.scale,
            band_hz=(float(low), float(high)),
            prominence_db=10 * math.log10(weaker[band, best]),
            statistic=float(deviates[band, best]),
            threshold=threshold,
            band=band,
            mean_db=5 * math.log10(heights[0] * heights[1:].max()),
        )
        return msgspec.structs.replace(comb, family=self._family(comb)) if passed.any() else comb

    def _family(self, comb: Comb) -> float | None:
        """The order of a slower row whose other members stand about as high as the comb.

        The gears of another shaft give such a row, and some member of it falls near any order.
        A defect's own lines stand well above the rows that it makes with the shaft and the cage.
        """
        spectra, fundamental = self.sifted.spectra, comb.order * self.scale
        row = spectra.prominence[comb.band]
        # A ball's order is twice its spin, which shows too.
        parts = np.arange(3 if comb.fault == "ball" else 2, int(fundamental / (2 * LOBE)) + 1)
        if not len(parts):
            return None
        # One row for each slower order, with its members up to the comb's last harmonic.
        counts = np.maximum(HARMONICS * parts, 3 * _FEWEST_MEMBERS)[:, None]
        numbers = np.arange(1, counts.max())
        members = np.outer(fundamental / parts, numbers)
        within = (numbers < counts) & (members >= FEWEST_CYCLES) & (members < len(row) - 1)
        within &= numbers % parts[:, None] > 0
        others = within & (off_multiple(members, self.scale) >= LOBE)
        if comb.fault != "cage":  # its own sidebands, from the load that turns with the shaft
            others &= off_multiple(off_multiple(members, fundamental), self.scale) >= LOBE
        bins, sizes = np.rint(members * others).astype(np.intp), others.sum(axis=1)
        ranked = np.sort(np.where(others, row[bins], np.inf))
        is_enough = sizes >= np.clip(within.sum(axis=1), 2, _FEWEST_MEMBERS)
        medians = np.where(is_enough, ranked[np.arange(len(parts)), sizes // 2], 0.0)
        best = int(medians.argmax())
        if spectra.deviates(medians[best]) < _FAMILY:
            return None
        # The comb had the choice of all bands, and so has the family.
        height = np.median(spectra.prominence[:, bins[best, others[best]]], axis=1).max()
        lead_db = _CAGE_LEAD_DB if comb.fault == "cage" else _FAMILY_LEAD_DB
        if comb.prominence_db >= 10 * math.log10(height) + lead_db:
            return None
        slowest = parts[(parts % parts[best] == 0) & (4 * medians >= medians[best])].max()
        return comb.order / int(slowest)


def name_defect(combs: Sequence[Comb]) -> str | None:
    """The damaged part, if the combs tell it.

    A damaged bearing of any kind shows faint lines at all its orders, so the strongest of
    several faint combs proves damage but not where it is.
    """
    shown = [comb for comb in combs if comb.statistic >= _RIVAL]
    own = [comb for comb in shown if not any(_explains(other, comb, combs) for other in shown)]
    best = max((comb for comb in own if comb.found), key=lambda comb: comb.mean_db, default=None)
    if best is None or best.prominence_db < _NAMING_DB:
        return None
    rivals = [comb for comb in own if comb is not best]
    if best.fault == "cage":  # its harmonics lie near every other order
        return best.fault
    if best.clear:
        rivals = [rival for rival in rivals if rival.family is None]
        leads = all(best.mean_db >= rival.mean_db + _CLEAR_LEAD_DB for rival in rivals)
    else:
        leads = all(best.prominence_db >= rival.prominence_db + _LEAD_DB for rival in rivals)
    return best.fault if leads else None


def _explains(cause: Comb, comb: Comb, combs: Sequence[Comb]) -> bool:
    """Whether `comb` is no more than a side effect of the defect that `cause` shows."""
    if cause is comb or not cause.found or cause.fault == "cage":
        return False
    if comb.fault == "cage":  # any defect is carried through the load by the cage, or beats with it
        return comb.mean_db < cause.mean_db + _LEAD_DB
    apart = abs(comb.order - cause.order)
    if cause.fault == "ball":  # the cage carries it through the load zone
        cages = (each.order for each in combs if each.fault == "cage")
        return comb.mean_db <= cause.mean_db and any(abs(apart - c) < _SIDEBAND for c in cages)
    # A race has sidebands at the shaft's order, and a ball has none.
    is_sideband = apart > 0.5 and abs(apart - round(apart)) < _SIDEBAND
    return comb.fault == "ball" and is_sideband and comb.mean_db < cause.mean_db + _CLEAR_LEAD_DB

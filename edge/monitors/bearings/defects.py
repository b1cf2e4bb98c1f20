"""Finds a bearing's fault orders in envelope spectra."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from edge.monitors.bearings.spectra import HARMONICS, EnvelopeSpectra
from edge.monitors.thresholds import normal_threshold
from firmware_io.block import Flags, Floats

TOLERANCE = 0.02  # of an order: slip, and a rounded shaft ratio
FEWEST_CYCLES = 10  # of a fault in one window; fewer drown in the swings of the load
CLEAR_DB = 20.0
_CAGE_DB = 15.0
_RIVAL = 3.0  # the deviate that the best comb of noise stays under
_LEAD_DB = 10.0  # on measured bearings, a wrong order has led by 7 dB
_SIDEBAND = 0.03  # orders: two bins
_LOBE = 2.0  # bins on each side of a Hann window's line
_LEAST_DEVIATE = 5.0  # a healthy machine is not pure noise
_LEAST_PROMINENCE = 4.0  # long averages make even trivial lines significant


class Comb(msgspec.Struct, frozen=True):
    """The best row of harmonics near one fault's order, over all bands."""

    fault: str
    order: float
    band_hz: tuple[float, float]
    prominence_db: float  # of the weaker of the fundamental and its best harmonic
    statistic: float  # the same as a standard normal deviate
    threshold: float

    @property
    def found(self) -> bool:
        """Swings of load and speed crowd the lowest orders, so a cage must stand higher."""
        high = self.fault != "cage" or self.prominence_db >= _CAGE_DB
        return high and self.statistic >= self.threshold

    @property
    def clear(self) -> bool:
        return self.prominence_db >= CLEAR_DB


def search_combs(
    spectra: EnvelopeSpectra,
    orders: Mapping[str, float],
    ignored: Sequence[float],
    false_alarm_probability: float,
) -> list[Comb]:
    """One comb for each fault that the spectra resolve, the strongest first."""
    bands = len(spectra.prominence)
    candidates = {
        fault: _candidates(order * spectra.bins_per_order, HARMONICS)
        for fault, order in orders.items()
        if order * spectra.bins_per_order >= FEWEST_CYCLES
    }
    trials = bands * (HARMONICS - 1) * sum(map(len, candidates.values()))
    # Two lines must both stand out, so each may risk the root of what the pair may.
    risk = math.sqrt(false_alarm_probability / max(trials, 1))
    threshold = max(normal_threshold(risk), _LEAST_DEVIATE)
    threshold = max(threshold, float(spectra.deviates(np.array(_LEAST_PROMINENCE))))
    deviates = spectra.deviates(spectra.prominence)
    hidden = _synchronous(deviates, spectra.bins_per_order, orders, ignored, threshold)
    deviates[:, hidden] = 0

    combs = []
    for fault, fundamentals in candidates.items():
        places = np.rint(np.outer(fundamentals, np.arange(1, HARMONICS + 1))).astype(int)
        lines = deviates[:, places]
        weaker = np.minimum(lines[..., 0], lines[..., 1:].max(axis=-1))
        band, best = np.unravel_index(weaker.argmax(), weaker.shape)
        low, high = spectra.bands_hz[band]
        heights = np.where(hidden, 1.0, spectra.prominence[band])[places[best]]
        prominence = max(min(heights[0], heights[1:].max()), 1e-3)
        comb = Comb(
            fault,
            order=float(fundamentals[best] / spectra.bins_per_order),
            band_hz=(float(low), float(high)),
            prominence_db=10 * math.log10(prominence),
            statistic=float(weaker[band, best]),
            threshold=threshold,
        )
        unseen = hidden[places[:, 0]] | hidden[places[:, 1:]].all(axis=1)
        if comb.found or unseen.mean() < 0.5:
            combs.append(comb)
    # A cage's knocks have harmonics near every other order, as high as its own: it wins a tie.
    return sorted(
        combs, key=lambda c: (not c.found, -c.statistic - (c.found and c.fault == "cage"))
    )


def name_defect(combs: Sequence[Comb]) -> str | None:
    """The fault, if the first comb is clear, or far above any rival.

    A damaged bearing of any kind shows faint lines at all its orders, so the strongest of
    several faint combs proves damage but not where it is.
    """
    best, *others = combs
    if not best.found:
        return None
    rivals = [comb for comb in others if comb.fault != "cage" and comb.statistic >= _RIVAL]
    if best.fault == "ball":  # the cage carries it through the load zone, which adds sidebands
        for cage in (comb.order for comb in others if comb.fault == "cage"):
            rivals = [r for r in rivals if abs(abs(r.order - best.order) - cage) > _SIDEBAND]
    leads = all(best.prominence_db >= rival.prominence_db + _LEAD_DB for rival in rivals)
    return best.fault if best.clear or leads or best.fault == "cage" else None


def _candidates(centre: float, harmonics: int) -> Floats:
    """Fundamentals, in bins, so close that the last harmonic misses no bin."""
    steps = math.ceil(TOLERANCE * centre * harmonics)
    return centre * (1 + np.linspace(-TOLERANCE, TOLERANCE, 2 * steps + 1))


def _synchronous(
    deviates: Floats,
    bins_per_order: float,
    orders: Mapping[str, float],
    ignored: Sequence[float],
    threshold: float,
) -> Flags:
    """The bins that belong to shafts and gears, whose harmonics mimic a defect's."""
    bins = np.arange(deviates.shape[1])
    multiples = np.arange(1, int(len(bins) / bins_per_order / (1 + TOLERANCE)))
    rows = [bins_per_order]
    # The stated speed may be a little off. Harmonics of the shaft that no fault could explain
    # tell where the others lie.
    faults = np.outer(list(orders.values()), np.arange(1, HARMONICS + 1)).ravel()
    clear = multiples[(np.abs(multiples[:, None] / faults - 1) > 2 * TOLERANCE).all(axis=1)]
    if len(clear):
        shafts = _candidates(bins_per_order, int(clear[-1]))
        lines = deviates[:, np.rint(np.outer(shafts, clear)).astype(int)]
        strength = np.where(lines >= threshold, lines, 0).sum(axis=-1).max(axis=0)
        if strength.max() >= 2 * threshold:
            rows = [float(shafts[strength.argmax()])]
    rows += [rows[0] * order for order in ignored]
    spacing = np.array(rows)[:, None]
    distance = np.abs((bins + spacing / 2) % spacing - spacing / 2)
    return np.asarray((distance < _LOBE).any(axis=0))

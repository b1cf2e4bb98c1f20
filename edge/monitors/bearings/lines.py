"""The lines of an envelope spectrum that are no bearing's: the shaft's, gears' and the mains'."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edge.monitors.bearings.spectra import Bins, EnvelopeSpectra
from firmware_io.block import Flags, Floats

SLIP = 0.02  # of a fault order
SPEED_ERROR = 0.035  # of a stated speed: a nameplate's, or a rounded ratio's
MAINS_HZ = (50.0, 60.0)
LOBE = 2.0  # bins on each side of a Hann window's line
_SOUGHT = 0.055  # around the stated speed
_SHAFT_HARMONICS = 10
_LINE = 3.5  # the deviate from which a line helps to fix the speed
_LONE_LINE_DB = 20.0  # from which the first harmonic needs no second
_WANDER = 0.002  # of a line's frequency within a segment, and of the mains' from its name
_LOWEST_LOCKED = 5  # couplings, poles and fans make lone rows at lower whole orders
_LOCKED_LEAD = 4.0
_NARROW = 3.0  # bins; over more, the speed's swing has smeared a fixed line


@dataclass(frozen=True, slots=True)
class Sifted:
    """Envelope spectra on the shaft's true orders, with the known lines marked."""

    spectra: EnvelopeSpectra
    bins_per_order: float
    shaft_is_seen: bool  # by its tones; else its speed may be a little off
    peaks: Floats  # (bands, bins): where the line lies that each bin is on the flank of
    known: Flags  # (bands, bins)
    blind: Flags  # (bins,): a bearing's line here would be taken for a shaft's or a gear's

    @property
    def speed_factor(self) -> float:
        """The true speed over the stated one."""
        return self.bins_per_order / self.spectra.bins_per_order


def sift(
    spectra: EnvelopeSpectra, shaft_hz: Floats, orders: Iterable[float], ignored: Sequence[float]
) -> Sifted:
    """A line is known by where its peak lies, so that one close beside it is kept."""
    bins = np.arange(spectra.prominence.shape[1])
    fixed = mains_bins(shaft_hz, spectra.bins_per_order, len(bins))
    fixed = fixed[fixed[:, 1] - fixed[:, 0] < _NARROW + 2 * _WANDER * fixed[:, 1]]
    rows = np.vstack([spectra.prominence, spectra.tones])
    peaks = _peaks(rows)
    is_mains = _within(peaks, fixed, len(bins))
    rows = np.where(is_mains, 1.0, rows)
    shaft, has_tones = _find_shaft(spectra, rows, peaks)
    by_meshes = _find_meshes(ignored, spectra, rows, peaks)
    if by_meshes and not (shaft and has_tones and abs(by_meshes / shaft - 1) > SLIP / 2):
        shaft, has_tones = by_meshes, True
    spacings = (shaft or spectra.bins_per_order) * np.array([1.0, *ignored])
    known, blind = is_mains[:-1], np.zeros(len(bins), bool)
    for index, spacing in enumerate(spacings[spacings < len(bins)]):
        on_row = off_multiple(peaks[:-1], spacing) < np.maximum(1.0, _WANDER * peaks[:-1])
        known |= on_row if index else on_row & ~_locked(spectra, spacing, orders)
        blind |= off_multiple(bins, spacing) < LOBE
    return Sifted(spectra, float(spacings[0]), has_tones, peaks[:-1], known, blind)


def mains_bins(shaft_hz: Floats, bins_per_order: float, bins: int) -> Floats:
    """Rows of the lowest bin, the highest bin and the frequency of each line of the mains.

    Magnetic forces go with the square of the current, so they hum at twice its frequency.
    """
    slowest, fastest = float(shaft_hz.min()), float(shaft_hz.max())
    top_hz = bins / bins_per_order * fastest
    hz = np.concatenate([[each, *np.arange(2 * each, top_hz, 2 * each)] for each in MAINS_HZ])
    low, high = (1 - _WANDER) / fastest, (1 + _WANDER) / slowest
    return np.outer(hz, [low * bins_per_order, high * bins_per_order, 1.0])


def off_multiple(values: Floats | Bins, spacing: float) -> Floats:
    return np.asarray(np.abs(values - spacing * np.rint(values / spacing)))


def candidates(centre: float, tolerance: float, harmonics: int) -> Floats:
    """Fundamentals, in bins, so close that the last harmonic misses no bin."""
    steps = math.ceil(tolerance * centre * harmonics)
    return centre * (1 + np.linspace(-tolerance, tolerance, 2 * steps + 1))


def harmonic_bins(fundamentals: Floats, harmonics: int) -> Bins:
    return np.asarray(np.rint(np.outer(fundamentals, np.arange(1, harmonics + 1))), np.intp)


def _locked(spectra: EnvelopeSpectra, shaft: float, orders: Iterable[float]) -> Flags:
    """Where a fault order has slipped onto a whole number, and is no harmonic of the shaft's.

    What happens once a turn shows at all harmonics, not just at every seventh.
    """
    bands, bins = spectra.prominence.shape
    locked = np.zeros((bands, bins), bool)
    numbers = np.arange(2, int((bins - 1) / shaft) + 1)
    lines = spectra.prominence[:, np.rint(numbers * shaft).astype(np.intp)]
    for order in orders:
        whole = round(order)
        if whole >= _LOWEST_LOCKED and abs(whole / order - 1) <= SLIP:
            own = numbers % whole == 0
            alone = lines[:, own][:, :2].min(axis=1) >= _LOCKED_LEAD * lines[:, ~own].max(axis=1)
            locked[alone] |= off_multiple(np.arange(bins), whole * shaft) < 2 * LOBE
    return locked


def _peaks(rows: Floats) -> Floats:
    """For each bin, the top that is reached by going uphill, to a fraction of a bin."""
    level = np.log(np.pad(rows, ((0, 0), (1, 1)), mode="edge") + 1e-30)
    left, middle, right = level[:, :-2], level[:, 1:-1], level[:, 2:]
    step = np.where(np.maximum(left, right) <= middle, 0, np.where(right > left, 1, -1))
    top = np.arange(rows.shape[1]) + step
    for _ in range(2):
        top = np.take_along_axis(top, top, axis=1)
    shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-9)
    return np.asarray(top + np.take_along_axis(np.clip(shift, -0.5, 0.5), top, axis=1))


def _within(peaks: Floats, ranges: Floats, bins: int) -> Flags:
    tenths = np.zeros(10 * bins + 10, bool)
    for low, high, _ in ranges:
        tenths[max(round(10 * low) - 5, 0) : round(10 * high) + 6] = True
    return np.asarray(tenths[np.rint(10 * np.maximum(peaks, 0)).astype(np.intp)])


def _find_shaft(spectra: EnvelopeSpectra, rows: Floats, peaks: Floats) -> tuple[float | None, bool]:
    """Bins per true order, from the shaft's harmonics, and whether any of those is a tone.

    In the envelope alone, two other sources can beat at about the shaft's speed.
    """
    numbers = np.arange(1.0, _SHAFT_HARMONICS + 1)
    numbers, places, heights_db = _lines_at(numbers, spectra, rows, peaks)
    if not len(numbers):
        return None, False
    scores = heights_db @ numbers**-0.5
    total = scores[:-1].max(axis=0) + scores[-1]
    # A fault near a whole order passes for the higher harmonics, but has no line at the first.
    first = heights_db[-1, :, 0] + heights_db[:-1, :, 0].max(axis=0)
    best = int((total * (first >= first.max() / 2)).argmax())
    used = [int(scores[:-1, best].argmax()), -1]
    lines_db = heights_db[used, best]
    is_row = first[best] > 0 and lines_db[:, 1:].any()
    if not is_row and lines_db[:, 0].max() < _LONE_LINE_DB:
        return None, False
    return _fitted(numbers, peaks[used][:, places[best]], lines_db), bool(lines_db[1, :3].any())


def _find_meshes(
    meshes: Sequence[float], spectra: EnvelopeSpectra, rows: Floats, peaks: Floats
) -> float | None:
    """The same from the tones of the gears, which are finer, and show a well balanced shaft."""
    numbers = np.outer(meshes, [1, 2, 3]).ravel()
    numbers, places, heights_db = _lines_at(numbers, spectra, rows[-1:], peaks[-1:])
    best = int(heights_db[0].sum(axis=1).argmax())
    lines_db = heights_db[0, best]
    if lines_db.sum() < _LONE_LINE_DB:
        return None
    return _fitted(numbers, peaks[-1, places[best]], lines_db)


def _lines_at(
    orders: Floats, spectra: EnvelopeSpectra, rows: Floats, peaks: Floats
) -> tuple[Floats, Bins, Floats]:
    """The orders within reach, their bins at each speed tried, and the dB of the lines there.

    The last of `rows` holds the tones.
    """
    stated = spectra.bins_per_order
    orders = orders[orders * stated * (1 + _SOUGHT) < rows.shape[1] - 1]
    exact = np.outer(candidates(stated, _SOUGHT, 2 * math.ceil(orders.max(initial=1))), orders)
    places = np.rint(exact).astype(np.intp)
    heights = np.maximum(rows[:, places], 1.0)
    # The higher a line stands, the better its place is known.
    on_peak = np.abs(peaks[:, places] - exact) < 0.1 + 0.0005 * exact + heights**-0.5
    # The best of many bands stands higher by chance than the one spectrum of tones.
    least = np.r_[np.full(len(rows) - 1, _LINE + 1), _LINE][:, None, None]
    is_line = spectra.deviates(rows[:, : places.max(initial=0) + 1])[:, places] >= least
    return orders, places, np.where(on_peak & is_line, 10 * np.log10(heights), 0.0)


def _fitted(orders: Floats, peaks: Floats, lines_db: Floats) -> float:
    weights = lines_db * orders
    return float((weights * peaks).sum() / (weights * orders).sum())

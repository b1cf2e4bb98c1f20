"""From one segment of vibration to the combs in its envelope."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge.monitors.bearings.defects import LOWEST_ORDER, Comb, CombSearch, name_defect
from edge.monitors.bearings.lines import LOBE, Sifted, harmonic_bins, mains_bins, sift
from edge.monitors.bearings.settings import Bearing
from edge.monitors.bearings.spectra import HARMONICS, NARROWEST, WINDOW_TURNS, envelope_spectra
from edge.monitors.bearings.stages import impact_power
from edge.monitors.bearings.view import EnvelopeView
from firmware_io.block import Floats

# With no geometry. A higher order needs wider bands, which would dilute a lower one's impacts.
_HIGHEST_ORDERS = (6.0, 18.0)


@dataclass(frozen=True, slots=True)
class Search:
    sifted: Sifted
    combs: list[Comb]  # at the fault orders, the strongest first
    other: Comb | None  # at any order, if none was found at those

    def part(self, orders: Mapping[str, float]) -> str | None:
        """In a short segment, an order close to a whole number can pass for its own sidebands."""
        part, scale = name_defect(self.combs), self.sifted.spectra.bins_per_order
        if part and scale < WINDOW_TURNS and abs(orders[part] - round(orders[part])) * scale < LOBE:
            return None
        return part

    def view(self, end_s: float, comb: Comb | None) -> EnvelopeView:
        """In the band of a comb that was found, and else in the whole range."""
        spectra, band = self.sifted.spectra, comb.band if comb and comb.found else 0
        return EnvelopeView.of(
            end_s, spectra.bands_hz[band], spectra.prominence[band], self.sifted.bins_per_order
        )


@dataclass(frozen=True, slots=True)
class Segment:
    bearing: Bearing
    values: Floats
    shaft_hz: Floats  # as stated
    rate_hz: float
    band_hz: tuple[float, float]

    def search(self, risk: float) -> Search:
        if orders := self.bearing.fault_orders:
            return self._search(max(orders.values()), risk)
        fitting = (self.band_hz[1] - self.band_hz[0]) / (NARROWEST * self.shaft_hz.mean())
        tops = sorted({max(min(top, fitting), 2 * LOWEST_ORDER) for top in _HIGHEST_ORDERS})
        searches = [self._search(top, risk / len(tops)) for top in tops]
        return max(searches, key=lambda s: (s.other.found, s.other.mean_db) if s.other else ())

    def impacts(self, search: Search, comb: Comb) -> tuple[float, float]:
        """The mean square of the comb's impacts, and that of the rest."""
        order = comb.order * search.sifted.speed_factor
        return impact_power(self.values, self.shaft_hz, self.rate_hz, order)

    def _search(self, highest_order: float, risk: float) -> Search:
        bearing = self.bearing
        spectra = envelope_spectra(
            self.values,
            self.shaft_hz,
            self.rate_hz,
            highest_order,
            self.band_hz,
            search=bearing.band_hz is None,
        )
        sifted = sift(spectra, self.shaft_hz, bearing.fault_orders.values(), bearing.ignore_orders)
        finder = CombSearch(sifted, risk)
        combs = [c for c in finder.at_orders(bearing.fault_orders) if not self._hums(c, sifted)]
        other = None if combs and combs[0].found else finder.at_any_order()
        return Search(sifted, combs, None if other and self._hums(other, sifted) else other)

    def _hums(self, comb: Comb, sifted: Sifted) -> bool:
        """Whether the comb is a line of the mains, at the speed where a swinging shaft lingered."""
        scale, place = sifted.spectra.bins_per_order, comb.order * sifted.bins_per_order
        if not comb.found or not np.ptp(self.shaft_hz):
            return False
        mean_hz = float(self.shaft_hz.mean())
        for low, high, hz in mains_bins(self.shaft_hz, scale, len(sifted.blind)):
            if low - LOBE < place < high + LOBE:
                lingered = np.mean(np.abs(hz / self.shaft_hz * scale - place) < LOBE)
                steady, order = np.full(len(self.values), mean_hz), hz / mean_hz
                in_time = envelope_spectra(
                    self.values, steady, self.rate_hz, order, comb.band_hz, search=False
                )
                lines = harmonic_bins(np.array([order * in_time.bins_per_order]), HARMONICS)
                height = in_time.prominence[:, lines].max()
                is_sharper = height > 10 ** (comb.mean_db / 10)
                if is_sharper and 2 * lingered * height > 10 ** (comb.prominence_db / 10):
                    return True
        return False

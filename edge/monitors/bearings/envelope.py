"""The method that needs no labels: fault orders in the envelope, segment after segment."""

import math
from collections import Counter
from dataclasses import replace

import msgspec
import numpy as np

from edge.config.detection import Detection
from edge.monitors.bearings.assessment import Assessment
from edge.monitors.bearings.defects import UNEXPLAINED, Comb
from edge.monitors.bearings.operating_point import Stretch
from edge.monitors.bearings.segment import Search, Segment
from edge.monitors.bearings.settings import Bearing
from edge.monitors.bearings.spectra import NARROWEST, USABLE, WINDOW_TURNS
from edge.monitors.bearings.stages import STAGES, stage_of
from edge.monitors.bearings.view import EnvelopeView
from edge.monitors.thresholds import risk_per_test
from firmware_io.block import Floats

FEWEST_TURNS = 12
MOST_SAMPLES = 1 << 19
SLOWEST_HZ = 0.04  # of a shaft that is not just idling
SEEING_HZ = 490.0  # impacts ring above this, so a sensor with less bandwidth can miss them
REMEMBERED = 60  # segments
CONFIRMING = 3
RECENT_S = 36 * 3600.0  # holds two daily bursts
_NO_ORDERS = ("its fault orders are not configured", "Give `orders` or `geometry`.")


class Sighting(msgspec.Struct, frozen=True):
    end_s: float
    comb: Comb  # the strongest
    named: str | None
    stage: int = 0
    impacts_m_s2: float | None = None
    speed_factor: float | None = None  # true over stated, if the shaft was seen


class EnvelopeMemory(msgspec.Struct):
    waiting: list[Floats] = msgspec.field(default_factory=list)  # acceleration over shaft speed
    waiting_end_s: float = 0.0
    waiting_rate_hz: float = 1.0
    waiting_bandwidth_hz: float = 0.0
    waiting_is_guessed: bool = False
    waiting_healthy: float | None = None  # the mean square in the past
    sightings: list[Sighting] = msgspec.field(default_factory=list)
    checked: tuple[str, ...] = ()
    first_detected_s: float | None = None
    confirmed: bool = False
    stage: int = 0  # the highest so far, since damage does not heal
    other: Comb | None = None  # in the last segment, at an order that is not the bearing's
    view: EnvelopeView | None = None
    problem: tuple[str, str] = ("the shaft has not turned enough yet", "Record for longer.")


class EnvelopeMethod:
    def __init__(self, bearing: Bearing, detection: Detection, bearings: int) -> None:
        self.bearing = bearing
        self.orders = bearing.fault_orders
        self.detection = detection
        self.bearings = bearings

    def add(self, memory: EnvelopeMemory, stretch: Stretch, healthy: float | None) -> None:
        """Stretches wait for one another until a slow shaft has turned enough."""
        step_s = 1 / stretch.rate_hz
        if abs(stretch.end_s - stretch.seconds - memory.waiting_end_s) > step_s / 2:
            self.flush(memory)
        problem = self._problem(stretch)
        if problem or stretch.shaft_hz is None:
            self.flush(memory)
            memory.problem = problem or memory.problem
            return
        memory.waiting.append(np.stack([stretch.values, stretch.shaft_hz]))
        memory.waiting_end_s, memory.waiting_rate_hz = stretch.end_s, stretch.rate_hz
        memory.waiting_bandwidth_hz = stretch.bandwidth_hz
        memory.waiting_is_guessed, memory.waiting_healthy = stretch.speed_is_guessed, healthy
        turns = sum(piece[1].sum() for piece in memory.waiting) * step_s
        if turns >= WINDOW_TURNS or sum(p.shape[1] for p in memory.waiting) >= MOST_SAMPLES:
            self.flush(memory)

    def flush(self, memory: EnvelopeMemory) -> None:
        if not memory.waiting:
            return
        values, shaft_hz = np.concatenate(memory.waiting, axis=1)
        memory.waiting = []
        turns = shaft_hz.sum() / memory.waiting_rate_hz
        if turns < FEWEST_TURNS:
            reason = f"the shaft turned {turns:.1f} times without a break; it takes {FEWEST_TURNS}"
            memory.problem = (reason, "Record for longer, and check `shaft_ratio`.")
        elif shaft_hz.min() < 0.4 * shaft_hz.max():
            memory.problem = ("the shaft was starting or stopping", "Record in production.")
        else:
            self._examine(memory, values, shaft_hz)

    def verdict(self, memory: EnvelopeMemory) -> Assessment:
        found = [sighting for sighting in memory.sightings if sighting.comb.found]
        if memory.first_detected_s is not None:
            return self._fault(memory, found)
        aside = _aside(memory.other)
        if not memory.sightings or not self.orders:
            reason, advice = memory.problem if self.orders else _NO_ORDERS
            return Assessment(self.bearing.name, "envelope", "unknown", reason + aside, advice)
        last = memory.sightings[-1]
        checked = ", ".join(fault.replace("_", " ") for fault in memory.checked)
        reason = f"no fault order stands out in the envelope ({checked}){aside}"
        verdict = self._describe(last, reason)
        if last.comb.found:
            reason = "the last segment showed fault orders, but the ones before did not"
            return replace(verdict, state="unknown", reason=reason, advice="Record for longer.")
        return verdict

    def marked_orders(self, memory: EnvelopeMemory) -> tuple[tuple[str, float], ...]:
        """The fault orders, and that of a family which they do not explain."""
        combs = [memory.other, *(each.comb for each in memory.sightings if not self.orders)]
        others = [(UNEXPLAINED, comb.order) for comb in combs if comb and comb.found]
        return (*self.orders.items(), *others[-1:])

    def _problem(self, stretch: Stretch) -> tuple[str, str] | None:
        if not self.orders and stretch.bandwidth_hz < SEEING_HZ:
            return _NO_ORDERS
        if stretch.shaft_hz is None:
            return "the vibration came with no speed", "Record the rotor's or the shaft's speed."
        if stretch.shaft_hz.min() < SLOWEST_HZ:
            return "the shaft stands or idles", "Record in production."
        low, high = self._band(stretch.bandwidth_hz)
        needed = NARROWEST * max(self.orders.values(), default=1.0) * float(stretch.shaft_hz.mean())
        if high - low < needed:
            return (
                f"its fault orders need a band {needed:.0f} Hz wide, and "
                f"{2 * stretch.bandwidth_hz:.0f} Hz sampling leaves {max(high - low, 0):.0f} Hz",
                "Widen `band_hz`." if self.bearing.band_hz else "Record kilohertz bursts.",
            )
        return None

    def _band(self, bandwidth_hz: float) -> tuple[float, float]:
        low, high = self.bearing.band_hz or (0.0, bandwidth_hz)
        return low, min(high, 2 * USABLE * bandwidth_hz)

    def _examine(self, memory: EnvelopeMemory, values: Floats, shaft_hz: Floats) -> None:
        rate_hz, end_s = memory.waiting_rate_hz, memory.waiting_end_s
        band_hz = self._band(memory.waiting_bandwidth_hz)
        segment = Segment(self.bearing, values, shaft_hz, rate_hz, band_hz)
        search = segment.search(risk_per_test(self.detection, len(values) / rate_hz, self.bearings))
        combs = search.combs if self.orders else [search.other] if search.other else []
        checked = tuple(fault for fault in self.orders if any(c.fault == fault for c in combs))
        sighting = self._sighting(memory, segment, search, combs) if combs else None
        memory.other = search.other
        if sighting and sighting.comb.found:
            memory.view = search.view(end_s, sighting.comb)
        elif memory.first_detected_s is None:
            memory.view = search.view(end_s, search.other)
        if sighting and (sighting.comb.found or not self.orders):
            self._note(memory, sighting)
        # Finding nothing counts only if there was a fair chance of finding something.
        elif memory.waiting_is_guessed:
            memory.problem = (
                "the recorded speed may be the rotor's or an idling shaft's",
                "Set `recorder_shaft_ratio` in [vibration]: 1 for the rotor.",
            )
        elif memory.waiting_bandwidth_hz < SEEING_HZ:
            reason = f"{2 * memory.waiting_bandwidth_hz:.0f} Hz sampling is too slow to see impacts"
            memory.problem = (reason, "Record kilohertz bursts.")
        elif not sighting or set(self.orders) - {*checked, "cage"}:
            memory.problem = (
                "its fault orders cannot be told from the harmonics of shaft, gears or mains",
                "Record for longer, and give the orders to three decimals.",
            )
        else:
            memory.checked = checked
            self._note(memory, sighting)

    def _sighting(
        self, memory: EnvelopeMemory, segment: Segment, search: Search, combs: list[Comb]
    ) -> Sighting:
        factor = search.sifted.speed_factor if search.sifted.shaft_is_seen else None
        if not combs[0].found:
            nearest = max(combs, key=lambda comb: (comb.family is None, comb.statistic))
            return Sighting(memory.waiting_end_s, nearest, None, speed_factor=factor)
        named = search.part(self.orders)
        comb = next((each for each in combs if each.fault == named), combs[0])
        impacts, rest = segment.impacts(search, comb)
        stage = stage_of(impacts, rest, memory.waiting_healthy, self.bearing) if self.orders else 0
        return Sighting(memory.waiting_end_s, comb, named, stage, math.sqrt(impacts), factor)

    def _note(self, memory: EnvelopeMemory, sighting: Sighting) -> None:
        memory.sightings = [*memory.sightings[1 - REMEMBERED :], sighting]
        found = [each for each in memory.sightings if each.comb.found]
        recent = [e.comb.found for e in memory.sightings if e.end_s > sighting.end_s - RECENT_S]
        # A defect may show only under some loads, so it is held while any sighting is recent.
        memory.confirmed = len(found) >= CONFIRMING or (memory.confirmed and bool(found))
        is_fault = memory.confirmed or 2 * sum(recent) >= len(recent)
        if not is_fault and 2 * len(found) < len(memory.sightings):
            memory.first_detected_s, memory.stage = None, 0
            return
        if memory.first_detected_s is None:
            memory.first_detected_s = sighting.end_s
        if self.orders:
            # Only a defect that is beyond doubt calls people out.
            is_named = sum(bool(each.named) for each in found) >= CONFIRMING
            sure = [each.stage for each in found if is_named or each.comb.clear]
            memory.stage = max(memory.stage, 1, *sure)

    def _fault(self, memory: EnvelopeMemory, found: list[Sighting]) -> Assessment:
        names = Counter(sighting.named for sighting in found if sighting.named)
        fault = names.most_common(1)[0][0] if names else None
        own = [sighting for sighting in found if sighting.named == fault]
        comb = own[-1].comb
        seen = (
            f"{comb.prominence_db:.0f} dB over the envelope's floor in the band "
            f"{comb.band_hz[0]:.0f} to {comb.band_hz[1]:.0f} Hz, "
            f"in {len(own)} of {len(memory.sightings)} segments"
        )
        if not self.orders:
            reason = f"an unexplained family of harmonics of order {comb.order:.3f} stands {seen}"
            advice = (
                "Compare the order with the bearing's and the gears' data sheets, "
                "and give `geometry` or `ignore_orders`."
            )
        else:
            stage = STAGES[memory.stage]
            if fault is None:
                reason = f"fault orders stand up to {seen}, but do not tell the part"
            else:
                part = fault.replace("_", " ")
                reason = f"harmonics of the {part}'s order, {comb.order:.3f}, stand {seen}"
            reason = f"{stage.name} damage, stage {memory.stage} of {len(STAGES)}: {reason}"
            advice = stage.advice
        return replace(
            self._describe(own[-1], reason),
            state="fault",
            level="alarm" if memory.stage > 1 else "note",
            fault=fault,
            stage=memory.stage or None,
            advice=advice,
            first_detected_s=memory.first_detected_s,
        )

    def _describe(self, sighting: Sighting, reason: str) -> Assessment:
        comb = sighting.comb
        known = {"impacts_m_s2": sighting.impacts_m_s2, "speed_factor": sighting.speed_factor}
        return Assessment(
            self.bearing.name,
            "envelope",
            "ok",
            reason,
            statistic=comb.statistic,
            threshold=comb.threshold,
            evidence_s=sighting.end_s,
            values={
                "order": round(comb.order, 3),
                "prominence_db": round(comb.prominence_db, 1),
                "band_low_hz": round(comb.band_hz[0]),
                "band_high_hz": round(comb.band_hz[1]),
                **{key: round(value, 4) for key, value in known.items() if value is not None},
            },
        )


def _aside(other: Comb | None) -> str:
    """A word on harmonics that are not the bearing's, such as another shaft's or a neighbour's."""
    if other is None or (not other.found and other.family is None):
        return ""
    return f", though there is an unexplained family of order {other.family or other.order:.3f}"

"""The method that needs no labels: fault orders in the envelope, segment after segment."""

from collections import Counter
from dataclasses import replace

import msgspec
import numpy as np

from edge.config.detection import Detection
from edge.monitors.bearings.assessment import Assessment
from edge.monitors.bearings.defects import Comb, name_defect, search_combs
from edge.monitors.bearings.operating_point import Stretch
from edge.monitors.bearings.settings import Bearing
from edge.monitors.bearings.spectra import NARROWEST, USABLE, WINDOW_TURNS, envelope_spectra
from edge.monitors.thresholds import risk_per_test
from firmware_io.block import Floats

FEWEST_TURNS = 12
MOST_SAMPLES = 1 << 19
SLOWEST_HZ = 0.04  # of a shaft that is not just idling
SEEING_HZ = 490.0  # impacts ring above this, so a sensor with less bandwidth can miss them
REMEMBERED = 60  # segments
CONFIRMING = 3


class Sighting(msgspec.Struct, frozen=True):
    end_s: float
    comb: Comb  # the strongest
    named: str | None


class EnvelopeMemory(msgspec.Struct):
    waiting: list[Floats] = msgspec.field(default_factory=list)  # acceleration over shaft speed
    waiting_end_s: float = 0.0
    waiting_rate_hz: float = 1.0
    waiting_bandwidth_hz: float = 0.0
    waiting_is_guessed: bool = False
    sightings: list[Sighting] = msgspec.field(default_factory=list)
    checked: tuple[str, ...] = ()
    first_detected_s: float | None = None
    confirmed: bool = False
    problem: tuple[str, str] = ("the shaft has not turned enough yet", "Record for longer.")


class EnvelopeMethod:
    def __init__(self, bearing: Bearing, detection: Detection, bearings: int) -> None:
        self.bearing = bearing
        self.orders = bearing.fault_orders
        self.detection = detection
        self.bearings = bearings

    def add(self, memory: EnvelopeMemory, stretch: Stretch) -> None:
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
        memory.waiting_is_guessed = stretch.speed_is_guessed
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
        if not memory.sightings:
            return Assessment(self.bearing.name, "envelope", "unknown", *memory.problem)
        found = [sighting for sighting in memory.sightings if sighting.comb.found]
        if memory.first_detected_s is not None:
            return self._fault(memory, found)
        last = memory.sightings[-1]
        checked = ", ".join(fault.replace("_", " ") for fault in memory.checked)
        verdict = self._describe(last, f"no fault order stands out in the envelope ({checked})")
        if last.comb.found:
            reason = "the last segment showed fault orders, but the ones before did not"
            return replace(verdict, state="unknown", reason=reason, advice="Record for longer.")
        return verdict

    def _problem(self, stretch: Stretch) -> tuple[str, str] | None:
        if not self.orders:
            return "its fault orders are not configured", "Give `orders` or `geometry`."
        if stretch.shaft_hz is None:
            return "the vibration came with no speed", "Record the rotor's or the shaft's speed."
        if stretch.shaft_hz.min() < SLOWEST_HZ:
            return "the shaft stands or idles", "Record in production."
        low, high = self._band(stretch.bandwidth_hz)
        needed = NARROWEST * max(self.orders.values()) * float(stretch.shaft_hz.mean())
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
        rate_hz = memory.waiting_rate_hz
        spectra = envelope_spectra(
            values,
            shaft_hz,
            rate_hz,
            max(self.orders.values()),
            self._band(memory.waiting_bandwidth_hz),
            search=self.bearing.band_hz is None,
        )
        risk = risk_per_test(self.detection, len(values) / rate_hz, self.bearings)
        combs = search_combs(spectra, self.orders, self.bearing.ignore_orders, risk)
        checked = tuple(fault for fault in self.orders if any(c.fault == fault for c in combs))
        if combs and combs[0].found:
            self._note(memory, Sighting(memory.waiting_end_s, combs[0], name_defect(combs)))
        # Finding nothing counts only if there was a fair chance of finding something.
        elif memory.waiting_is_guessed:
            memory.problem = (
                "the recorded speed may be the rotor's or an idling shaft's",
                "Set `recorder_shaft_ratio` in [vibration]: 1 for the rotor.",
            )
        elif memory.waiting_bandwidth_hz < SEEING_HZ:
            reason = f"{2 * memory.waiting_bandwidth_hz:.0f} Hz sampling is too slow to see impacts"
            memory.problem = (reason, "Record kilohertz bursts.")
        elif not checked or set(self.orders) - {*checked, "cage"}:
            memory.problem = (
                "its fault orders cannot be told from the harmonics of its shaft or gears",
                "Record for longer, and give the orders to three decimals.",
            )
        else:
            memory.checked = checked
            self._note(memory, Sighting(memory.waiting_end_s, combs[0], None))

    def _note(self, memory: EnvelopeMemory, sighting: Sighting) -> None:
        memory.sightings = [*memory.sightings[1 - REMEMBERED :], sighting]
        found = sum(each.comb.found for each in memory.sightings)
        # A defect may show only under some loads, so it is held while any sighting is recent.
        memory.confirmed = found >= CONFIRMING or (memory.confirmed and found > 0)
        if not memory.confirmed and 2 * found < len(memory.sightings):
            memory.first_detected_s = None
        elif memory.first_detected_s is None:
            memory.first_detected_s = sighting.end_s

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
        if fault is None:
            reason = f"several fault orders stand up to {seen}: too faint to name the part"
        else:
            part = fault.replace("_", " ")
            reason = f"harmonics of the {part}'s order, {comb.order:.3f}, stand {seen}"
        alarm = any(each.comb.clear for each in own) or (bool(fault) and len(own) >= CONFIRMING)
        return replace(
            self._describe(own[-1], reason),
            state="fault",
            level="alarm" if alarm else "note",
            fault=fault,
            advice="Inspect the bearing and its oil or grease."
            if alarm
            else "Record it again soon.",
            first_detected_s=memory.first_detected_s,
        )

    def _describe(self, sighting: Sighting, reason: str) -> Assessment:
        comb = sighting.comb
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
            },
        )

"""The stage: runs the checks on cleaned samples, and takes the bad signals out of them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import msgspec
import numpy as np

from cext import bins, stays
from edge.bad_signals import BadSignal
from edge.config import Config
from edge.memory import Changes, added
from edge.memory import signals as signals_of
from edge.preprocessing.conventions import product_azimuth
from edge.preprocessing.elapsed_time import sample_rate
from edge.preprocessing.signal_checks import axes, loads, pitch, power, spans, vibration
from edge.preprocessing.signal_checks.attention import Attention
from edge.preprocessing.signal_checks.ledger import Ledger, Spell
from edge.preprocessing.signal_checks.rotation import TURNING_RAD_S, angle_signal, check_rotation
from edge.preprocessing.signal_checks.spans import Part, Span
from edge.preprocessing.signal_checks.stand_ins import with_stand_ins
from edge.preprocessing.signal_checks.symptoms import Symptoms, standing
from edge.preprocessing.signal_checks.values import check_values
from edge.preprocessing.signal_checks.windows import (
    ANGLE,
    SLOWEST_RATE_HZ,
    WINDOW_S,
    Window,
    WindowCutter,
)
from edge.preprocessing.turns import FLAPS, PITCHES, SHAFT
from firmware_io.block import Block, Floats
from firmware_io.signals import SI_UNITS

# In order: a signal that fails one check is no reference for those after it.
_WINDOW_CHECKS: dict[str, Callable[[Window, Config], Symptoms]] = {
    "values": check_values,
    "rotation": check_rotation,
    "power": power.check_power,
    "blade_pitch": pitch.check_blade_pitch,
    "wind": power.check_wind,
    "collective_pitch": pitch.check_collective_pitch,
    "moments": loads.check_moments,
    "vibration": vibration.check_vibration,
    "noise": vibration.check_noise,
    "blade_order": loads.check_blade_order,
}
_SPAN_CHECKS: dict[str, Callable[[Span, Config], Symptoms]] = {
    "magnitudes": axes.check_magnitudes,
    "levels": axes.check_levels,
    "axes": axes.check_axes,
    "shaft": axes.check_shaft,
}
_STAYS = "stays"
_NEVER_STILL = (*vibration.VIBRATIONS, *SHAFT, *FLAPS, *loads.EDGES)
# Flags and settings may hold any value; demands and valves are the pitch-system monitor's.
_UNCHECKED = ("service_mode", "curtailed", "iced", "_trim", "_demand", "_command", "_position")
_RESTS_ON = ("turbine", "conventions", "azimuth", "cleaning", *signals_of(*SI_UNITS))
_SLOWEST_SIGNAL_HZ = 0.1
_MOST_HELD_SAMPLES = 50_000


@dataclass(frozen=True, slots=True)
class Checked:
    """Samples for all of which the same signals are set aside."""

    block: Block
    bad_signals: tuple[BadSignal, ...]
    as_read: Mapping[str, Floats]
    stood_in: tuple[str, ...]
    now_s: float
    individual_pitch: bool | None
    too_late: tuple[BadSignal, ...]  # set aside just now, though earlier samples are in doubt too


class _Memory(msgspec.Struct):
    ledger: Ledger = msgspec.field(default_factory=Ledger)
    cutter: WindowCutter | None = None
    parts: list[Part] = []
    attention: Attention = msgspec.field(default_factory=Attention)
    skipped_s: float = 0.0  # when the last window began, if it was not looked at
    stays: dict[str, Floats] = {}
    unwrapping: Floats = msgspec.field(default_factory=lambda: np.zeros(2))
    pitch_offsets: list[tuple[float, list[float]]] = []  # of the last windows, with their ends
    collective_s: float = math.inf  # when the pitches were first compared
    individual_s: float = math.inf
    seen_s: float = -math.inf
    passed_s: float = -math.inf


class SignalChecker:
    """`observe` may run ahead of `apply` by `hindsight_s`: a verdict then reaches that far back."""

    learned_from = ()  # see `drop_outdated`
    migrations = ([added("parts.*.is_gusty", True)], [added("ledger.tallies.*.latest_s")])

    def __init__(self, config: Config, hindsight_s: float = 0.0) -> None:
        self.config = config
        self._hindsight_s = hindsight_s
        self.memory = _Memory()
        self._checked = frozenset(
            name for name in SI_UNITS if not name.endswith(_UNCHECKED)
        ).difference(config.cleaning.trusted)
        self._is_hasty = self._is_unsettled = False

    @property
    def reach_s(self) -> float:
        cutter = self.memory.cutter
        return min(self._hindsight_s, _MOST_HELD_SAMPLES / cutter.rate_hz) if cutter else 0.0

    def drop_outdated(self, changes: Changes) -> Iterator[tuple[str, str]]:
        """Any change may be the fix, so every signal gets a new hearing."""
        if reason := changes.of(_RESTS_ON):
            had_spells, self.memory = bool(self.memory.ledger.spells), _Memory()
            if had_spells:
                yield "verdicts", reason

    def observe(self, block: Block, raw: Mapping[str, Floats]) -> None:
        """`raw` has the signals before the cleaner marked any samples."""
        memory = self.memory
        if not len(block):
            return
        if block.restart or memory.cutter is None:
            self.conclude()
            rate_hz = sample_rate(block.time)
            memory.cutter = WindowCutter(rate_hz, float(block.time[0])) if rate_hz > 0 else None
        memory.seen_s = float(block.time[-1])
        signals = {
            name: values
            for name, values in block.signals.items()
            if name in self._checked and block.slow_rates_hz.get(name, 1) >= _SLOWEST_SIGNAL_HZ
        }
        if not signals or memory.cutter is None or memory.cutter.rate_hz < SLOWEST_RATE_HZ:
            return
        events = sorted(self._find_stays(block, signals, raw), reverse=True)
        if source := angle_signal(signals, self.config):
            signals[ANGLE] = self._unwrapped(source, signals[source])
        cutter = memory.cutter
        stretches = cutter.cut(block, signals, raw)
        wanted = self._wanted(cutter, stretches.tallies[:-1])
        for index, end_s in enumerate(stretches.ends_s):
            self._note_stays(events, end_s)
            if next(wanted):
                cutter.fill(stretches, index)
                self._look(cutter, end_s)
            cutter.begin(end_s)
        cutter.fill(stretches, len(stretches.ends_s))
        self._note_stays(events, math.inf)

    def conclude(self, *, in_haste: bool = False) -> None:
        """At the end of a recording. `in_haste`, a few seconds are enough to set a signal aside."""
        memory, self._is_hasty, self._is_unsettled = self.memory, in_haste, False
        if cutter := memory.cutter:
            # The last sample of a recording is passed on before the next one begins.
            end_s = memory.seen_s + 0.5 / cutter.rate_hz
            shortest_s = 0.0 if in_haste else WINDOW_S / 2
            is_long = end_s - cutter.start_s >= shortest_s
            if is_long and next(self._wanted(cutter, cutter.tallies[None])):
                self._look(cutter, end_s, shortest_s)
            self._close_span(end_s)
            if self._is_unsettled:
                memory.attention.looked(is_turning=False, is_unsettled=True)
            memory.cutter = None

    def is_settled(self, time: Floats) -> bool:
        """No verdict to come can reach back to these samples."""
        return not len(time) or time[-1] < self.memory.seen_s - self.reach_s

    def apply(self, block: Block) -> Iterator[Checked]:
        """The block, cut wherever a signal is set aside or taken back."""
        memory, cuts = self.memory, {0, len(block)}
        if memory.ledger.spells:
            changes_s = [*memory.ledger.changes_s(), memory.individual_s]
            cuts.update(np.searchsorted(block.time, changes_s).tolist())
        if len(cuts) <= 2:
            yield self._set_aside(block)
        else:
            yield from (self._set_aside(block.cut(*ends)) for ends in pairwise(sorted(cuts)))

    def _set_aside(self, block: Block) -> Checked:
        memory, before_s = self.memory, self.memory.passed_s
        if len(block):
            memory.passed_s = float(block.time[-1])
        now_s, ledger = memory.passed_s, memory.ledger
        spells = ledger.advance(now_s) if ledger.spells else []
        individual = None
        if memory.collective_s <= now_s:
            individual = memory.individual_s <= now_s
        signals, as_read, stood_in = with_stand_ins(block, spells, bool(individual), self.config)
        slow_rates_hz = dict(block.slow_rates_hz)
        if "rotor_speed" in signals.keys() - block.signals.keys() and (
            rate_hz := slow_rates_hz.get("generator_speed")
        ):
            slow_rates_hz["rotor_speed"] = rate_hz
        return Checked(
            block=replace(block, signals=signals, slow_rates_hz=slow_rates_hz),
            bad_signals=ledger.told(spells),
            as_read=as_read,
            stood_in=stood_in,
            now_s=max(now_s, 0.0),
            individual_pitch=individual,
            too_late=tuple(
                spell.bad
                for spell in spells
                if before_s < spell.from_s and spell.bad.start_s + 1 < spell.from_s
            ),
        )

    def _unwrapped(self, source: str, values: Floats) -> Floats:
        if source != "azimuth":
            turn = math.tau / (self.config.azimuth.counts_per_revolution or 1)
            values = product_azimuth(values * turn, self.config.conventions)
        angle = np.empty(len(values))
        bins.unwrap(self.memory.unwrapping, values, angle)
        return angle

    def _find_stays(
        self, block: Block, signals: Mapping[str, Floats], raw: Mapping[str, Floats]
    ) -> Iterator[tuple[float, str, float, float]]:
        """Sample by sample, so that a dropout is out of use within seconds."""
        config, states = self.config, self.memory.stays
        speed = block.signals.get("rotor_speed")
        if speed is None and config.turbine.gear_ratio and "generator_speed" in block.signals:
            speed = block.signals["generator_speed"] / config.turbine.gear_ratio
        turning = np.ones(len(block), np.bool_) if speed is None else speed > TURNING_RAD_S
        patience_s = config.cleaning.frozen_s / 2
        may_trim = config.service.mode != "observe" or "blade1_trim" in block.signals
        trim_rad = math.radians(1.5 * config.limits.max_offset_deg) if may_trim else 0.0
        for name in signals:
            others = [raw[n] for n in PITCHES if n != name and n in raw] if name in PITCHES else []
            if len(others) == 2 or (name in _NEVER_STILL and speed is not None):
                if name not in states:
                    states[name] = np.zeros(stays.STATE_SIZE)
                second, third = others or (None, None)
                for now_s, since_s, value in stays.find_stays(
                    states[name],
                    block.time,
                    turning,
                    raw[name],
                    patience_s,
                    second,
                    third,
                    trim_rad,
                ):
                    yield now_s, name, since_s, value

    def _note_stays(self, events: list[tuple[float, str, float, float]], before_s: float) -> None:
        ledger = self.memory.ledger
        while events and events[-1][0] < before_s:
            now_s, name, since_s, value = events.pop()
            if spell := ledger.open_spell(_STAYS, name):
                ledger.end(spell, now_s, now_s, self.reach_s)
            if math.isnan(value):
                continue
            symptom = standing(name, value, "while the rotor turns")
            if name in PITCHES:
                symptom = standing(name, value, "while the other blades pitch")
                symptom = symptom._replace(advice=pitch.SENSOR_OR_DRIVE)
            ledger.begin(_STAYS, name, symptom, since_s, now_s, self.reach_s)
            self._keep_offset(ledger.spells[-1])

    def _wanted(self, cutter: WindowCutter, tallies: Floats) -> Iterator[bool]:
        """Ask for each window when its turn has come. The service has the time to judge all."""
        memory = self.memory
        if not self._hindsight_s:
            yield from [True] * len(tallies)
            return
        for stir in memory.attention.compare(cutter.names, tallies):
            if not (is_wanted := memory.attention.wants(stir)):
                memory.skipped_s, memory.parts = cutter.start_s, []
            yield is_wanted

    def _look(self, cutter: WindowCutter, end_s: float, shortest_s: float = WINDOW_S / 2) -> None:
        memory = self.memory
        if window := cutter.window(end_s, shortest_s):
            if memory.skipped_s:
                memory.ledger.vouch(_WINDOW_CHECKS, memory.skipped_s)
            memory.skipped_s, self._is_unsettled = 0.0, False
            self._judge(window)
            memory.attention.looked(window.is_turning, self._is_unsettled)

    def _judge(self, window: Window) -> None:
        memory, ledger = self.memory, self.memory.ledger
        for spell in ledger.spells:
            if spell.until_s == math.inf and spell.bad.signal not in window.mean:
                ledger.end(spell, window.start_s, window.end_s, self.reach_s)  # no longer recorded
                memory.stays.pop(spell.bad.signal, None)
        for name in self._stood_still(window):
            window.drop(name)
            window.rejected.pop(name, None)
        for check, run in _WINDOW_CHECKS.items():
            self._weigh(check, run(window, self.config), window)
        self._follow_pitch(window)
        is_whole = memory.cutter is not None and len(window.time) == memory.cutter.size
        if joins := window.is_working and is_whole:
            memory.parts.append(Part.of(window, self.config))
        if len(memory.parts) == spans.WINDOWS or not joins:
            self._close_span(window.end_s)

    def _stood_still(self, window: Window) -> set[str]:
        ledger = self.memory.ledger
        return {
            bad.signal
            for bad in (spell.bad for spell in ledger.spells if spell.check == _STAYS)
            if bad.end_s is None or bad.end_s > window.start_s
        }

    def _close_span(self, end_s: float) -> None:
        parts, self.memory.parts = self.memory.parts, []
        if len(parts) >= spans.FEWEST_WINDOWS:
            span = Span(parts, end_s, self.config)
            for check, run in _SPAN_CHECKS.items():
                self._weigh(check, run(span, self.config), span)

    def _weigh(self, check: str, symptoms: Symptoms, judged: Window | Span) -> None:
        ledger, suspected, reach_s = self.memory.ledger, [], self.reach_s
        known, seen = len(ledger.spells), (judged.start_s, judged.end_s)
        for name, symptom in symptoms:
            if symptom:
                suspected.append(name)
                symptom = symptom._replace(patience=1) if self._is_hasty else symptom
            self._is_unsettled |= ledger.weigh(check, name, symptom, seen, reach_s)
        for spell in ledger.spells[known:]:
            self._keep_offset(spell)
        still_open = (s for s in ledger.spells if s.check == check and s.until_s == math.inf)
        for name in (*suspected, *(spell.bad.signal for spell in still_open)):
            judged.drop(name)

    def _follow_pitch(self, window: Window) -> None:
        memory, individual = self.memory, pitch.has_individual_pitch(window)
        since_s = window.end_s - self.reach_s
        if individual is not None:
            memory.collective_s = min(memory.collective_s, since_s)
        if individual:
            memory.individual_s = min(memory.individual_s, since_s)
        if window.is_working and all(name in window for name in PITCHES):
            means = [window.mean[name] for name in PITCHES]
            offsets = [1.5 * mean - sum(means) / 2 for mean in means]
            memory.pitch_offsets = [*memory.pitch_offsets[-3:], (window.end_s, offsets)]

    def _keep_offset(self, spell: Spell) -> None:
        if spell.bad.signal in PITCHES:
            for end_s, offsets in self.memory.pitch_offsets:
                if end_s <= spell.bad.start_s + 1:
                    spell.offset_rad = offsets[PITCHES.index(spell.bad.signal)]

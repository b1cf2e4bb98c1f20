"""Screens each block, holding back the few samples that it needs to look ahead."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from cext import screen
from edge.config import Config
from edge.preprocessing.cleaning_rules import rule_for
from edge.preprocessing.conventions import apply_conventions
from edge.preprocessing.elapsed_time import RATE_SAMPLES, ElapsedTime, sample_rate
from firmware_io.block import Block, Burst, Flags, Floats

STANDSTILL = 0.15  # rad/s of the rotor; below it any signal may be constant
GENERATOR_STANDSTILL = 15.0  # rad/s, for a gearbox of unknown ratio


@dataclass(frozen=True, slots=True)
class SignalQuality:
    """How many samples of a signal there were, and how many were not data, by cause."""

    samples: int
    missing: int
    wild: int
    frozen: int
    saturated: int
    out_of_range: int

    @property
    def usable(self) -> int:
        marked = self.wild + self.frozen + self.saturated + self.out_of_range
        return self.samples - self.missing - marked


@dataclass(frozen=True, slots=True)
class CleanedBlock(Block):
    raw: Mapping[str, Floats] = field(default_factory=dict)  # with no sample marked


class _Recording(msgspec.Struct):
    """What is forgotten at a restart."""

    restart: bool = False  # still to be passed on
    rate_hz: float = math.nan
    names: list[str] = []
    slow_rates_hz: dict[str, float] = {}
    held_time: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    held: Floats = msgspec.field(default_factory=lambda: np.empty((0, 0)))
    channels: Floats = msgspec.field(default_factory=lambda: np.empty((0, screen.STATE_SIZE)))


class _Memory(msgspec.Struct):
    clock: ElapsedTime = msgspec.field(default_factory=ElapsedTime)
    recording: _Recording = msgspec.field(default_factory=_Recording)
    earlier_counts: dict[str, list[int]] = {}


class Cleaner:
    """The samples that are held back when a restart comes are dropped."""

    learned_from = ()  # it has the clock that all saved times count on, so it is never dropped

    def __init__(self, config: Config) -> None:
        self.config = config
        self.memory = _Memory()
        self._rules_made_for: tuple[list[str], float] | None = None
        self._rules = np.empty((0, screen.RULE_SIZE))

    def clean(self, block: Block, more: Sequence[Block] = ()) -> CleanedBlock:
        """`more` go on from the block with the same signals. Joining them here saves a copy."""
        memory = self.memory
        if block.restart:
            memory.earlier_counts = self._counts()
            memory.recording = _Recording(restart=True)
        recording = memory.recording
        unbegun = not len(recording.held_time) and math.isnan(recording.rate_hz)
        time = np.concatenate([each.time for each in (block, *more)]) if more else block.time
        time = memory.clock.elapsed(time, recording.restart and unbegun)
        recording.slow_rates_hz.update(block.slow_rates_hz)
        time, values = self._after_held(time, (block, *more))
        waiting = math.isnan(recording.rate_hz) and len(time) < RATE_SAMPLES + screen.LOOK_AHEAD
        ready = 0 if waiting else max(len(time) - screen.LOOK_AHEAD, 0)
        return self._release(time, values, ready, self._on_our_clock(block.bursts))

    def flush(self) -> CleanedBlock:
        """The samples that were held back, at the end of the data."""
        recording = self.memory.recording
        no_future = np.full((len(recording.names), screen.LOOK_AHEAD), np.nan)
        values = np.hstack((recording.held, no_future))
        return self._release(recording.held_time, values, len(recording.held_time), ())

    def quality(self) -> dict[str, SignalQuality]:
        """For each signal as it arrived, over all recordings so far."""
        return {name: SignalQuality(*counts) for name, counts in self._counts().items()}

    @property
    def dropped_samples(self) -> int:
        """Samples whose time was missing or did not rise."""
        return self.memory.clock.dropped

    def _counts(self) -> dict[str, list[int]]:
        counts, recording = dict(self.memory.earlier_counts), self.memory.recording
        for name, channel in zip(recording.names, recording.channels, strict=True):
            total = channel[: len(screen.COUNTS)] + counts.get(name, 0)
            counts[name] = [int(count) for count in total]
        return counts

    def _on_our_clock(self, bursts: tuple[Burst, ...]) -> tuple[Burst, ...]:
        clock = self.memory.clock
        if not bursts:
            return ()
        if clock.origin is None:
            clock.origin = bursts[0].time_s
        return tuple(replace(burst, time_s=burst.time_s - clock.origin) for burst in bursts)

    def _after_held(self, time: Floats, blocks: Sequence[Block]) -> tuple[Floats, Floats]:
        """The held samples and then the new ones, one row to a signal."""
        recording = self.memory.recording
        known, held = recording.held.shape
        if new := [name for name in blocks[0].signals if name not in recording.names]:
            recording.names = recording.names + new
            recording.channels = np.pad(recording.channels, ((0, len(new)), (0, 0)))
        values = np.empty((len(recording.names), held + len(time)))
        values[:known, :held] = recording.held
        values[known:, :held] = np.nan
        for block in blocks:
            place = slice(held, held := held + len(block))
            for row, name in enumerate(recording.names):
                values[row, place] = block.signals.get(name, np.nan)
        time = np.concatenate((recording.held_time, time))
        dropped = np.isnan(time)
        if dropped.any():
            return time[~dropped], np.ascontiguousarray(values[:, ~dropped])
        return time, values

    def _release(
        self, time: Floats, values: Floats, ready: int, bursts: tuple[Burst, ...]
    ) -> CleanedBlock:
        recording = self.memory.recording
        recording.held_time = time[ready:].copy()
        recording.held = values[:, ready : len(time)].copy()
        time = time[:ready]
        marks = np.zeros((len(values), ready), np.bool_)
        restart = False
        if ready:
            if math.isnan(recording.rate_hz):
                recording.rate_hz = sample_rate(time)
            turning = self._turning(values[:, :ready])
            screen.screen(recording.channels, self._current_rules(), time, turning, values, marks)
            restart, recording.restart = recording.restart, False
        raw = dict(zip(recording.names, values[:, :ready], strict=True))
        marked = {
            recording.names[row]: np.where(marks[row], np.nan, values[row, :ready])
            for row in np.flatnonzero(marks.any(axis=1)).tolist()
        }
        raw = apply_conventions(raw, self.config)
        signals = raw | apply_conventions(marked, self.config)
        return CleanedBlock(time, signals, restart, dict(recording.slow_rates_hz), bursts, raw)

    def _turning(self, values: Floats) -> Flags:
        """True unless a speed signal, or failing that the power, says otherwise."""
        names, gear_ratio = self.memory.recording.names, self.config.turbine.gear_ratio
        for name, limit in (
            ("rotor_speed", STANDSTILL),
            ("generator_speed", STANDSTILL * gear_ratio if gear_ratio else GENERATOR_STANDSTILL),
            ("power", 1.0),
        ):
            if name in names:
                still: Flags = np.abs(values[names.index(name)]) < limit
                return ~still
        return np.ones(values.shape[1], np.bool_)

    def _current_rules(self) -> Floats:
        recording = self.memory.recording
        if self._rules_made_for != (recording.names, recording.rate_hz):
            self._rules_made_for = (recording.names, recording.rate_hz)
            settings = self.config.cleaning
            rules = [rule_for(name, settings, recording.rate_hz) for name in recording.names]
            self._rules = np.array(rules, np.float64).reshape(-1, screen.RULE_SIZE)
        return self._rules

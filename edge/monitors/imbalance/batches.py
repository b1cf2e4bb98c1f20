"""Cuts steady turns into batches, each with its 1P phasors and the noise beside them."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import compress
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from cext import per_turn
from edge.config import Config
from edge.monitors.imbalance import channels
from edge.monitors.imbalance.liveness import JUDGED, Liveness, spectrum_shapes
from edge.monitors.imbalance.rotor import Rotor
from edge.operating_state import SAMPLES_PER_REVOLUTION, Revolutions
from firmware_io.block import Complexes, Floats
from firmware_io.signals import per_blade

TURNS = 16
FEWEST_TURNS = 8
RESONANCE_BAND = 0.1  # either side of the tower frequency, where the 1P's phase swings
_STANDARD_AIR = 1.225
_AT_ONCE = 64  # batches
_OVERLAP = 2  # each turn's phasor is taken through a window three turns long
_EXPONENTS = np.array([channel.speed_exponent for channel in channels.CHANNELS])
_END, _DURATION, _PITCH, _WIND, _DENSITY, _FLAP, _TRIM_RE, _TRIM_IM, _POWER, _RATE = range(10)
_FACTS = _RATE + 1
_AVERAGED = (
    *("wind_speed", "air_density", "power"),
    *(name for quantity in ("flap_moment", "pitch", "trim") for name in per_blade(quantity)),
)
_ROUNDING = 3e-4  # of a signal's range: what rounding and interpolation leave at 1P


def _window() -> Floats:
    """Adds up to a constant from turn to turn, and keeps the tower's resonance out of the 1P."""
    size = SAMPLES_PER_REVOLUTION
    hann = np.sin(np.pi * np.arange(2 * size + 1) / (2 * size)) ** 2
    return np.convolve(hann, np.ones(size)) / size**2


_TURN = np.arange(3 * SAMPLES_PER_REVOLUTION) / SAMPLES_PER_REVOLUTION
_WINDOW_PARTS = (2 * _window() * np.exp(-2j * np.pi * _TURN)).reshape(3, -1)
_FIRST_SAMPLE = np.eye(1, SAMPLES_PER_REVOLUTION)
_DEMODULATE = np.vstack([per_turn.complex_weights(_WINDOW_PARTS), _FIRST_SAMPLE])


@cache
def _orders(turns: int) -> Complexes:
    """Takes per-turn phasors to order 1, then to its neighbours in pairs, nearest first."""
    steps = np.array([0] + [side * k for k in range(1, turns // 4 + 1) for side in (1, -1)])
    gain = np.abs(np.exp(-2j * np.pi * np.outer(steps / turns, _TURN)) @ _window())
    spin = np.exp(-2j * np.pi * np.outer(steps / turns, np.arange(turns)))
    return np.asarray(spin / (turns * gain[:, None]), dtype=np.complex128)


@cache
def _trend(turns: int) -> Floats:
    """Takes per-turn values to the cubic that fits them."""
    powers = np.vander(np.linspace(-1, 1, turns), 4)
    return np.asarray(powers @ np.linalg.pinv(powers))


class Conditions(msgspec.Struct, frozen=True):
    """Means over a stretch of running. NaN where the signal was missing."""

    speed_rad_s: float = msgspec.field(name="speed")
    pitch_deg: float
    wind_m_s: float = msgspec.field(name="wind_mps")
    air_density: float
    flap_nm: float
    power_w: float = math.nan
    sway_hz: float = math.nan  # the tower's frequency, sought only where the config lacks it

    @property
    def relative_density(self) -> float:
        """1 in standard air, and where the density is not measured."""
        return 1.0 if math.isnan(self.air_density) else self.air_density / _STANDARD_AIR


class Batch(msgspec.Struct, frozen=True):
    """Phasors are divided by the rotor speed to each channel's exponent."""

    start_s: float
    end_s: float
    turns: int
    conditions: Conditions
    trim: complex  # the pitch offsets that were applied, in degrees
    trim_noise: float
    channels: tuple[str, ...]
    phasors: Complexes  # (channels)
    neighbours: Complexes  # (orders, channels): noise like the phasors', without the 1P
    floor: Floats  # (channels): noise power below which rounding and interpolation rule
    dead: tuple[str, ...] = ()  # channels that are left out, having long shown only noise
    is_placed: bool = True  # its azimuth counts from blade 1


class _Run(NamedTuple):
    """Turns in a row, with only the channels that any of them has."""

    names: tuple[str, ...]
    parts: Complexes  # (channels, turns, 4): the 1P under each third of the window, and the floor
    facts: Floats  # (turns, _FACTS)
    waves: dict[str, Floats]  # the samples of the JUDGED channels


class Batcher(msgspec.Struct):
    """Holds the turns that do not fill a batch yet."""

    parts: Complexes = msgspec.field(
        default_factory=lambda: np.empty((0, len(channels.NAMES), 4), np.complex128)
    )
    facts: Floats = msgspec.field(default_factory=lambda: np.empty((0, _FACTS)))
    waves: Floats = msgspec.field(
        default_factory=lambda: np.empty((0, len(JUDGED), SAMPLES_PER_REVOLUTION))
    )
    liveness: Liveness = msgspec.field(default_factory=Liveness)
    resonant_turns: int = 0
    seeks_tower: bool = False
    is_placed: bool = True

    def take(
        self,
        turns: Revolutions,
        suspects: Mapping[str, float],
        config: Config,
        is_placed: bool = True,
        rate_hz: float = math.nan,
    ) -> Iterator[Batch]:
        if is_placed != self.is_placed:
            yield from self.flush()
            self.is_placed = is_placed
        run = _summarize(turns, suspects, config, rate_hz, self._held())
        usable = turns.steady.copy()
        self.seeks_tower = config.turbine.tower_frequency_hz is None
        if config.turbine.tower_frequency_hz:
            ratio = 1 / (turns.duration_s * config.turbine.tower_frequency_hz)
            resonant = usable & (np.abs(ratio - 1) < RESONANCE_BAND)
            self.resonant_turns += int(np.count_nonzero(resonant))
            usable &= ~resonant
        held, start, end = len(self.facts), 0, len(run.facts)
        for stop in (*(held + np.flatnonzero(~(usable & turns.follows))).tolist(), end):
            while count := min(max(stop - start - _OVERLAP, 0) // TURNS, _AT_ONCE):
                yield from self._batches(run, start, count, TURNS + _OVERLAP)
                start += count * TURNS
            if stop < end:
                yield from self._rest(run, start, stop)
                start = stop if usable[stop - held] else stop + 1
        self._hold(run, start)

    def flush(self) -> Iterator[Batch]:
        run = self._held()
        self._hold(run, len(run.facts))
        yield from self._rest(run, 0, len(run.facts))

    def _held(self) -> _Run:
        there = np.isfinite(self.parts[:, :, 3].real).any(axis=0)
        names = tuple(compress(channels.NAMES, np.asarray(there)))
        waves = {name: self.waves[:, row] for row, name in enumerate(JUDGED) if name in names}
        return _Run(names, self.parts[:, there].swapaxes(0, 1), self.facts, waves)

    def _hold(self, run: _Run, start: int) -> None:
        self.facts = run.facts[start:].copy()
        self.parts = np.full((len(self.facts), *self.parts.shape[1:]), np.nan, np.complex128)
        self.parts[:, _columns(run.names)] = run.parts[:, start:].swapaxes(0, 1)
        self.waves = np.full((len(self.facts), *self.waves.shape[1:]), np.nan)
        for name, samples in run.waves.items():
            self.waves[:, JUDGED.index(name)] = samples[start:]

    def _rest(self, run: _Run, start: int, stop: int) -> Iterator[Batch]:
        if stop - start >= FEWEST_TURNS + _OVERLAP:
            yield from self._batches(run, start, 1, stop - start)

    def _batches(self, run: _Run, start: int, count: int, turns: int) -> Iterator[Batch]:
        """This many are worked out together, along a first axis."""
        used, named = turns - _OVERLAP, run.names
        span = slice(start, start + count * used + _OVERLAP)
        facts = run.facts[span][1:-1].reshape(count, used, _FACTS)
        orders, floors = _spectra(run.parts[:, span], facts, _EXPONENTS[_columns(named)])
        is_present = np.isfinite(orders[:, 0]).tolist()
        trims = facts[..., _TRIM_RE] + 1j * facts[..., _TRIM_IM]
        trims[np.isnan(trims)] = 0
        # Individual pitch control makes the offsets jitter; a ramp or a step must not count.
        steps = np.sort(np.abs(trims[:, 1:] - trims[:, :-1]))
        jitters = (steps[:, used // 2] / math.sqrt(used)).tolist()
        trims, means = (trims.sum(axis=1) / used).tolist(), (facts.sum(axis=1) / used).tolist()
        speeds = ((math.tau / facts[..., _DURATION]).sum(axis=1) / used).tolist()
        sway_orders = [math.nan] * count
        waves = {name: samples[span] for name, samples in run.waves.items()}
        if self.seeks_tower and channels.SIDE_SIDE in waves:
            members = used * np.arange(count)[:, None] + np.arange(turns)
            sway_orders = _mode_orders(waves[channels.SIDE_SIDE][members]).tolist()
        for at, shapes in enumerate(spectrum_shapes(waves, turns, used) or [{}] * count):
            flat, mean = self.liveness.flat(shapes), means[at]
            names, lines, floor = named, orders[at].copy(), floors[at].copy()
            if flat or not all(is_present[at]):
                kept = [i for i, name in enumerate(named) if is_present[at][i] and name not in flat]
                names = tuple(named[i] for i in kept)
                lines, floor = lines.take(kept, axis=1), floor.take(kept)
            if share := _aliased_share(facts[at], mean[_DURATION]):
                floor *= 1 + (share / _ROUNDING) ** 2
            yield Batch(
                start_s=facts.item(at, 0, _END) - facts.item(at, 0, _DURATION),
                end_s=facts.item(at, -1, _END),
                turns=used,
                conditions=Conditions(
                    speeds[at],
                    mean[_PITCH],
                    mean[_WIND],
                    mean[_DENSITY],
                    mean[_FLAP],
                    power_w=mean[_POWER],
                    sway_hz=sway_orders[at] / mean[_DURATION],
                ),
                trim=trims[at],
                trim_noise=jitters[at],
                channels=names,
                phasors=lines[0],
                neighbours=lines[1:],
                floor=floor,
                dead=self.liveness.dead,
                is_placed=self.is_placed,
            )


def _summarize(
    turns: Revolutions, suspects: Mapping[str, float], config: Config, rate_hz: float, held: _Run
) -> _Run:
    """The held turns, and then these."""
    samples = {name: turns.samples[name] for name in channels.SIGNALS if name in turns.samples}
    for name in samples.keys() & suspects.keys():
        samples[name] = np.where(turns.end_s[:, None] < suspects[name], samples[name], np.nan)

    derived = channels.derive(samples, config.conventions.blade_angles)
    names = tuple(name for name in channels.NAMES if name in derived or name in held.names)
    absent = np.full((len(turns), SAMPLES_PER_REVOLUTION), np.nan)
    signals, before = {name: derived.get(name, absent) for name in names}, len(held.facts)
    parts = np.full((len(names), before + len(turns), 4), np.nan, np.complex128)
    parts[[names.index(name) for name in held.names], :before] = held.parts
    if names:
        sums = per_turn.weighted_sums(signals.values(), _DEMODULATE)
        parts[:, before:, :3] = sums[..., :-1].view(np.complex128)
        ranges = per_turn.peak_to_peak(signals.values())
        parts[:, before:, 3] = _ROUNDING * ranges + 1e-6 * np.abs(sums[..., -1])
    unheld = np.full((before, SAMPLES_PER_REVOLUTION), np.nan)
    waves = {
        name: np.concatenate([held.waves.get(name, unheld), signals[name]])
        for name in JUDGED
        if name in signals
    }
    facts = np.concatenate([held.facts, _facts(turns, samples, config, rate_hz)])
    return _Run(names, parts, facts, waves)


def _facts(
    turns: Revolutions, samples: Mapping[str, Floats], config: Config, rate_hz: float
) -> Floats:
    count = len(turns)
    names = [name for name in _AVERAGED if name in samples]
    means = np.full((len(_AVERAGED), count), np.nan)
    if names:
        means[[_AVERAGED.index(name) for name in names]] = per_turn.means(
            samples[name] for name in names
        )
    others, flaps, pitches, trims = means.reshape(4, 3, count)
    facts = np.empty((_FACTS, count))
    facts[_END], facts[_DURATION], facts[_RATE] = turns.end_s, turns.duration_s, rate_hz
    facts[_WIND], facts[_DENSITY], facts[_POWER] = others
    facts[_FLAP] = flaps.sum(axis=0) / 3
    seen = np.isfinite(pitches)
    with np.errstate(invalid="ignore"):
        facts[_PITCH] = np.degrees(np.where(seen, pitches, 0).sum(axis=0)) / seen.sum(axis=0)
    directions = np.array(Rotor(config.conventions).directions) * math.degrees(2 / 3)
    trim = directions @ trims
    trim = np.where(np.isnan(trim), directions @ pitches, trim)
    facts[_TRIM_RE], facts[_TRIM_IM] = trim.real, trim.imag
    return facts.T


@cache
def _columns(names: tuple[str, ...]) -> NDArray[np.intp]:
    return np.array([channels.NAMES.index(name) for name in names], np.intp)


def _mode_orders(samples: Floats) -> Floats:
    """The highest peak of each batch's spectrum that is no harmonic of the rotor; NaN if none."""
    series, lines = samples.reshape(len(samples), -1), 4 * samples.shape[1]  # to an order
    series = (series - series.mean(axis=1, keepdims=True)) * np.hanning(series.shape[1])
    power = np.abs(np.fft.rfft(series, 4 * series.shape[1])[:, : 8 * lines]) ** 2
    orders = np.arange(power.shape[1]) / lines
    harmonic = np.min([np.abs(orders - order) for order in (1, 3, 6)], axis=0) < 0.12
    band = (orders > 0.5) & (orders < 7)
    peaks = (power > np.roll(power, 1, 1)) & (power > np.roll(power, -1, 1)) & band & ~harmonic
    heights = np.where(peaks, power, 0)
    is_clear = heights.max(axis=1) > 30 * np.median(power[:, band], axis=1)
    return np.where(is_clear, orders[heights.argmax(axis=1)], np.nan)


def _aliased_share(facts: Floats, turn_s: float) -> float:
    """How much of a signal's range slow sampling may have folded onto 1P in these turns.

    With n samples to a turn, orders n - 1 and n + 1 land on 1P, and a rotor has orders 3, 6 and 9.
    They add up there only while the samples keep falling at the same azimuths.
    """
    rate_hz = facts.item(0, _RATE)
    samples = rate_hz * turn_s
    if not 1.5 < samples < 10.5 or round(samples) % 3 == 0:
        return 0.0
    order = 3 * round(samples / 3)
    in_step = abs(np.exp(2j * np.pi * rate_hz * facts[:, _END]).mean())
    return float(0.3 * (3 / order) ** 2 * in_step)


def _spectra(
    parts: Complexes, facts: Floats, exponents: NDArray[np.intp]
) -> tuple[Complexes, Floats]:
    """(batches, orders, channels) with 1P first, and each channel's floor. NaN if it is missing."""
    (count, turns, _), speeds = facts.shape, math.tau / facts[..., _DURATION]
    # A little of each gust leaks through the window. The speed follows the same gusts from turn
    # to turn, so dividing by more than its trend would turn that leak into a false, steady 1P.
    scale = np.exp(-exponents[:, None, None] * (_trend(turns) @ np.log(speeds)[..., None])[..., 0])
    shape = len(parts), count, turns
    phasors = (parts[:, :-2, 0] + parts[:, 1:-1, 1] + parts[:, 2:, 2]).reshape(shape) * scale
    floors = ((parts[:, 1:-1, 3].real.reshape(shape) * scale).sum(axis=2) / turns) ** 2
    return _orders(turns) @ phasors.transpose(1, 2, 0), floors.T

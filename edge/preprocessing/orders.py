"""The 1P, 2P and 3P of each signal, and its order spectrum, over all steady production."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from cext.resample.phasors import order_phasors
from edge.memory import ROTOR_POSITION, Changes, signals
from edge.operating_state import SAMPLES_PER_REVOLUTION, OperatingState
from firmware_io.block import Complexes, Flags, Floats

ORDERS = (1, 2, 3)
HOP_TURNS = 8  # a spectrum spans two hops, so it has 16 lines to an order
HIGHEST_ORDER = 8  # the resampler is flat up to here
SAMPLES_PER_CYCLE = 2.5  # an order that was sampled more thinly is not reported
CLEAR_LINE = 2.2  # standard errors by which successive hops must agree in phase

_KINDS = ("_moment", "_acceleration", "_velocity", "rotor_speed", "generator_speed", "power")
_LINES = 2 * HOP_TURNS * HIGHEST_ORDER + 1
_WINDOW = np.hanning(2 * HOP_TURNS * SAMPLES_PER_REVOLUTION + 1)[:-1]

# The columns of the sums over turns, each of which has one value for every signal and order.
_TURNS, _SAMPLES, _ABSOLUTE_TURNS, _ABSOLUTE, _STRETCH, _STRETCHES = range(6)
_PAIRS, _PRODUCTS, _SQUARES = range(6, 9)


@dataclass(frozen=True, slots=True)
class Spectrum:
    orders: Floats
    amplitude: Floats  # SI; a steady line reads its own amplitude
    revolutions: int


class _Memory(msgspec.Struct):
    names: list[str] = []
    sums: Complexes = msgspec.field(default_factory=lambda: np.zeros((0, 9, len(ORDERS)), complex))
    power: Floats = msgspec.field(default_factory=lambda: np.zeros((0, _LINES)))
    recent: Floats = msgspec.field(  # unbroken steady turns that the next spectrum needs
        default_factory=lambda: np.zeros((0, 0, SAMPLES_PER_REVOLUTION))
    )


class OrderTracker:
    learned_from = ROTOR_POSITION

    def __init__(self) -> None:
        self.memory = _Memory()

    def drop_outdated(self, changes: Changes) -> Iterator[tuple[str, str]]:
        if reason := changes.of(signals(*self.memory.names)):
            self.memory = _Memory()
            yield "and spectra", reason

    def update(self, state: OperatingState) -> None:
        turns = state.revolutions
        if not len(turns):
            return
        self._admit([name for name in turns.samples if any(kind in name for kind in _KINDS)])
        samples = np.empty((len(self.memory.names), len(turns), SAMPLES_PER_REVOLUTION))
        for row, name in enumerate(self.memory.names):
            samples[row] = turns.samples.get(name, np.nan)
        samples[:, ~turns.steady] = np.nan
        self._add_turns(samples, state)
        self._add_hops(samples, turns.follows, turns.steady)

    def orders(self) -> dict[str, dict[str, dict[str, float | None]]]:
        """A signal holds amplitude * cos(order * azimuth + phase)."""
        found: dict[str, dict[str, dict[str, float | None]]] = {}
        for name, sums in zip(self.memory.names, self.memory.sums, strict=True):
            for order, column in zip(ORDERS, sums.T, strict=True):
                if order <= _highest_order(column):
                    found.setdefault(name, {})[str(order)] = _line(column)
        return found

    def spectra(self) -> dict[str, Spectrum]:
        """Welch's average. A signal needs 16 steady turns in a row to have one."""
        memory, found = self.memory, {}
        orders = np.arange(_LINES, dtype=np.float64) / (2 * HOP_TURNS)
        for name, sums, power in zip(memory.names, memory.sums, memory.power, strict=True):
            column = sums[:, 0]
            if pairs := column[_PAIRS].real:
                shown = orders <= _highest_order(column)
                amplitude = np.sqrt(power[shown] / pairs) * (2 / _WINDOW.sum())
                found[name] = Spectrum(orders[shown], amplitude, int(column[_TURNS].real))
        return found

    def _admit(self, names: list[str]) -> None:
        memory = self.memory
        if new := [name for name in names if name not in memory.names]:
            rows, same = (0, len(new)), (0, 0)
            memory.names = memory.names + new
            memory.sums = np.pad(memory.sums, (rows, same, same))
            memory.power = np.pad(memory.power, (rows, same))
            memory.recent = np.pad(memory.recent, (rows, same, same), constant_values=np.nan)

    def _add_turns(self, samples: Floats, state: OperatingState) -> None:
        sums, turns = self.memory.sums, state.revolutions
        phasors = order_phasors(samples, ORDERS)
        good = ~np.isnan(phasors)
        phasors[~good] = 0
        sums[:, _TURNS] += good.sum(axis=1)
        sums[:, _SAMPLES] += (turns.duration_s * state.rate_hz) @ good
        if state.azimuth_is_absolute:
            sums[:, _ABSOLUTE_TURNS] += good.sum(axis=1)
            sums[:, _ABSOLUTE] += phasors.sum(axis=1)
        for number, part in enumerate(np.split(phasors, np.flatnonzero(~turns.follows), axis=1)):
            if number:
                sums[:, _STRETCHES] += np.abs(sums[:, _STRETCH])
                sums[:, _STRETCH] = 0
            sums[:, _STRETCH] += part.sum(axis=1)

    def _add_hops(self, samples: Floats, follows: Flags, steady: Flags) -> None:
        memory = self.memory
        breaks = np.flatnonzero(~follows | ~steady)
        for start, stop in zip([-1, *breaks], [*breaks, len(steady)], strict=True):
            if start < 0:
                run = np.concatenate((memory.recent, samples[:, :stop]), axis=1)
            else:
                run = samples[:, start + (not steady[start]) : stop]
            hops = run.shape[1] // HOP_TURNS
            if hops >= 2:
                self._add_pairs(run[:, : hops * HOP_TURNS], hops)
            memory.recent = run[:, max(hops - 1, 0) * HOP_TURNS :].copy()

    def _add_pairs(self, run: Floats, hops: int) -> None:
        sums, signals = self.memory.sums, len(run)
        turns = run.reshape(signals, hops, HOP_TURNS, SAMPLES_PER_REVOLUTION)
        phasors = order_phasors(turns.mean(axis=2), ORDERS)
        products = phasors[:, 1:] * phasors[:, :-1].conj()
        good = ~np.isnan(products)
        products[~good] = 0
        sums[:, _PAIRS] += good.sum(axis=1)
        sums[:, _PRODUCTS] += products.sum(axis=1)
        sums[:, _SQUARES] += (np.abs(products) ** 2).sum(axis=1)

        halves = run.reshape(signals, hops, len(_WINDOW) // 2)
        segments = np.concatenate((halves[:, :-1], halves[:, 1:]), axis=2)
        segments[~good[:, :, 0]] = 0
        segments -= segments.mean(axis=2, keepdims=True)
        segments *= _WINDOW
        lines = np.fft.rfft(segments)[:, :, :_LINES].view(np.float64)
        squares = np.einsum("shl,shl->sl", lines, lines)
        self.memory.power += squares[:, ::2] + squares[:, 1::2]


def _highest_order(sums: Complexes) -> float:
    return float(sums[_SAMPLES].real / max(sums[_TURNS].real, 1) / SAMPLES_PER_CYCLE)


def _line(sums: Complexes) -> dict[str, float | None]:
    turns, absolute_turns = sums[_TURNS].real, sums[_ABSOLUTE_TURNS].real
    if 2 * absolute_turns >= turns:
        mean = complex(sums[_ABSOLUTE] / absolute_turns)
        return {"amplitude": abs(mean), "phase_deg": math.degrees(cmath.phase(mean))}
    products = complex(sums[_PRODUCTS])
    if abs(products) > CLEAR_LINE * math.sqrt(sums[_SQUARES].real):
        # An angle integrated from speed drifts, and a long mean would cancel the line. The product
        # of successive hops minds neither that nor noise, and its phase tells the drift.
        drift = cmath.phase(products) / math.tau
        amplitude = math.sqrt(abs(products) / sums[_PAIRS].real) / np.sinc(drift)
    else:
        amplitude = (sums[_STRETCHES].real + abs(sums[_STRETCH])) / turns
    return {"amplitude": float(amplitude), "phase_deg": None}

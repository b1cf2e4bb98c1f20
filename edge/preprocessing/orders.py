"""The 1P, 2P and 3P of each signal, and its order spectrum, over all steady production."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import msgspec
import numpy as np

from cext import welch
from cext.resample.phasors import order_phasors
from edge.memory import ROTOR_POSITION, Changes, signals
from edge.operating_state import SAMPLES_PER_REVOLUTION, OperatingState
from firmware_io.block import Complexes, Floats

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
        if len(turns):
            self._admit(list(filter(_has_orders, turns.samples)))
        if not (len(turns) and self.memory.names):
            return
        memory, held = self.memory, self.memory.recent.shape[1]
        samples = np.empty((len(memory.names), held + len(turns), SAMPLES_PER_REVOLUTION))
        samples[:, :held] = memory.recent
        for row, name in enumerate(memory.names):
            samples[row, held:] = turns.samples.get(name, np.nan)
        phasors = order_phasors(samples, ORDERS)
        self._add_turns(phasors[:, held:], state)
        breaks = (held + np.flatnonzero(~(turns.follows & turns.steady))).tolist()
        starts = [0, *(at + (not turns.steady[at - held]) for at in breaks)]
        for start, stop in zip(starts, [*breaks, held + len(turns)], strict=True):
            hops = (stop - start) // HOP_TURNS
            if hops >= 2:
                run = slice(start, start + hops * HOP_TURNS)
                self._add_pairs(samples[:, run], phasors[:, run])
        memory.recent = samples[:, start + max(hops - 1, 0) * HOP_TURNS :].copy()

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

    def _add_turns(self, phasors: Complexes, state: OperatingState) -> None:
        sums, turns = self.memory.sums, state.revolutions
        good = ~np.isnan(phasors[:, :, 0]) & turns.steady
        if not good.all():
            phasors = np.where(good[:, :, None], phasors, 0)
        count = good.sum(axis=1, keepdims=True)
        sums[:, _TURNS] += count
        sums[:, _SAMPLES] += (good @ (turns.duration_s * state.rate_hz))[:, None]
        edges = [0, *np.flatnonzero(~turns.follows).tolist(), len(turns)]
        for number, (start, stop) in enumerate(pairwise(edges)):
            if number:
                sums[:, _STRETCHES] += np.abs(sums[:, _STRETCH])
                sums[:, _STRETCH] = 0
            total = np.ones(stop - start, np.complex128) @ phasors[:, start:stop]
            sums[:, _STRETCH] += total
            if state.azimuth_is_absolute:
                sums[:, _ABSOLUTE] += total
        if state.azimuth_is_absolute:
            sums[:, _ABSOLUTE_TURNS] += count

    def _add_pairs(self, samples: Floats, phasors: Complexes) -> None:
        """Of an unbroken, steady run of whole hops."""
        sums = self.memory.sums
        hops = phasors.reshape(len(phasors), -1, HOP_TURNS, len(ORDERS))
        means = np.add.reduce(hops, axis=2) / HOP_TURNS
        products = means[:, 1:] * means[:, :-1].conj()
        good = ~np.isnan(products)
        products[~good] = 0
        terms = np.array([good, products, products * products.conj()])
        sums[:, _PAIRS:] += terms.sum(axis=2).swapaxes(0, 1)
        series = (signal.ravel() for signal in samples)
        lines = np.fft.rfft(welch.segments(series, _WINDOW, len(_WINDOW) // 2))
        welch.add_power(lines, self.memory.power)


@cache
def _has_orders(name: str) -> bool:
    return any(kind in name for kind in _KINDS)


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

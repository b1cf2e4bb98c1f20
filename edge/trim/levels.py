"""Shows that each sensor still answers as it did: by its 3P and its broadband level.

A pitch trim leaves both alone. A sensor that dies, fades or comes loose does not.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.pool import operating_bin
from edge.operating_state import Revolutions
from firmware_io.block import Floats
from firmware_io.signals import SI_UNITS

SENSORS = tuple(
    name
    for name in SI_UNITS
    if "acceleration" in name or name.startswith(("shaft_", "gearbox_")) or "flap_moment" in name
)
_BROADBAND = slice(4, 9)  # orders
_HELD_TURNS = 40  # more than the batch that is still filling
_FEWEST_TURNS = 24
# Limits on the logarithm of a level's ratio to the baseline's.
_GAIN, _CHANCE = 0.45, 2.0  # the second is over the root of the turns
_OTHER_WIND = 1.3  # allowed on top where no wind was shared
_BEYOND_WEATHER = math.log(4)  # turbulence moves all sensors together, but not this far


@dataclass(frozen=True)
class Sample:
    """A batch, with the logarithm of each sensor's level in it. NaN where there was none."""

    batch: Batch
    levels: Floats  # (SENSORS)


@dataclass(frozen=True)
class LevelChange:
    reason: str
    may_be_weather: bool


class LevelMeter:
    def __init__(self) -> None:
        self._end_s: Floats = np.empty(0)
        self._levels: Floats = np.empty((0, len(SENSORS)))

    def take(self, turns: Revolutions, batches: Iterable[Batch]) -> list[Sample]:
        if len(turns):
            self._end_s = np.concatenate([self._end_s[-_HELD_TURNS:], turns.end_s])
            levels = _levels(turns.samples, len(turns))
            self._levels = np.concatenate([self._levels[-_HELD_TURNS:], levels])
        samples = []
        for batch in batches:
            inside = (self._end_s > batch.start_s) & (self._end_s <= batch.end_s)
            if inside.any():
                samples.append(Sample(batch, self._levels[inside].mean(axis=0)))
        return samples


def _levels(samples: Mapping[str, Floats], turns: int) -> Floats:
    levels = np.full((turns, len(SENSORS)), np.nan)
    if columns := [column for column, name in enumerate(SENSORS) if name in samples]:
        lines = np.fft.rfft(np.stack([samples[SENSORS[column]] for column in columns], axis=1))
        power = np.abs(lines) ** 2 + 1e-60
        levels[:, columns] = np.log(power[..., 3] * power[..., _BROADBAND].sum(axis=2)) / 4
    return levels


class Levels:
    """The mean level of each sensor, by operating point."""

    def __init__(self, samples: Iterable[Sample] = ()) -> None:
        self._sums: dict[tuple[int, int], Floats] = {}  # (turns and level × turns, SENSORS)
        for sample in samples:
            self.add(sample)

    def add(self, sample: Sample) -> None:
        turns = sample.batch.turns * np.isfinite(sample.levels)
        place = operating_bin(sample.batch.conditions)
        sums = np.array([turns, turns * np.nan_to_num(sample.levels)])
        self._sums[place] = self._sums.get(place, 0.0) + sums

    def change_since(self, baseline: "Levels") -> LevelChange | None:
        if not (self._sums and baseline._sums):
            return None
        turns, ratios = np.zeros(len(SENSORS)), np.zeros(len(SENSORS))
        for place in self._sums.keys() & baseline._sums.keys():
            weight, ratio = _compare(self._sums[place], baseline._sums[place])
            turns, ratios = turns + weight, ratios + weight * ratio
        shared, slack = turns >= _FEWEST_TURNS / 2, 0.0
        if shared.any():
            ratios = ratios / np.maximum(turns, 1e-9)
        else:
            now, then = (np.sum(list(each._sums.values()), axis=0) for each in (self, baseline))
            turns, ratios = _compare(now, then)
            shared, slack = turns >= _FEWEST_TURNS / 2, _OTHER_WIND
        if not shared.any():
            return None
        ratios, names = ratios[shared], [SENSORS[column] for column in np.flatnonzero(shared)]
        limit = _GAIN + slack + _CHANCE / math.sqrt(turns[shared].min())
        worst = int(np.argmax(np.abs(ratios)))
        if abs(ratios[worst]) <= limit:
            return None
        reason = (
            f"the 3P and broadband level of {names[worst]} is {math.exp(ratios[worst]):.2g} "
            "times what it was at the baseline"
        )
        together = np.ptp(ratios) <= limit and abs(ratios[worst]) < _BEYOND_WEATHER + slack
        return LevelChange(reason, bool(together))


def _compare(now: Floats, then: Floats) -> tuple[Floats, Floats]:
    """The turns that a difference of two means is worth, and that difference."""
    weight = now[0] * then[0] / np.maximum(now[0] + then[0], 1e-9)
    return weight, now[1] / np.maximum(now[0], 1e-9) - then[1] / np.maximum(then[0], 1e-9)

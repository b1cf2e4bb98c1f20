"""Evidence in bounded memory: batches averaged by operating point and pitch setting."""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence

import msgspec
import numpy as np
from msgspec.structs import astuple

from cext.pooling import pooled
from edge.monitors.imbalance.batches import Batch, Conditions
from firmware_io.block import Complexes

MAX_CELLS = 80
SAME_SETTING_DEG = 0.1
PROBE_DEG = 0.25  # settings this far apart can teach the response
_SPEED_STEP = 0.1  # of its logarithm
_PITCH_EDGES_DEG = (0.3, 2, 4.5, 7.5, 11, 15, 19, 24)


def speed_bin(conditions: Conditions) -> int:
    return math.floor(math.log(conditions.speed_rad_s) / _SPEED_STEP)


def _pitch_bin(conditions: Conditions) -> int:
    return bisect_left(_PITCH_EDGES_DEG, conditions.pitch_deg)


def operating_bin(conditions: Conditions) -> tuple[int, int]:
    return speed_bin(conditions), _pitch_bin(conditions)


class Cell(msgspec.Struct, frozen=True):
    """The mean of like batches."""

    conditions: Conditions
    trim: complex
    channels: tuple[str, ...]
    turns: float
    noise_samples: float
    phasors: Complexes
    noise: Complexes  # covariance of one turn's phasors; the mean's is this over `turns`
    weight_kgm: complex = 0j  # a trial weight that was fitted
    stretch: int = 0  # without an azimuth, only cells of one stretch share a zero

    @classmethod
    def of(cls, batch: Batch) -> "Cell":
        phasors, noise = pooled(batch.phasors, batch.neighbours, batch.floor, batch.turns)
        turns, samples = float(batch.turns), float(len(batch.neighbours))
        return cls(batch.conditions, batch.trim, batch.channels, turns, samples, phasors, noise)

    def only(self, names: Collection[str]) -> "Cell":
        kept = [column for column, name in enumerate(self.channels) if name in names]
        return msgspec.structs.replace(
            self,
            channels=tuple(self.channels[column] for column in kept),
            phasors=self.phasors[kept],
            noise=self.noise[np.ix_(kept, kept)],
        )

    def negated(self, name: str) -> "Cell":
        signs = np.array([-1 if each == name else 1 for each in self.channels])
        noise = self.noise * np.outer(signs, signs)
        return msgspec.structs.replace(self, phasors=self.phasors * signs, noise=noise)

    def joined(self, batch: Batch) -> "Cell":
        share = batch.turns / (self.turns + batch.turns)
        pairs = zip(astuple(self.conditions), astuple(batch.conditions), strict=True)
        # A NaN on one side leaves the other.
        means = [a if b != b else b if a != a else a + share * (b - a) for a, b in pairs]
        return Cell(
            Conditions(*means),
            self.trim + share * (batch.trim - self.trim),
            self.channels,
            self.turns + batch.turns,
            self.noise_samples + len(batch.neighbours),
            *pooled(
                batch.phasors,
                batch.neighbours,
                batch.floor,
                batch.turns,
                share,
                self.phasors,
                self.noise,
            ),
            self.weight_kgm,
        )


class Pool(msgspec.Struct):
    cells: list[Cell] = msgspec.field(default_factory=list)

    @classmethod
    def of(cls, batches: Iterable[Batch]) -> "Pool":
        pool = cls()
        for batch in batches:
            pool.add(batch)
        return pool

    @property
    def turns(self) -> float:
        return sum(cell.turns for cell in self.cells)

    def add(self, batch: Batch) -> Cell | None:
        """Returns the cell that the batch joined, as it was before."""
        speed, pitch = operating_bin(batch.conditions)
        reach = SAME_SETTING_DEG + 4 * batch.trim_noise
        for index, cell in enumerate(self.cells):
            if (
                _pitch_bin(cell.conditions) == pitch
                and abs(cell.trim - batch.trim) < reach
                and cell.channels == batch.channels
                and speed_bin(cell.conditions) == speed
            ):
                self.cells[index] = cell.joined(batch)
                return cell
        if len(self.cells) >= MAX_CELLS:
            del self.cells[min(range(MAX_CELLS), key=lambda index: self.cells[index].turns)]
        self.cells.append(Cell.of(batch))
        return None

    def fade(self, factor: float) -> None:
        self.cells = [
            msgspec.structs.replace(
                cell, turns=cell.turns * factor, noise_samples=cell.noise_samples * factor
            )
            for cell in self.cells
            if cell.noise_samples * factor >= 3
        ]

    def at(self, trim: complex) -> "Pool":
        return Pool([cell for cell in self.cells if abs(cell.trim - trim) < PROBE_DEG / 2])


def seconds_of(cells: Sequence[Cell]) -> float:
    return sum(cell.turns * 2 * math.pi / cell.conditions.speed_rad_s for cell in cells)


def mean_trim(cells: Sequence[Cell]) -> complex:
    return sum(cell.trim * cell.turns for cell in cells) / sum(cell.turns for cell in cells)


def is_probed(
    cells: Sequence[Cell], fewest_turns: float = 24, apart_deg: float = PROBE_DEG
) -> bool:
    """Whether the cells hold two pitch settings, each long enough to count."""
    if not cells:
        return False
    main = max(cells, key=lambda cell: cell.turns).trim
    apart = sum(cell.turns for cell in cells if abs(cell.trim - main) > apart_deg)
    return min(apart, sum(cell.turns for cell in cells) - apart) >= fewest_turns

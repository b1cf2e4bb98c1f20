"""Evidence without an azimuth. An angle that is integrated from speed keeps its zero only briefly.

So batches are pooled in short stretches, and the fit gives each stretch a zero of its own.
"""

import cmath
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.channels import BY_NAME
from edge.monitors.imbalance.pool import Cell, Pool

_LONGEST = 8  # batches
_CLEAR_DRIFT = 2.5  # standard errors


def unplaced_cells(batches: Sequence[Batch]) -> list[Cell]:
    """Their trim is taken as part of the error, since it cannot be placed against it."""
    drift_rad_s, stretches = _drift_rad_s(batches), [[batch] for batch in batches[:1]]
    for before, batch in pairwise(batches):
        if not _follows(before, batch) or len(stretches[-1]) >= _LONGEST:
            stretches.append([])
        stretches[-1].append(batch)
    return [
        replace(cell, stretch=number)
        for number, stretch in enumerate(stretches, start=1)
        for cell in Pool.of(
            _held(batch, drift_rad_s, stretch[0].start_s) for batch in stretch
        ).cells
    ]


def _follows(before: Batch, batch: Batch) -> bool:
    return abs(batch.start_s - before.end_s) < 0.1 and batch.channels == before.channels


def _middle_s(batch: Batch) -> float:
    return (batch.start_s + batch.end_s) / 2


def _drift_rad_s(batches: Sequence[Batch]) -> float:
    """How fast the 1P's phase turns, as it does when the speed reads a little high or low."""
    products, apart_s = [], []
    for before, batch in pairwise(batches):
        if _follows(before, batch):
            tested = [BY_NAME[name].tested for name in batch.channels]
            noise = (np.abs([*before.neighbours, *batch.neighbours]) ** 2).mean(axis=0)
            noise += batch.floor + 1e-300
            products.append((batch.phasors * before.phasors.conj() / noise)[tested].sum())
            apart_s.append(_middle_s(batch) - _middle_s(before))
    total = complex(sum(products))
    if not total:
        return 0.0
    scatter = np.linalg.norm((np.array(products) * total.conjugate()).imag) / abs(total)
    is_clear = len(products) > 3 and abs(total) > _CLEAR_DRIFT * 2**0.5 * scatter
    return cmath.phase(total) / float(np.mean(apart_s)) if is_clear else 0.0


def _held(batch: Batch, drift_rad_s: float, since_s: float) -> Batch:
    smear = np.sinc(drift_rad_s * (batch.end_s - batch.start_s) / (2 * np.pi))
    back = cmath.rect(1 / smear, -drift_rad_s * (_middle_s(batch) - since_s))
    return replace(batch, phasors=batch.phasors * back, trim=0j)

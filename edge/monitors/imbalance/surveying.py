"""Pools whole recordings, for calibration and for trimming by hand."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from edge.calibration import CalibrationRun
from edge.config import Config
from edge.monitors.imbalance.batches import Batcher
from edge.monitors.imbalance.channels import PITCH
from edge.monitors.imbalance.pool import PROBE_DEG, Cell, Pool
from edge.monitors.imbalance.rotor import Rotor
from edge.operating_state import OperatingState
from firmware_io.block import Block
from firmware_io.errors import InputError


def pool_of(
    replay: Iterable[tuple[Block, OperatingState]], config: Config, label: str
) -> list[Cell]:
    """Raises InputError unless the recording can show which blade is off, and at what setting."""
    batcher, pool, can_place = Batcher(), Pool(), True
    for _, state in replay:
        if len(state.revolutions):
            can_place &= state.azimuth_is_absolute
            for batch in batcher.take(state.revolutions, {}, config):
                pool.add(batch)
    for batch in batcher.flush():
        pool.add(batch)
    if not pool.cells:
        resonant = " away from the tower frequency" if batcher.resonant_turns else ""
        raise InputError(f"{label}: it has no ten revolutions of steady production{resonant}")
    if not can_place:
        raise InputError(f"{label}: it has no azimuth, so a 1P cannot be tied to a blade")
    cells = [cell for cell in pool.cells if PITCH in cell.channels]
    if not cells:
        raise InputError(
            f"{label}: the setting is read from all three pitch signals, which it lacks"
        )
    return cells


def survey(config: Config, runs: Sequence[CalibrationRun]) -> list[Cell]:
    """The healthy, probed and weighted runs, taken as one rotor."""
    if not any(run.role in ("probe", "weighted") for run in runs):
        return []
    cells = []
    for run in runs:
        if run.role == "yawed":
            continue
        found = pool_of(run.replay(), config, run.label)
        if run.role == "probe" and all(abs(cell.trim) < PROBE_DEG for cell in found):
            raise InputError(
                f"{run.label}: its pitch signals show no offsets between the blades; "
                "a probe needs some, such as +1°, -0.5°, -0.5°"
            )
        weight = run.weight_kgm * Rotor(config.conventions).directions[run.weight_blade - 1]
        cells += [replace(cell, weight_kgm=weight) for cell in found]
    return cells

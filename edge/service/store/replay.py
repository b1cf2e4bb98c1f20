"""Takes up a snapshot where the service was, shortly before the alarm.

An alarm may rest on weeks of evidence, far more than any snapshot holds. So a snapshot also has
the pipeline's state, and from there the same samples lead to the same findings.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.pipeline import Pipeline
from edge.service.store import first_release
from edge.service.store.bursts import read_bursts
from edge.service.store.schema import CHECKPOINT, SAMPLES
from edge.service.store.setup import Setup
from firmware_io.block import Block, Burst
from firmware_io.errors import InputError
from firmware_io.recordings import Remark


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    format: Literal[1, 2] = 2
    setup: Setup | None = None
    fingerprint: str = ""  # in its place, in format 1
    calibration: Calibration
    memory: bytes
    at_s: float  # the last sample that it has seen, in the ring's time
    offset_s: float  # the ring's time less the source's
    bursts: int  # how many it has seen in this run


@dataclass(frozen=True)
class Replay:
    samples: Path
    checkpoint: Checkpoint
    bursts: list[Burst]

    def continuation(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Of the blocks of `samples`, what came after the checkpoint, on the source's time."""
        waiting = self.bursts
        for block in blocks:
            start = int(np.searchsorted(block.time, self.checkpoint.at_s, side="right"))
            if start < len(block):
                part = block.cut(start, len(block))
                time = part.time - self.checkpoint.offset_s
                due = sum(burst.time_s <= time[-1] for burst in waiting)
                yield replace(part, time=time, bursts=tuple(waiting[:due]))
                waiting = waiting[due:]
        if waiting:
            yield Block(np.empty(0), {}, bursts=tuple(waiting))


def find_replay(
    paths: Sequence[Path], config: Config, calibration: Calibration | None
) -> Replay | Remark | None:
    """None unless `paths` is one snapshot's folder; a remark if its state cannot be used."""
    if len(paths) != 1 or not all((paths[0] / name).is_file() for name in (CHECKPOINT, SAMPLES)):
        return None
    folder = paths[0]
    try:
        checkpoint = msgspec.json.decode((folder / CHECKPOINT).read_bytes(), type=Checkpoint)
        why = _misfit(checkpoint, config, calibration)
        if why is None:
            return Replay(folder / SAMPLES, checkpoint, read_bursts(folder, checkpoint.bursts))
    except (OSError, ValueError, InputError) as error:
        why = f"its state cannot be read ({error})"
    text = f"{why}, so the findings rest on the snapshot's samples alone"
    return Remark(str(folder), "note", text)


def _misfit(checkpoint: Checkpoint, config: Config, calibration: Calibration | None) -> str | None:
    used = checkpoint.calibration
    if calibration not in (None, used):
        return "the service had another calibration"
    setup = checkpoint.setup or first_release.setup_of_snapshot(
        checkpoint.fingerprint, used, config
    )
    if setup is None:
        return "the service had another config"
    changes = Setup.of(config, used).since(setup).without("calibration")
    for loss in Pipeline(config, used).resume(checkpoint.memory, changes):
        trouble = "its state cannot be read" if loss.is_error else "the service had another config"
        return f"{trouble} ({loss.reason})"
    return None

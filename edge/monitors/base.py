"""What every monitor is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import msgspec

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.memory import ROTOR_POSITION, Migration, signals
from edge.monitors.finding import Finding
from edge.operating_state import OperatingState
from firmware_io.block import Block


class Monitor(ABC):
    """Takes blocks and gives findings. It has no clock, socket or file.

    Its findings do not depend on how samples are cut into blocks. All that changes is in
    `memory`, a msgspec struct of bounded size, which the pipeline saves and replaces.
    """

    name: ClassVar[str]  # of its section in a calibration and in saved state
    needs: ClassVar[tuple[str, ...]]  # the signals that it can use
    measures: ClassVar[tuple[str, ...]] = ()  # those of them without which it has nothing to say
    rank: ClassVar[int] = 0  # lower runs first, as one that can distrust a signal must
    learns: ClassVar[str] = ""  # what its section of a calibration holds, in words
    migrations: ClassVar[Sequence[Migration]] = ()  # one for each change of its memory's layout
    memory: Any

    def __init__(self, config: Config, calibration: Calibration) -> None:
        self.config = config

    @property
    def learned_from(self) -> Sequence[str]:
        """Its saved state is dropped when one of these changes: see edge/memory/changes.py."""
        return (*ROTOR_POSITION, *signals(*self.needs), f"calibration.{self.name}")

    @abstractmethod
    def update(self, block: Block, state: OperatingState) -> Sequence[Finding]:
        """The findings as they stand after this block, which may be empty."""

    def finish(self) -> Sequence[Finding] | None:
        """At the end of a recording: the findings with any part-filled window used too."""
        return None

    @classmethod
    def learn(cls, config: Config, runs: Sequence[CalibrationRun]) -> msgspec.Struct | None:
        """This monitor's section of a calibration, or None if the runs lack its signals."""
        return None

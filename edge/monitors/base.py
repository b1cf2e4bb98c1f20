"""What every monitor is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import msgspec

from edge.calibration import Calibration, Lesson
from edge.config import Config
from edge.findings import AnyFinding
from edge.operating_state import OperatingState
from firmware_io.block import Block


class Monitor(ABC):
    """Takes blocks and gives findings. It has no clock, socket or file.

    Its findings do not depend on how samples are cut into blocks. All that changes is in
    `memory`, a msgspec struct of bounded size, which the pipeline saves and replaces.
    """

    name: ClassVar[str]  # of its section in a calibration and in saved state
    needs: ClassVar[tuple[str, ...]]  # the signals that it can use
    memory: Any

    def __init__(self, config: Config, calibration: Calibration) -> None:
        self.config = config

    @abstractmethod
    def update(self, block: Block, state: OperatingState) -> Sequence[AnyFinding]:
        """The findings as they stand after this block, which may be empty."""

    def finish(self) -> Sequence[AnyFinding] | None:
        """At the end of a recording: the findings with any part-filled window used too."""
        return None

    @classmethod
    def learn(cls, config: Config, lessons: Sequence[Lesson]) -> msgspec.Struct | None:
        """This monitor's section of a calibration, or None if the lessons lack its signals."""
        return None

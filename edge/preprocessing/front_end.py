"""The stages before the monitors, for the pipeline and for all that learns from recordings."""

from collections.abc import Iterable, Iterator

from edge.config import Config
from edge.memory import Stage
from edge.operating_state import OperatingState
from edge.preprocessing.cleaner import Cleaner
from edge.preprocessing.operating import OperatingTracker
from firmware_io.block import Block


class FrontEnd:
    def __init__(self, config: Config) -> None:
        self.cleaner = Cleaner(config)
        self.operating = OperatingTracker(config)

    def step(self, raw: Block) -> tuple[Block, OperatingState]:
        block = self.cleaner.clean(raw)
        return block, self.operating.update(block)

    def flush(self) -> tuple[Block, OperatingState]:
        """The samples that were held back, at the end of a recording."""
        block = self.cleaner.flush()
        return block, self.operating.update(block)

    def stages(self) -> dict[str, Stage]:
        return {"cleaner": self.cleaner, "operating": self.operating}


def prepared(blocks: Iterable[Block], config: Config) -> Iterator[tuple[Block, OperatingState]]:
    """The blocks as a monitor would get them."""
    front_end = FrontEnd(config)
    yield from map(front_end.step, blocks)
    yield front_end.flush()

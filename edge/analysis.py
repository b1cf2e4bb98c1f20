"""Runs the pipeline over recorded blocks: to diagnose them, or to learn from them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import msgspec

from edge.calibration import Calibration, Lesson, Role
from edge.cleaning import Cleaner
from edge.config import Config
from edge.findings import Findings
from edge.monitors import MONITORS
from edge.operating import OperatingTracker
from edge.operating_state import OperatingState
from edge.pipeline import Pipeline
from firmware_io.block import Block


def analyze_blocks(
    blocks: Iterable[Block], config: Config, calibration: Calibration | None = None
) -> Findings:
    pipeline = Pipeline(config, calibration or Calibration())
    for block in blocks:
        pipeline.step(block)
    return pipeline.finish()


def prepared(blocks: Iterable[Block], config: Config) -> Iterator[tuple[Block, OperatingState]]:
    """The blocks as a monitor would get them."""
    cleaner, operating = Cleaner(config), OperatingTracker(config)
    for raw in blocks:
        block = cleaner.clean(raw)
        yield block, operating.update(block)
    block = cleaner.flush()
    yield block, operating.update(block)


def lesson_from(
    role: Role,
    blocks: Callable[[], Iterable[Block]],
    config: Config,
    label: str = "",
    **known: Any,
) -> Lesson:
    """`blocks` is called once for each monitor that learns. `known` are Lesson's other fields."""
    return Lesson(role, label or role, lambda: prepared(blocks(), config), **known)


def calibrate(config: Config, lessons: Sequence[Lesson]) -> Calibration:
    learned = {monitor.name: monitor.learn(config, lessons) for monitor in MONITORS}
    sections = {
        name: msgspec.to_builtins(section)
        for name, section in learned.items()
        if section is not None
    }
    return Calibration(turbine=config.turbine.name, sections=sections)
